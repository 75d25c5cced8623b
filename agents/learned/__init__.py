"""Trained networks, and the drivers that run them on any scene."""
