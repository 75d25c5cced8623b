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
from closecall.envs.jit.arrays import Floats, Records, Singles
from closecall.envs.maps.road_map import RoadMap

VERSION = 1
# Six decimals take a third of the time that every bit would, to write and to read.
_STEP = "step %d %.6f\nspeed_limit %.6f\nsteering %.6f\n"
_ROAD_USER = "%s %d %s" + " %.6f" * 7 + "\n"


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


class Moments:
    """Some rows of views as lines. What the scene can give for a batch is worked out at once."""

    def __init__(self, scene: Scene, views: Records) -> None:
        self._scene, self._views, own = scene, views, np.ascontiguousarray(views["own"])
        self._limits, self._steering = scene.speed_limits(own).tolist(), own["steering"].tolist()
        self._routes: dict[int, Floats] = {}
        for seat in np.unique(views["seat"]).tolist():
            rows = np.flatnonzero(views["seat"] == seat)
            routes = scene.routes(own.take(rows), seat).round(6)
            moved: Any = np.diff(routes, axis=1, prepend=np.inf).any(axis=2)
            for row, route, kept in zip(rows.tolist(), routes, moved, strict=True):
                self._routes[row] = route.compress(kept, axis=0)

    def route(self, row: int) -> Floats:
        return self._routes[row]

    def lines(self, row: int, episode: int, observation: Singles | None) -> list[str]:
        """Return the lines of one moment, but for the route and the closing `plan`."""
        view, limit, steering = self._views[row], self._limits[row], self._steering[row]
        lines, seat = [_STEP % (episode, view["time"], limit, steering)], int(view["seat"])
        for number, (kind, present, *measures) in enumerate(view["users"].tolist()):
            if present or number == seat:
                who = "ego" if number == seat else "other"
                lines.append(_ROAD_USER % (who, number, KINDS[kind], *measures))
        if self._scene.road_map.signals:
            colours = World(self._scene, self._views, row).signals.values()
            lines.append(line("signals", len(colours), *colours))
        if observation is not None:
            lines.append(line("observation", *_counted(observation)))
        return lines


def route_line(route: Floats) -> str:
    return f"route {len(route)}{' %.6f' * route.size}\n" % tuple(route.ravel().tolist())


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
