"""A vehicle merges from a ramp onto a highway."""

from closecall.envs.scenes.merge.scene import Merge

__all__ = ["Merge"]
