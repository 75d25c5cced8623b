"""Drivers that are written once, on the world view, and so drive every scene."""
