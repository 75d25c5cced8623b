"""Recipe `ego`."""
