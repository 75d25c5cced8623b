"""Worlds: their contracts and physics, the scenes, and the adapters to RL libraries."""
