"""Two-dimensional time to collision: when rectangles that keep their velocities first touch."""

import numpy as np
from numpy.typing import ArrayLike

from closecall.envs.core.state import LONE_BODY
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats
from closecall.evaluation.metrics.collision_cost import no_approach, watch_approach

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
    cars = np.zeros(pairs.shape[:-1], LONE_BODY)
    for column, name in enumerate(_COLUMNS):
        cars[name] = pairs[..., column]
    cars["cos"], cars["sin"] = np.cos(cars["heading"]), np.sin(cars["heading"])
    cars["present"] = True
    least = no_approach(cars.size // 2)
    watch_approach(cars.reshape(-1, 2), np.arange(len(least)), 0.0, least)
    return np.array(least["ttc"].reshape(pairs.shape[:-2]))
