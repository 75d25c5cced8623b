"""The lines that pass between closecall and a planner in another program.

docs/other-languages.md defines them. Each is a keyword and its values, separated by spaces.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from closecall.agents.plans import Control, Waypoints
from closecall.envs.core.scene import DiscreteScene, Scene
from closecall.envs.core.world import KINDS, World
from closecall.envs.jit.arrays import Records, Singles
from closecall.envs.maps.road_map import RoadMap

VERSION = 1


def line(*values: Any) -> str:
    """Floats are written with the digits that give the same bits back."""
    return " ".join(map(str, values)) + "\n"


def _counted(values: Any) -> list[Any]:
    """Return how many values or rows there are, and then all the numbers."""
    return [len(values), *np.ravel(values).tolist()]


def opening(scene: Scene) -> str:
    """Return what is said once: the version, the scene, the ego's limits and the map."""
    names = "min_acceleration", "max_acceleration", "max_speed", "wheelbase", "max_steering"
    limits = [getattr(scene, name, 0.0) for name in names]
    limits[-1] *= scene.steers
    lines = [
        line("closecall", VERSION),
        line("scene", "_".join(scene.name.split()), scene.dt),
        line("vehicle", *limits),
        line("features", len(scene.features), *(feature.name for feature in scene.features)),
        *_map_lines(scene.road_map),
        line("ready"),
    ]
    return "".join(lines)


def _map_lines(road_map: RoadMap) -> Iterator[str]:
    for number, lane in enumerate(road_map.lanes):
        yield line("lane", number, lane.kind, lane.speed_limit, lane.priority, int(lane.junction))
        for name in ("centre", "left", "right", "successors", "yields_to"):
            yield line(name, number, *_counted(getattr(lane, name)))
        for side, beside in (("left", lane.left_neighbour), ("right", lane.right_neighbour)):
            if beside is not None:
                yield line("neighbour", number, side, *map(int, beside))
    for stop in road_map.stop_lines:
        yield line(
            "stop_line", stop.lane, stop.s, stop.kind, -1 if stop.signal is None else stop.signal
        )


def route_line(world: World) -> str:
    return line("route", *_counted(world.route))


def step_lines(episode: int, world: World, view: Records, observation: Singles | None) -> list[str]:
    """Return the lines of one moment, but for the route and the closing `plan`."""
    lines = [line("step", episode, world.time), line("speed_limit", world.speed_limit)]
    lines.append(line("steering", world.steering))
    seat = view["seat"]
    for number, (kind, present, *measures) in enumerate(view["users"].tolist()):
        if present or number == seat:
            lines.append(line("ego" if number == seat else "other", number, KINDS[kind], *measures))
    if world.map.signals:
        lines.append(line("signals", len(world.signals), *world.signals.values()))
    if observation is not None:
        lines.append(line("observation", *_counted(observation)))
    return lines


def read_output(scene: Scene, keyword: str, words: Iterable[str]) -> Any:
    """Return what a Python planner would have, or raise `ValueError` if the words make no sense."""
    numbers = [float(word) for word in words]
    count, size = len(numbers), len(scene.actions)
    if keyword == "control" and count == 2:
        return Control(*numbers)
    if keyword == "waypoints" and numbers and count - 1 == 3 * numbers[0]:
        rows = np.reshape(numbers[1:], (-1, 3))
        return Waypoints(rows[:, 0], rows[:, 1:])
    if keyword == "none" and not numbers:
        return None
    if keyword == "action" and isinstance(scene, DiscreteScene) and count == 1:
        return int(numbers[0]) if math.isfinite(numbers[0]) and not numbers[0] % 1 else numbers[0]
    if keyword == "action" and count == size:
        return numbers
    raise ValueError(keyword)
