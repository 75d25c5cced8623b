"""Kernels that decide who is detected, and with what error."""

import math

import numpy as np

from closecall.envs.jit.arrays import Floats, Keys, Mask
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.jit.rng import child, uniform

COLUMNS = ("x", "y", "cos", "sin", "length", "width")
X, Y, COS, SIN, LENGTH, WIDTH = range(len(COLUMNS))
_POINTS = ((0.0, 0.0), (0.5, 0.5), (0.5, -0.5), (-0.5, 0.5), (-0.5, -0.5))  # centre and corners


@inner
def _crosses(ax: float, ay: float, bx: float, by: float, box: Floats) -> bool:
    """Tell whether the line from a to b passes through a box, by their separating axes."""
    mx, my, hx, hy = (ax + bx) / 2 - box[X], (ay + by) / 2 - box[Y], (bx - ax) / 2, (by - ay) / 2
    along, across = mx * box[COS] + my * box[SIN], my * box[COS] - mx * box[SIN]
    h_along, h_across = hx * box[COS] + hy * box[SIN], hy * box[COS] - hx * box[SIN]
    length, width = box[LENGTH] / 2, box[WIDTH] / 2
    return bool(
        abs(along) < length + abs(h_along)
        and abs(across) < width + abs(h_across)
        and abs(along * h_across - across * h_along) < length * abs(h_across) + width * abs(h_along)
    )


@kernel
def in_sight(boxes: Floats, opaque: Mask, seat: int, reach: float) -> Mask:
    """Tell whose centre, or one of whose corners, is in range and in line from the ego's centre."""
    seen = np.zeros(opaque.shape, np.bool_)
    for world, own in enumerate(boxes):
        ego = own[seat]
        for index, box in enumerate(own):
            for along, across in _POINTS:
                ahead, left = along * box[LENGTH], across * box[WIDTH]
                x = box[X] + ahead * box[COS] - left * box[SIN]
                y = box[Y] + ahead * box[SIN] + left * box[COS]
                clear = math.hypot(x - ego[X], y - ego[Y]) <= reach
                for other in range(len(own)):
                    if clear and opaque[world, other] and other != index and other != seat:
                        clear = not _crosses(ego[X], ego[Y], x, y, own[other])
                if clear:
                    seen[world, index] = True
                    break
    return seen


@kernel
def draws(keys: Keys, vehicles: int) -> tuple[Floats, Floats]:
    """Return for each vehicle of each key's world one uniform number, and three normal ones."""
    chances, errors = np.empty((len(keys), vehicles)), np.empty((3, len(keys), vehicles))
    for world, index in np.ndindex(len(keys), vehicles):
        key = child(np.uint64(keys[world]), index)
        chances[world, index] = uniform(key, 0)
        for n in range(3):  # Box and Muller
            radius = math.sqrt(-2 * math.log(1 - uniform(key, 2 * n + 1)))
            errors[n, world, index] = radius * math.cos(math.tau * uniform(key, 2 * n + 2))
    return chances, errors
