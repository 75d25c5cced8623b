"""Worlds: their contract, their geometry, the scenes, and the faces that RL libraries expect."""
