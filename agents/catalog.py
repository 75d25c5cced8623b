"""The built-in scenes, and the drivers that come with each, by name."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from closecall.agents.adapters import FunctionDriver, Policy, import_object
from closecall.agents.baselines import Brake, Random
from closecall.agents.idm import IDM
from closecall.agents.lane_graph import Adversary, Cautious, Human
from closecall.agents.level_k import LevelK
from closecall.agents.merging import ThreeStage, WidestGap
from closecall.agents.network import WEIGHTS, Networks
from closecall.agents.policies import PolicySet
from closecall.agents.road import Evasive, MoveToPose
from closecall.agents.threat import GreedySafe
from closecall.envs.driver import Driver, check_drives
from closecall.envs.errors import InputError, check_choice
from closecall.envs.intersection import Crossing, RightTurn
from closecall.envs.lane_graph import LaneGraph
from closecall.envs.merge import Merge
from closecall.envs.road import Convoy, StraightRoad
from closecall.envs.scene import Scene
from closecall.envs.simulator import Simulator

Maker = Callable[[Any], Driver]  # from a scene
DriverLike = str | Driver | Policy


@dataclass(frozen=True)
class Entry:
    """A scene and its drivers. The first planner and the first traffic are the defaults."""

    scene: type[Scene]
    planners: Mapping[str, Maker]
    traffic: Mapping[str, Maker]
    safe: str = "greedy-safe"  # the planner of the generic counterfactual
    # Makes a driver of a file from the scene's recipes, given the scene, its networks and its name.
    trained: Callable[[Any, Networks, str], Driver] | None = None


@functools.cache
def shipped(name: str) -> Networks:
    """Return weights that come with the package."""
    return Networks.load(WEIGHTS / f"{name}.safetensors")


def _intersection(scene: type[Scene]) -> Entry:
    def policies(name: str) -> Maker:
        return lambda made: PolicySet(made, shipped(f"{scene.name}-{name}"), name)

    return Entry(
        scene,
        planners={
            "idm": IDM,
            "greedy-safe": lambda made: GreedySafe(made, shipped("threat")),
            "brake": Brake,
            "random": Random,
        },
        traffic={name: policies(name) for name in ("diverse", "less-diverse")},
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
        "brake": Brake,
        "random": Random,
    },
    traffic={
        **{f"level-{level}": _levels(f"level-{level}", level) for level in (1, 0, 2)},
        "levels": _levels("levels", 0, 1, 2),
    },
    safe="widest-gap",
    trained=lambda scene, networks, name: LevelK(scene, networks, (1, 2), name),
)


def _road(scene: type[Scene]) -> Entry:
    planners: dict[str, Maker] = {"evasive": Evasive, "brake": Brake, "random": Random}
    return Entry(scene, planners, traffic={"waypoints": MoveToPose}, safe="brake")


_LANE_GRAPH = Entry(
    LaneGraph,
    planners={"cautious": Cautious, "brake": Brake, "random": Random},
    traffic={"human": Human, "adversary": lambda scene: Adversary(scene, shipped("adversary"))},
    safe="brake",
    trained=lambda scene, networks, name: Adversary(scene, networks),
)

_ENTRIES = (
    *map(_intersection, (Crossing, RightTurn)),
    _MERGE,
    *map(_road, (StraightRoad, Convoy)),
    _LANE_GRAPH,
)
CATALOG = {entry.scene.name: entry for entry in _ENTRIES}


def make_scene(scene: str | Scene, /, **options: Any) -> Scene:
    """Return the built-in scene of that name, with options. A `Scene` passes through."""
    if isinstance(scene, Scene) and not options:
        return scene
    if isinstance(scene, Scene):
        return scene.from_options(scene.option_values() | options)
    return CATALOG[check_choice("scene", scene, CATALOG)].scene.from_options(options)


def make_planner(scene: str | Scene, planner: DriverLike | None = None) -> Driver:
    """Return a driver for the ego.

    Args:
        scene: Where it will drive.
        planner: A built-in name, `file.py:name`, `module:name`, a `.safetensors` file from
            one of the scene's recipes, a `Driver` or its class, or a function from observation to
            action. None is the default.
    """
    return _make("planner", make_scene(scene), planner)


def make_traffic(scene: str | Scene, traffic: DriverLike | None = None) -> Driver:
    """Return a driver for the other vehicles. It is named as in `make_planner`."""
    return _make("traffic", make_scene(scene), traffic)


def make_simulator(
    scene: str | Scene, planner: DriverLike | None = None, traffic: DriverLike | None = None
) -> Simulator:
    """Return a scene with its planner and its traffic, each by name or by default."""
    scene = make_scene(scene)
    return Simulator(scene, make_planner(scene, planner), make_traffic(scene, traffic))


def make_safe_driver(scene: Scene) -> Driver:
    """Return the driver of the generic counterfactual. A user's own scene gets full braking."""
    return make_planner(scene, CATALOG[scene.name].safe) if scene.name in CATALOG else Brake(scene)


def _make(role: str, scene: Scene, given: Any) -> Driver:
    entry = CATALOG.get(scene.name)
    makers = {**entry.planners, **entry.traffic} if entry else {}
    if given is None:
        if entry is None:
            raise InputError(f"the scene {scene.name} has no default {role}: name one")
        given = next(iter(entry.planners if role == "planner" else entry.traffic))
    if isinstance(given, Path | str):
        text = str(given)
        if text.endswith(".safetensors"):
            if entry is None or entry.trained is None:
                raise InputError(f"no recipe trains drivers for {scene.name}, so {text} is none")
            return entry.trained(scene, Networks.load(Path(text)), Path(text).name)
        if ":" not in text:
            return makers[check_choice(role, text, makers)](scene)
        given = import_object(text)
    if isinstance(given, type) and issubclass(given, Driver):
        check_drives(given, scene)
        maker: Any = given
        try:
            given = maker(scene) if inspect.signature(maker).parameters else maker()
        except TypeError as error:
            raise InputError(
                f"cannot make {maker.__name__} from the scene alone: {error}"
            ) from error
    if isinstance(given, Driver):
        check_drives(given, scene)
        fields = given.memory(np.zeros(1, np.uint64), np.zeros(1, np.int64)).dtype.names or ()
        if missing := [name for name in given.parameters if name not in fields]:
            raise InputError(f"the memory of {given.name} has no field {missing[0]!r}: see Tunable")
        return given
    if not callable(given) or isinstance(given, type):
        raise InputError(f"a {role} must be a function or a Driver, got {given!r:.60}")
    return FunctionDriver(scene, given)
