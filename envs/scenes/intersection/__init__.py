"""A walled four-way intersection with left-hand traffic."""

from closecall.envs.scenes.intersection.scene import Crossing, Intersection, RightTurn

__all__ = ["Crossing", "Intersection", "RightTurn"]
