"""The drivers of the built-in roads and of any map."""

from closecall.agents.entry import BASELINES, Entry, Maker, ppo
from closecall.agents.learned.network import Networks, shipped
from closecall.agents.road_map.adversary import MapAdversary
from closecall.agents.road_map.diverse import Diverse
from closecall.agents.road_map.own_track import OwnTrack
from closecall.agents.road_map.planner import RuleBased
from closecall.agents.road_map.traffic import Erring, Recorded, Rules
from closecall.envs.core.driver import Driver
from closecall.envs.scenes.road_map import Junction, MapScene, Motorway, RoadScene, Roundabout

_PLANNERS: dict[str, Maker] = {"rule-based": RuleBased, **BASELINES}
_TRAFFIC: dict[str, Maker] = {
    "erring": Erring,
    "rules": Rules,
    "diverse": lambda scene: Diverse(scene, shipped("map-diverse")),
    "adversary": lambda scene: MapAdversary(scene, shipped("map-adversary")),
}


def _trained(scene: RoadScene, networks: Networks, name: str) -> Driver:
    if networks.card.get("recipe") == "adversary":
        return MapAdversary(scene, networks)
    return Diverse(scene, networks, name)


ENTRIES = {
    f"{scene.name}-v0": Entry(
        scene, _PLANNERS | ppo(weights), _TRAFFIC, "rules", "erring", _trained
    )
    for scene, weights in ((Junction, "junction"), (Roundabout, "map"), (Motorway, "motorway"))
}
ENTRIES["map-v0"] = Entry(
    MapScene,
    _PLANNERS | ppo("map") | {"own-track": OwnTrack},
    _TRAFFIC | {"recorded": Recorded},
    "rules",
    "erring",
    _trained,
)
