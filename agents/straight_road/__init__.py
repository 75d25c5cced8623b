"""The drivers of the straight road and of the convoy."""

from closecall.agents.entry import Entry, common_planners
from closecall.agents.straight_road.drivers import Evasive, KeepLane, MoveToPose
from closecall.envs.scenes.straight_road import Convoy, Road, StraightRoad

_PHYSICAL = {"physical": True, "crash_ends_all": False, "max_speed": 15.0, "failure_penalty": 20.0}


def _entry(scene: type[Road], physical: bool) -> Entry:
    return Entry(
        scene,
        planners={"evasive": Evasive, **common_planners(scene.name, physical)},
        traffic={"waypoints": MoveToPose, "keep-lane": KeepLane},
        nominal="keep-lane",
        adversarial="waypoints",
        options=_PHYSICAL if physical else {},
    )


ENTRIES = {
    f"{scene.name}-v{version}": _entry(scene, version == 1)
    for scene in (StraightRoad, Convoy)
    for version in (0, 1)
}
