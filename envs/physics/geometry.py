"""Rectangles: their gaps and their times to contact, by separating axes."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from closecall.envs.jit.arrays import Floats, Record, Records
from closecall.envs.jit.kernels import inner


class Box(NamedTuple):
    """A rectangle: its centre, the direction of its length, and its size. A wall has no width."""

    x: float
    y: float
    cos: float
    sin: float
    length: float
    width: float


BOX = np.dtype([(name, "f8") for name in Box._fields])


def wall_boxes(polylines: Iterable[Floats]) -> Records:
    """Return the segments of polylines as boxes of no width."""
    boxes = []
    for line in polylines:
        for start, end in pairwise(line):
            if length := math.dist(start, end):
                boxes.append((*(start + end) / 2, *(end - start) / length, length, 0.0))
    return np.array(boxes, BOX)


def corners(x: float, y: float, heading: float, length: float, width: float) -> Floats:
    """Return a rectangle's corners, anticlockwise from the front left."""
    cos, sin = math.cos(heading), math.sin(heading)
    own = np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)]) * (length / 2, width / 2)
    return np.asarray(own @ np.array([(cos, sin), (-sin, cos)]) + (x, y))


@inner
def box(body: Record) -> Box:
    """Return the box of a vehicle or a wall."""
    return Box(body.x, body.y, body.cos, body.sin, body.length, body.width)


@inner
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inner
def wrap(angle: float) -> float:
    """Return an angle between -π and π."""
    turned, whole = angle + math.pi, 2 * math.pi
    return (turned if 0.0 <= turned < whole else turned % whole) - math.pi  # % is slow


@inner
def into_frame(x: float, y: float, cos: float, sin: float) -> tuple[float, float]:
    """Return a vector's parts along a direction and to the left of it."""
    return x * cos + y * sin, y * cos - x * sin


@inner
def reach(a: Box, b: Box) -> tuple[float, float]:
    """Return the distances of the centres, along `a` and across it, at which the shadows meet."""
    cos, sin = into_frame(b.cos, b.sin, a.cos, a.sin)
    return (
        (a.length + b.length * abs(cos) + b.width * abs(sin)) / 2,
        (a.width + b.length * abs(sin) + b.width * abs(cos)) / 2,
    )


@inner
def gap_on_axes(a: Box, b: Box) -> float:
    """Return the wider gap between the boxes' shadows on the two axes of `a`."""
    along, across = into_frame(b.x - a.x, b.y - a.y, a.cos, a.sin)
    reach_along, reach_across = reach(a, b)
    return max(abs(along) - reach_along, abs(across) - reach_across)


@inner
def gap(a: Box, b: Box) -> float:
    """Return a lower bound on the boxes' distance, which is positive just when they are apart."""
    return max(gap_on_axes(a, b), gap_on_axes(b, a))


@inner
def _window(offset: float, rate: float, limit: float) -> tuple[float, float]:
    """Return the first and last time at which |offset + rate t| <= limit."""
    if rate == 0.0:
        return (-math.inf, math.inf) if abs(offset) <= limit else (math.inf, -math.inf)
    one, other = (-limit - offset) / rate, (limit - offset) / rate
    return min(one, other), max(one, other)


@inner
def _window_on_axes(a: Box, b: Box, vx: float, vy: float) -> tuple[float, float]:
    along, across = into_frame(b.x - a.x, b.y - a.y, a.cos, a.sin)
    rate_along, rate_across = into_frame(vx, vy, a.cos, a.sin)
    reach_along, reach_across = reach(a, b)
    enter_along, leave_along = _window(along, rate_along, reach_along)
    enter_across, leave_across = _window(across, rate_across, reach_across)
    return max(enter_along, enter_across), min(leave_along, leave_across)


@inner
def time_to_contact(a: Box, b: Box, vx: float, vy: float) -> float:
    """Return when `b`, moving at (vx, vy) relative to `a`, first touches it: 0 to infinity."""
    enter_a, leave_a = _window_on_axes(a, b, vx, vy)
    enter_b, leave_b = _window_on_axes(b, a, -vx, -vy)
    enter = max(enter_a, enter_b, 0.0)
    return enter if enter <= min(leave_a, leave_b) else math.inf
