"""The drivers of the built-in roads and of any map."""

from closecall.agents.entry import BASELINES, Entry
from closecall.agents.road_map.planner import RuleBased
from closecall.agents.road_map.traffic import Erring, Rules
from closecall.envs.scenes.road_map import Junction, MapScene, Motorway, Roundabout

ENTRIES = {
    f"{scene.name}-v0": Entry(
        scene,
        planners={"rule-based": RuleBased, **BASELINES},
        traffic={"rules": Rules, "erring": Erring},
        nominal="rules",
        adversarial="erring",
    )
    for scene in (Junction, Roundabout, Motorway, MapScene)
}
