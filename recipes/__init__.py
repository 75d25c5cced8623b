"""Training recipes. Every shipped weight comes from one of them."""
