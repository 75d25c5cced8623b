"""Two-dimensional time to collision: when rectangles that keep their velocities first touch."""

import math

import numpy as np
from numpy.typing import ArrayLike

from closecall.envs.arrays import Floats, Ints, Records
from closecall.envs.compiled import kernel
from closecall.envs.errors import InputError
from closecall.envs.geometry import box, gap, time_to_contact
from closecall.envs.state import BODY

_COLUMNS = ("x", "y", "heading", "speed", "length", "width")


def time_to_collision(a: ArrayLike, b: ArrayLike) -> Floats:
    """Return the TTC of pairs of vehicles in seconds: 0 if they overlap, inf if they never meet.

    The last axis of `a` and `b` holds x, y, heading, speed, length and width, in SI units.
    """
    try:
        pairs = np.stack(np.broadcast_arrays(np.asarray(a, float), np.asarray(b, float)), axis=-2)
    except (TypeError, ValueError) as error:
        raise InputError(f"vehicles must be arrays of numbers that broadcast: {error}") from error
    if pairs.shape[-1] != len(_COLUMNS) or not np.isfinite(pairs).all():
        raise InputError(f"a vehicle must be six finite numbers: {', '.join(_COLUMNS)}")
    cars = np.zeros(pairs.shape[:-1], BODY)
    for column, name in enumerate(_COLUMNS):
        cars[name] = pairs[..., column]
    cars["cos"], cars["sin"] = np.cos(cars["heading"]), np.sin(cars["heading"])
    cars["present"] = True
    least, gaps = np.full((2, cars.size // 2), math.inf)
    lower_margins(cars.reshape(-1, 2), np.arange(len(least)), least, gaps)
    return np.asarray(least.reshape(pairs.shape[:-2]))


@kernel
def lower_margins(vehicles: Records, rows: Ints, ttcs: Floats, gaps: Floats) -> None:
    """Lower entry `rows[i]` of `ttcs` and `gaps` to those of world i's ego with any vehicle."""
    for world in range(len(vehicles)):
        ego = vehicles[world, 0]
        for index in range(1, vehicles.shape[1]):
            other = vehicles[world, index]
            if ego.present and other.present:
                vx = other.speed * other.cos - ego.speed * ego.cos
                vy = other.speed * other.sin - ego.speed * ego.sin
                ttc = time_to_contact(box(ego), box(other), vx, vy)
                ttcs[rows[world]] = min(ttcs[rows[world]], ttc)
                gaps[rows[world]] = min(gaps[rows[world]], gap(box(ego), box(other)))
