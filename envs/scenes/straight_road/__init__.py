"""A straight road on which other vehicles follow scripts of waypoints."""

from closecall.envs.scenes.straight_road.scene import Convoy, Road, StraightRoad

__all__ = ["Convoy", "Road", "StraightRoad"]
