"""Put a map together from named lanes."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from closecall.envs.jit.arrays import Floats
from closecall.envs.maps.road_map import Lane, Neighbour

ARMS = ("east", "north", "west", "south")  # each a quarter turn on from the one before


class Sketch:
    """Lanes that refer to each other by their ids."""

    def __init__(self) -> None:
        self.lanes: list[Lane] = []
        self.index: dict[str, int] = {}

    def add(self, name: str, centre: ArrayLike, width: ArrayLike, **fields: Any) -> None:
        """Add a lane. `fields` are those of `Lane`."""
        self.index[name] = len(self.lanes)
        self.lanes.append(Lane.from_centre(centre, width, id=name, **fields))

    def __getitem__(self, name: str) -> Lane:
        return self.lanes[self.index[name]]

    def change(self, name: str, **fields: Any) -> None:
        """Set some fields of a lane."""
        self.lanes[self.index[name]] = replace(self[name], **fields)

    def link(self, *names: str) -> None:
        """Make each lane a successor of the one before."""
        for before, after in pairwise(names):
            self.change(before, successors=(*self[before].successors, self.index[after]))

    def join(self, before: str, after: str, width: float, **fields: Any) -> str:
        """Add a smooth lane from the end of one to the start of another, and return its id."""
        name, start, end = f"{before} to {after}", self[before], self[after]
        ends = start.centre[-1], start.heading_at(start.length), end.centre[0], end.heading_at(0)
        self.add(name, curve(*ends), width, junction=True, **fields)
        self.link(before, name, after)
        return name

    def side_by_side(self, *names: str, may_change: bool = True) -> None:
        """Make neighbours of lanes that run the same way, given from left to right."""
        for left, right in pairwise(names):
            self.change(left, right_neighbour=Neighbour(self.index[right], True, may_change))
            self.change(right, left_neighbour=Neighbour(self.index[left], True, may_change))

    def oppose(self, one: str, other: str) -> None:
        """Make neighbours of two lanes on either side of a solid centre line."""
        for a, b in ((one, other), (other, one)):
            self.change(a, left_neighbour=Neighbour(self.index[b], False, False))


def turned(points: ArrayLike, quarters: int) -> Floats:
    """Return points turned anticlockwise round the origin by some right angles."""
    cos, sin = ((1, 0), (0, 1), (-1, 0), (0, -1))[quarters % 4]
    return np.asarray(np.asarray(points, np.float64) @ np.array([(cos, sin), (-sin, cos)]))


def curve(start: ArrayLike, heading: float, end: ArrayLike, end_heading: float) -> Floats:
    """Return a cubic Bézier curve between two poses, which is near an arc where one would fit."""
    first, last = np.asarray(start, np.float64), np.asarray(end, np.float64)
    chord, turn = math.dist(first, last), math.remainder(end_heading - heading, math.tau)
    handle = chord / (3 * math.cos(turn / 4) ** 2)
    second = first + handle * np.array([math.cos(heading), math.sin(heading)])
    third = last - handle * np.array([math.cos(end_heading), math.sin(end_heading)])
    u = np.linspace(0, 1, min(math.ceil(chord), 60) + 1)[:, None]
    v = 1 - u
    return np.asarray(v**3 * first + 3 * v**2 * u * second + 3 * v * u**2 * third + u**3 * last)
