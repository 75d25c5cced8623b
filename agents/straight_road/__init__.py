"""The drivers of the straight road and of the convoy."""

from dataclasses import replace

from closecall.agents.entry import Entry, common_planners, ppo
from closecall.agents.straight_road.cut_ins import CutIns
from closecall.agents.straight_road.drivers import Evasive, KeepLane, MoveToPose
from closecall.envs.scenes.straight_road import Convoy, Road, StraightRoad

_PHYSICAL = {
    "physical": True,
    "crash_ends_all": False,
    "max_speed": 15.0,
    "max_steps": 250,
    "failure_penalty": 40.0,
}


def _entry(scene: type[Road], physical: bool) -> Entry:
    paper = Entry(
        scene,
        planners={"evasive": Evasive, **common_planners(scene.name, physical)},
        traffic={"waypoints": MoveToPose, "keep-lane": KeepLane},
        nominal="keep-lane",
        adversarial="waypoints",
    )
    if not physical:
        return paper
    return replace(
        paper,
        planners={**paper.planners, **ppo(f"{scene.name}-v1")},
        traffic={"cut-ins": CutIns, **paper.traffic},
        adversarial="cut-ins",
        searched="waypoints",
        options=_PHYSICAL,
    )


ENTRIES = {
    f"{scene.name}-v{version}": _entry(scene, version == 1)
    for scene in (StraightRoad, Convoy)
    for version in (0, 1)
}
