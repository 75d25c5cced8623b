"""One scene for any lane map, and the built-in roads on it."""

from closecall.envs.scenes.road_map.from_file import MapScene
from closecall.envs.scenes.road_map.roads import Junction, Motorway, Roundabout
from closecall.envs.scenes.road_map.scene import RoadScene

__all__ = ["Junction", "MapScene", "Motorway", "RoadScene", "Roundabout"]
