"""The roads that come with closecall, as maps made by code."""

from closecall.envs.maps.built_in.junction import junction
from closecall.envs.maps.built_in.motorway import motorway
from closecall.envs.maps.built_in.roundabout import roundabout
from closecall.envs.maps.built_in.straight import straight

__all__ = ["junction", "motorway", "roundabout", "straight"]
