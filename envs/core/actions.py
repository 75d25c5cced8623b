"""Check what a driver or a user gives as actions."""

from typing import Any

import numpy as np

from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Singles


def check_actions(actions: object, shape: tuple[int, ...], what: str = "action") -> Singles:
    """Return checked controls as float32."""
    array = check_numbers(actions, shape, what)
    return np.asarray(array) if array.dtype == np.float32 else array.clip(-1, 1).astype(np.float32)


def check_numbers(actions: object, shape: tuple[int, ...], what: str) -> Any:
    """Return `actions` as an array if they are finite numbers of the right shape."""
    try:
        array = np.asarray(actions)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{what} must be numbers of shape {shape}, got {actions!r:.60}")
    if array.shape != shape:
        raise InputError(f"{what} must have shape {shape}, got {array.shape}")
    if array.dtype.kind == "f" and np.count_nonzero(np.isfinite(array)) != array.size:
        where = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise InputError(f"{what} must be finite, got {array[where]} at index {list(where)}")
    return array


def look_up_actions(table: Singles, actions: object, batch: tuple[int, ...], what: str) -> Singles:
    """Check a batch of numbered actions, and return their rows of a table."""
    if not batch and type(actions) in (int, np.int64):  # the usual case, which must be quick
        number: Any = actions
        if 0 <= number < len(table):
            return np.array(table[number])
    given, last = check_numbers(actions, batch, what), len(table) - 1
    if given.dtype == np.int64 and not np.count_nonzero(given.view(np.uint64) > last):
        return np.asarray(table.take(given, axis=0))
    chosen = given.clip(0, last).astype(np.intp)
    if np.count_nonzero(chosen != given):
        wrong = given[chosen != given].flat[0]
        raise InputError(f"{what} must be a whole number from 0 to {last}, got {wrong}")
    return np.asarray(table.take(chosen, axis=0))
