"""The intersection as a road map: a lane in and out of each arm, and one for every turn."""

import math
from typing import Any

import numpy as np

from closecall.envs.jit.arrays import Floats, Record
from closecall.envs.maps.road_map import Lane, Neighbour
from closecall.envs.scenes.intersection.roads import LEFT, RIGHT, STRAIGHT, on_every_arm

_ARMS = ("south", "east", "north", "west")
_TURNS = (RIGHT, STRAIGHT, LEFT)
_IN, _OUT, _THROUGH = 0, 4, 8  # where the four lanes of each kind begin in the list
_ARC = np.linspace(0.0, math.pi / 2, 25)


def centre_line(turn: int, roads: Record, aside: float = 0.0) -> Floats:
    """Return the way across the junction from the south arm, moved `aside` to the left."""
    mouth, x = float(roads["junction"]), -float(roads["lane_width"]) / 2 - aside
    if turn == STRAIGHT:
        return np.array([(x, -mouth), (x, mouth)])
    radius = mouth + turn * x
    return np.column_stack([turn * (radius * np.cos(_ARC) - mouth), radius * np.sin(_ARC) - mouth])


def lanes(roads: Record, shoulder: float, end: float) -> tuple[Lane, ...]:
    """Return the lanes, and the paving beside them, of arms that reach `end` from the centre."""
    mouth, width = float(roads["junction"]), float(roads["lane_width"])
    made: list[Lane] = []

    def add(name: str, left: Floats, right: Floats, links: Any = None, **fields: Any) -> None:
        for arm, sides in enumerate(zip(on_every_arm(left), on_every_arm(right), strict=True)):
            own = fields | (links(arm) if links else {})
            limit, id_ = float(roads["max_speed"]), f"{_ARMS[arm]} {name}"
            made.append(Lane(np.mean(sides, axis=0), *sides, speed_limit=limit, id=id_, **own))

    def inward(x: float) -> Floats:
        return np.array([(x, -end), (x, -mouth)])

    def way_in(arm: int) -> dict[str, Any]:
        turns = tuple(_THROUGH + 4 * place + arm for place in range(len(_TURNS)))
        return {"successors": turns, "right_neighbour": Neighbour(_OUT + arm, False, False)}

    def way_out(arm: int) -> dict[str, Any]:
        return {"right_neighbour": Neighbour(_IN + arm, False, False)}

    add("in", inward(-width), inward(0.0), way_in)
    add("out", inward(width)[::-1], inward(0.0)[::-1], way_out)
    for turn, name in zip(_TURNS, ("right", "straight on", "left"), strict=True):
        left, right = (centre_line(turn, roads, side * width / 2) for side in (1, -1))
        ways = [{"successors": (_OUT + (arm + 2 + turn) % 4,)} for arm in range(4)]
        add(name, left, right, ways.__getitem__, junction=True)

    half = width + shoulder
    if shoulder:
        add("shoulder in", inward(-half), inward(-width), kind="shoulder")
        add("shoulder out", inward(half)[::-1], inward(width)[::-1], kind="shoulder")
    if mouth > width:
        wall = np.linspace((-half, -mouth), (-mouth, -half), len(_ARC))
        add("corner", wall, centre_line(LEFT, roads, width / 2), kind="shoulder", junction=True)
    return tuple(made)
