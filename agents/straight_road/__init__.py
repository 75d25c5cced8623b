"""The drivers of the straight road and of the convoy."""

from closecall.agents.entry import Entry, common_planners
from closecall.agents.straight_road.drivers import Evasive, KeepLane, MoveToPose
from closecall.envs.scenes.straight_road import Convoy, Road, StraightRoad


def _entry(scene: type[Road]) -> Entry:
    return Entry(
        scene,
        planners={"evasive": Evasive, **common_planners(scene.name)},
        traffic={"waypoints": MoveToPose, "keep-lane": KeepLane},
        nominal="keep-lane",
        adversarial="waypoints",
    )


ENTRIES = {"straight-road-v0": _entry(StraightRoad), "convoy-v0": _entry(Convoy)}
