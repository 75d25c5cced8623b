"""`@scenario`: make a scene of a function that returns actors."""

import inspect
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from closecall.envs.core.scene import MAX_STEPS, Scene, option
from closecall.envs.errors import InputError, check_number
from closecall.envs.maps.road_map import RoadMap
from closecall.envs.scenes.scripted.actors import Actor
from closecall.envs.scenes.scripted.casting import Place
from closecall.envs.scenes.scripted.scene import ROADS, ScriptedScene


def scenario(
    road: RoadMap | str | os.PathLike[str] = "straight",
    /,
    *,
    seconds: float = 30.0,
    goal: tuple[Place, float] | None = None,
    **ranges: Sequence[Any],
) -> Callable[[Callable[..., Sequence[Actor]]], type[ScriptedScene]]:
    """Make a scene's class of a function that returns the ego and then the other actors.

    Args:
        road: "straight", "junction", "roundabout", "motorway", a `RoadMap`, or a map's file. That
            is looked for beside the function's file, and then in the working directory.
        seconds: The longest that a test lasts.
        goal: A lane and a distance along it. With one, an ego that never arrives fails the gate.
        ranges: For each of the function's parameters, a tuple (low, high), or a list of numbers or
            of names. If all are lists, a campaign runs every combination.
    """
    if not isinstance(road, RoadMap | str | os.PathLike):
        raise InputError(f"scenario takes a map first, as in @scenario('straight'): {road!r:.60}")
    if goal is not None and not (isinstance(goal, tuple | list) and len(goal) == 2):
        raise InputError(f"goal must be a lane and a distance along it, got {goal!r:.60}")
    steps = math.ceil(check_number("seconds", seconds, 0.1, MAX_STEPS * Scene.dt) / Scene.dt - 1e-9)

    def declare(script: Callable[..., Sequence[Actor]]) -> type[ScriptedScene]:
        try:
            inspect.signature(script).bind(**ranges)
        except TypeError as error:
            raise InputError(f"{script.__name__} does not fit its ranges: {error}") from error
        members = {
            # Under the function's own name, so that a run, a replay and Ray all find the class.
            **{name: getattr(script, name) for name in ("__module__", "__qualname__", "__doc__")},
            "__annotations__": {"max_steps": int},
            "max_steps": option(steps, 1, MAX_STEPS),
            "name": script.__name__,
            "road": _found(road, script),
            "ranges": ranges,
            "goal": goal,
            "has_goal": goal is not None,
            "script": staticmethod(script),
        }
        made: Any = type(script.__name__, (ScriptedScene,), members)
        return dataclass(frozen=True, kw_only=True)(made)

    return declare


def _found(road: Any, script: Callable[..., Any]) -> Any:
    if isinstance(road, RoadMap) or road in ROADS:
        return road
    beside = Path(script.__code__.co_filename).parent / road
    return beside if os.path.isfile(beside) else road  # noqa: PTH113  (it never raises)
