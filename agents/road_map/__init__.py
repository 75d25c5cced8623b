"""The drivers of the built-in roads and of any map."""

from closecall.agents.entry import BASELINES, Entry, Maker
from closecall.agents.road_map.own_track import OwnTrack
from closecall.agents.road_map.planner import RuleBased
from closecall.agents.road_map.traffic import Erring, Recorded, Rules
from closecall.envs.scenes.road_map import Junction, MapScene, Motorway, Roundabout

_PLANNERS: dict[str, Maker] = {"rule-based": RuleBased, **BASELINES}
_TRAFFIC: dict[str, Maker] = {"erring": Erring, "rules": Rules}

ENTRIES = {
    f"{scene.name}-v0": Entry(scene, _PLANNERS, _TRAFFIC, "rules", "erring")
    for scene in (Junction, Roundabout, Motorway)
}
ENTRIES["map-v0"] = Entry(
    MapScene,
    _PLANNERS | {"own-track": OwnTrack},
    _TRAFFIC | {"recorded": Recorded},
    "rules",
    "erring",
)
