"""Cycles for traffic lights whose map gives only their places, as OpenDRIVE and Lanelet2 do.

The lights of a junction take turns in stages. A stage is the approaches along one axis, or those
of one of the map's own controllers. A crossing is green with the traffic that runs beside it.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from closecall.envs.maps.readers.draft import Draft, Light, Stop
from closecall.envs.maps.road_map import Colour, Signal

_GREEN, _SHORT_GREEN = 20.0, 12.0  # s, with two stages and with more
_ALL_RED = 2.0  # s
_WALK_SHARE = 0.5  # of a green, so that the last to step out can get across
_AHEAD = 12.0  # m from a stop line to about the middle of its junction
_JUNCTION = 35.0  # m between those middles, within which lights work together
_AXIS = math.radians(30)


@dataclass
class _Stage:
    group: str | None
    heading: float
    stops: list[Stop]


def plan_signals(draft: Draft) -> None:
    """Give a cycle to every light that has none, and drop those that hold nobody."""
    untimed = [stop for stop in draft.stops if stop.light and not stop.light.signal]
    draft.stops = [stop for stop in draft.stops if not stop.light or stop.light.signal]
    draft.lights = [light for light in draft.lights if light.signal]
    for stops in _junctions(untimed):
        stages = _stages(stops)
        green = _GREEN if len(stages) <= 2 else _SHORT_GREEN
        fastest = max(stop.lane.speed_limit or 0.0 for stop in stops)
        yellow = min(max(3.0, math.ceil(1 + fastest / 7)), 6.0)  # to react, and brake at 3.5 m/s²
        turn = green + yellow + _ALL_RED
        period = turn * max(len(stages), 2)
        for number, stage in enumerate(stages):
            for walked in (False, True):
                held = [stop for stop in stage.stops if (stop.lane.kind == "crossing") == walked]
                if not held:
                    continue
                go: list[tuple[Colour, float]] = [("green", green), ("yellow", yellow)]
                go = [("green", green * _WALK_SHARE)] if walked else go
                names = list(dict.fromkeys(stop.light.id for stop in held if stop.light))
                red = period - sum(seconds for _, seconds in go)
                signal = Signal((*go, ("red", red)), number * turn, "+".join(names))
                draft.lights.append(Light(signal.id, signal))
                draft.stops += [stop._replace(light=draft.lights[-1]) for stop in held]
                draft.note("assumed", "lights with no timing take turns on a fixed cycle", *names)


def _junctions(stops: list[Stop]) -> Iterator[list[Stop]]:
    """Group the stop lines by the junction that they face."""
    cells: dict[tuple[int, int], dict[int, tuple[float, float]]] = defaultdict(dict)
    places = []
    for number, stop in enumerate(stops):
        walked = stop.lane.kind == "crossing"
        (x, y), heading = stop.lane.pose(stop.lane.length / 2 if walked else stop.s)
        ahead = 0.0 if walked else _AHEAD
        x, y = x + ahead * math.cos(heading), y + ahead * math.sin(heading)
        places.append(((int(x // _JUNCTION), int(y // _JUNCTION)), (x, y)))
        cells[places[-1][0]][number] = x, y
    for first, (cell, _) in enumerate(places):
        found = [first] if cells[cell].pop(first, None) else []
        for number in found:
            (column, row), point = places[number]
            for near in itertools.product(range(column - 1, column + 2), range(row - 1, row + 2)):
                for other, place in list(cells[near].items()):
                    if math.dist(point, place) < _JUNCTION:
                        del cells[near][other]
                        found.append(other)
        if found:
            yield [stops[number] for number in sorted(found)]


def _stages(stops: list[Stop]) -> list[_Stage]:
    stages: list[_Stage] = []
    for stop in sorted(stops, key=lambda stop: stop.lane.kind == "crossing"):
        heading, group = stop.lane.pose(stop.s)[1], stop.light.group if stop.light else None
        for stage in stages:
            parallel = abs(math.sin(heading - stage.heading)) < math.sin(_AXIS)
            if parallel and (stop.lane.kind == "crossing" or stage.group == group):
                stage.stops.append(stop)
                break
        else:
            stages.append(_Stage(group, heading, [stop]))
    return stages
