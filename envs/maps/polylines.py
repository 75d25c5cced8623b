"""Polylines: N×2 arrays of points in metres, measured by the distance `s` from their start."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from closecall.envs.jit.arrays import Floats, Ints

_BLOCK = 1024  # samples that are thinned out at a time
_TOLERANCE = 0.01  # m between a curve and its polyline


def frozen(values: ArrayLike) -> Floats:
    """Return a read-only copy as floats."""
    array = np.array(values, dtype=np.float64, order="C")
    array.flags.writeable = False
    return array


def distances(line: Floats) -> Floats:
    """Return the distance along the line to each of its points."""
    steps = line[1:] - line[:-1]
    along = np.zeros(len(line))
    np.cumsum(np.hypot(steps[:, 0], steps[:, 1]), out=along[1:])
    return along


def interpolate(line: Floats, along: Floats, s: ArrayLike) -> Floats:
    """Return the points at `s`, where `along` gives the `s` of each point of the line."""
    at = np.asarray(s, dtype=np.float64)
    return np.stack([np.interp(at, along, line[:, 0]), np.interp(at, along, line[:, 1])], axis=-1)


def heading_at(line: Floats, along: Floats, s: float) -> float:
    """Return the line's direction at `s`, in radians anticlockwise from the x axis."""
    after = min(max(int(along.searchsorted(s, "right")), 1), len(line) - 1)
    dx, dy = line[after] - line[after - 1]
    return math.atan2(dy, dx)


def project(line: Floats, point: ArrayLike) -> tuple[float, float]:
    """Return the `s` of the line's nearest place to a point, and the distance between the two."""
    steps = line[1:] - line[:-1]
    lengths = np.hypot(steps[:, 0], steps[:, 1])
    relative = np.asarray(point, dtype=np.float64) - line[:-1]
    share = np.clip((relative * steps).sum(axis=1) / np.maximum(lengths**2, 1e-18), 0.0, 1.0)
    gaps = np.hypot(*(relative - share[:, None] * steps).T)
    nearest = int(gaps.argmin())
    return float(lengths[:nearest].sum() + share[nearest] * lengths[nearest]), float(gaps[nearest])


def left_offsets(line: Floats) -> Floats:
    """Return for each point the vector to the parallel line one metre to the left."""
    steps = line[1:] - line[:-1]
    units = steps / np.maximum(np.hypot(steps[:, 0], steps[:, 1]), 1e-12)[:, None]
    before, after = np.vstack([units[:1], units]), np.vstack([units, units[-1:]])
    # A corner is mitred. The floor keeps a hairpin's mitre from shooting off.
    mitres = (before + after) / np.maximum(1 + (before * after).sum(axis=1), 0.5)[:, None]
    return np.column_stack([-mitres[:, 1], mitres[:, 0]])


def wrap(angle: float) -> float:
    """Return the same direction in [−π, π)."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


def needed(s: Floats, lines: NDArray[Any]) -> Ints:
    """Return which samples keep some curves within 1 cm, by Douglas and Peucker's method.

    Each row of `lines` is a curve's values at `s`: real numbers, or points as x + iy.
    """
    if len(s) > _BLOCK + 1:  # which bounds the work for each sample, whatever the shape
        blocks = (slice(first, first + _BLOCK + 1) for first in range(0, len(s) - 1, _BLOCK))
        return np.unique(np.concatenate([at.start + needed(s[at], lines[:, at]) for at in blocks]))
    keep = np.array([0, len(s) - 1])
    while len(keep) < len(s):
        before = np.minimum(keep.searchsorted(np.arange(len(s)), "right"), len(keep) - 1) - 1
        first, last = keep[before], keep[before + 1]
        share = (s - s[first]) / (s[last] - s[first])
        errors = np.abs(lines - lines[:, first] * (1 - share) - lines[:, last] * share).max(axis=0)
        worst = np.maximum.reduceat(errors, keep[:-1])[before]
        split = worst > _TOLERANCE
        if not split.any():
            break
        keep = np.union1d(keep, np.flatnonzero(split & (errors == worst)))
    return keep
