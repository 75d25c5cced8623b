"""Training recipes. Every shipped weight comes from one of them. They need the `train` extra."""
