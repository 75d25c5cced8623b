"""The scenes, and the drivers that come with each, by name."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from closecall.agents.baselines import Brake, Random
from closecall.agents.idm import IDM
from closecall.agents.lane_graph import Adversary, Cautious, Human
from closecall.agents.level_k import LevelK
from closecall.agents.merging import ThreeStage, WidestGap
from closecall.agents.network import WEIGHTS, Networks
from closecall.agents.policies import Ego, LeastThreat, PolicySet
from closecall.agents.road import Evasive, KeepLane, MoveToPose
from closecall.agents.threat import GreedySafe
from closecall.envs.driver import Driver
from closecall.envs.errors import InputError
from closecall.envs.intersection import Crossing, RightTurn
from closecall.envs.lane_graph import LaneGraph
from closecall.envs.merge import Merge
from closecall.envs.road import Convoy, StraightRoad
from closecall.envs.scene import Scene

Maker = Callable[[Any], Driver]  # from a scene
BASELINES: dict[str, Maker] = {"brake": Brake, "random": Random}


@dataclass(frozen=True)
class Entry:
    """A scene and its drivers. The first planner and the first traffic are the defaults.

    Attributes:
        tempers: The names of its ordinary and of its adversarial traffic.
        trained: Makes a driver of a file from the scene's own recipes, given the scene, the
            file's networks and its name.
    """

    scene: type[Scene]
    planners: Mapping[str, Maker]
    traffic: Mapping[str, Maker]
    tempers: tuple[str, str]
    trained: Callable[[Any, Networks, str], Driver] | None = None


@functools.cache
def shipped(name: str) -> Networks:
    """Return weights that come with the package."""
    return Networks.load(WEIGHTS / f"{name}.safetensors")


def _common(name: str) -> dict[str, Maker]:
    """Return the planners that every built-in scene has."""
    return {
        "ppo": lambda scene: Ego(scene, shipped(f"{name}-ego")),
        "greedy-safe": lambda scene: LeastThreat(scene, shipped(f"{name}-threat")),
        **BASELINES,
    }


def _intersection(scene: type[Scene]) -> Entry:
    def policies(name: str) -> Maker:
        return lambda made: PolicySet(made, shipped(f"{scene.name}-{name}"), name)

    return Entry(
        scene,
        planners={
            "idm": IDM,
            **_common(scene.name),
            "greedy-safe": lambda made: GreedySafe(made, shipped("threat")),
        },
        traffic={name: policies(name) for name in ("diverse", "less-diverse")},
        tempers=("less-diverse", "diverse"),
        trained=lambda made, networks, name: (
            GreedySafe(made, networks)
            if networks.sizes[-1] == 1
            else PolicySet(made, networks, name)
        ),
    )


def _levels(name: str, *levels: int) -> Maker:
    return lambda scene: LevelK(scene, shipped("level-k") if any(levels) else None, levels, name)


_MERGE = Entry(
    Merge,
    planners={
        "design-2": lambda scene: ThreeStage(scene, 2),
        "design-1": lambda scene: ThreeStage(scene, 1),
        "widest-gap": WidestGap,
        **_common("merge"),
    },
    traffic={
        **{f"level-{level}": _levels(f"level-{level}", level) for level in (1, 0, 2)},
        "levels": _levels("levels", 0, 1, 2),
    },
    tempers=("level-0", "levels"),
    trained=lambda scene, networks, name: LevelK(scene, networks, (1, 2), name),
)


def _road(scene: type[Scene]) -> Entry:
    return Entry(
        scene,
        planners={"evasive": Evasive, **_common(scene.name)},
        traffic={"waypoints": MoveToPose, "keep-lane": KeepLane},
        tempers=("keep-lane", "waypoints"),
    )


_LANE_GRAPH = Entry(
    LaneGraph,
    planners={"cautious": Cautious, **_common("lane-graph")},
    traffic={"human": Human, "adversary": lambda scene: Adversary(scene, shipped("adversary"))},
    tempers=("human", "adversary"),
    trained=lambda scene, networks, name: Adversary(scene, networks),
)

_ENTRIES = (
    *map(_intersection, (Crossing, RightTurn)),
    _MERGE,
    *map(_road, (StraightRoad, Convoy)),
    _LANE_GRAPH,
)
CATALOG = {entry.scene.name: entry for entry in _ENTRIES}
BUILT_IN = tuple(CATALOG)


def tempers(scene: Scene) -> tuple[str, str]:
    """Return the names of a scene's ordinary and of its adversarial traffic."""
    if scene.name not in CATALOG:
        raise InputError(f"the scene {scene.name} has no traffic: see register_scene")
    return CATALOG[scene.name].tempers
