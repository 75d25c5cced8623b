"""Turn the actors of scripts into records, on the lanes of one map."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from closecall.envs.core.world import KINDS
from closecall.envs.errors import InputError, check_choice
from closecall.envs.jit.arrays import Records
from closecall.envs.maps.road_map import LANE_KINDS, RoadMap
from closecall.envs.maps.routing import find_route
from closecall.envs.scenes.road_map.layout.ground import Ground
from closecall.envs.scenes.road_map.starts.starting import blank
from closecall.envs.scenes.road_map.users import NONE
from closecall.envs.scenes.scripted.actors import Actor
from closecall.envs.scenes.scripted.motion import ACTOR

Place = str | int  # a lane's id or index

_LISTED = 30  # lanes in a message
_GIVEN = ("kind", "length", "width", "station", "aside", "pace", "turns", "speed_limit")


class Directions:
    """Finds the lanes that actors name, and checks that each can get where it is heading."""

    def __init__(self, road_map: RoadMap) -> None:
        self._map = road_map
        self._known: dict[tuple[Any, ...], tuple[int, int, float]] = {}

    @cached_property
    def _ids(self) -> dict[str, int]:
        return {lane.id: index for index, lane in enumerate(self._map.lanes)}

    def index(self, lane: object) -> int:
        """Return the index of a lane that is given by its id or its index."""
        if isinstance(lane, Integral) and 0 <= int(lane) < len(self._map.lanes):
            return int(lane)
        if not (isinstance(lane, str) and lane in self._ids) and len(self._ids) > _LISTED:
            some = ", ".join(map(repr, list(self._ids)[:_LISTED]))
            raise InputError(f"the map has no lane {lane!r}; its ids begin: {some}")
        return self._ids[check_choice("lane", lane, self._ids)]

    def of(self, actor: Actor, to: Place | None, steers: bool) -> tuple[int, int]:
        """Return the lane of an actor's start and that of its goal. Only the ego `steers`."""
        if (key := (actor.lane, to, steers)) not in self._known:
            first = self.index(actor.lane)
            last = self._straight_on(first) if to is None else self.index(to)
            if (route := find_route(self._map, first, last, LANE_KINDS, steers)) is None:
                how = "" if steers else " without a lane change, which an actor makes by `shift`"
                raise InputError(f"there is no way from the lane {actor.lane!r} to {to!r}{how}")
            self._known[key] = first, last, route.length
        first, last, length = self._known[key]
        if actor.s > length:
            raise InputError(f"s is {actor.s:g}, and the way from {actor.lane!r} is {length:g} m")
        return first, last

    def _straight_on(self, lane: int) -> int:
        lanes, seen = self._map.lanes, {lane}
        while True:
            ahead = [one for one in lanes[lane].successors if lanes[one].kind == lanes[lane].kind]
            if not ahead or (best := min(ahead, key=lambda one: abs(lanes[one].turn))) in seen:
                return lane
            seen.add(lane := best)


def cast(
    scripts: Iterable[Sequence[tuple[Actor, int, int]]], shape: tuple[int, int], ground: Ground
) -> Records:
    """Return the records of some worlds, given each actor with its first and its last lane."""
    cars = blank(shape, ACTOR)
    cars["cues"]["at"], cars["rate"] = math.inf, math.inf
    flat, seats, numbers = cars.reshape(-1), list[int](), list[tuple[Any, ...]]()
    cues, corners, counts = flat["cues"], flat["corners"], flat["corner_count"]
    for world, actors in enumerate(scripts):
        for seat, (one, first, last) in enumerate(actors, world * shape[1]):
            body = KINDS.index(one.kind), one.length, one.width
            motion = one.s, one.offset, one.speed, one.turns, one.speed_limit or math.inf
            seats.append(seat)
            numbers.append((*body, *motion, first, 0 if last == NONE else ground.goals[last]))
            for number, cue in enumerate(one.cues):
                cues[seat, number] = cue
            if one.path is not None:
                corners[seat, : len(one.path)], counts[seat] = one.path, len(one.path)
    columns = np.array(numbers, np.float64).reshape(len(seats), len(_GIVEN) + 2).T
    rows = np.array(seats, np.intp)
    for name, column in zip((*_GIVEN, "track", "goal"), columns, strict=True):
        flat[name][rows] = column
    flat["present"][rows] = True
    flat["wanted"], flat["shift_from"], flat["shift_to"] = flat["pace"], *[flat["aside"]] * 2
    return cars
