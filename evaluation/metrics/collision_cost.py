"""How near the ego came to a crash, and Eq. 1 of Tuncali and Fainekos, for any scene.

The cost is (1 + s)(v² + ttc²), at the moment of the least TTC: s is the share of the ego's side
that is hit, and v the relative speed. It is lowest where a crash is only just made or missed.
"""

import math

import numpy as np

from closecall.envs.core.state import Status
from closecall.envs.jit.arrays import Floats, Ints, Record, Records
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.jit.threads import parallel_for
from closecall.envs.physics.geometry import Box, box, gap, into_frame, reach, time_to_contact

HORIZON = 10.0  # s; a collision course that is further off counts as none

# The least TTC so far with the s and v that go with it, and the least gap between bodies.
APPROACH = np.dtype([(name, "f8") for name in ("ttc", "surface", "speed", "gap")])


def no_approach(worlds: int) -> Records:
    """Return the record of worlds in which nothing has been seen yet."""
    return np.array([(math.inf, 0.0, 0.0, math.inf)], APPROACH).repeat(worlds)


def closer(one: Records, other: Records) -> Records:
    """Return the approaches of two stretches of time, taken as one."""
    both: Records = np.where(other["ttc"] < one["ttc"], other, one)
    both["gap"] = np.minimum(one["gap"], other["gap"])
    return both


def collision_cost(approach: Records) -> Floats:
    """Return Eq. 1. With no collision course, it is HORIZON² plus the least gap in metres."""
    ttc = np.minimum(approach["ttc"], HORIZON)
    on_course = (1 + approach["surface"]) * (approach["speed"] ** 2 + ttc**2)
    off_course = HORIZON**2 + np.minimum(approach["gap"], 100.0)
    return np.asarray(np.where(ttc < HORIZON, on_course, off_course))


@inner
def surface_ratio(ego: Box, other: Box) -> float:
    """Return the share of the ego's side that faces `other` which lies in `other`'s shadow."""
    along, across = into_frame(other.x - ego.x, other.y - ego.y, ego.cos, ego.sin)
    reach_along, reach_across = reach(ego, other)
    if abs(along) - reach_along >= abs(across) - reach_across:  # its front or its back
        centre, half, side = across, reach_across - ego.width / 2, ego.width
    else:
        centre, half, side = along, reach_along - ego.length / 2, ego.length
    return max(0.0, min(centre + half, side / 2) - max(centre - half, -side / 2)) / side


@inner
def _note(least: Record, ego: Record, other: Record, struck: bool, dt: float) -> None:
    a, b = box(ego), box(other)
    vx = other.speed * other.cos - ego.speed * ego.cos
    vy = other.speed * other.sin - ego.speed * ego.sin
    least.gap = min(least.gap, gap(a, b), 0.0 if struck else math.inf)
    ttc = ahead = time_to_contact(a, b, vx, vy)
    if struck:  # go back to the instant, within the tick, at which they met
        before = Box(b.x - vx * dt, b.y - vy * dt, b.cos, b.sin, b.length, b.width)
        ttc, ahead = 0.0, min(time_to_contact(a, before, vx, vy), dt) - dt
    if ttc < least.ttc:
        then = Box(b.x + vx * ahead, b.y + vy * ahead, b.cos, b.sin, b.length, b.width)
        least.ttc, least.speed, least.surface = ttc, math.hypot(vx, vy), surface_ratio(a, then)


def watch_approach(vehicles: Records, rows: Ints, dt: float, approaches: Records) -> None:
    """Update `approaches[rows[i]]` with world i as it is now."""
    parallel_for(_watch, len(vehicles), 128, vehicles, rows, dt, approaches)


@kernel
def _watch(
    first: int, end: int, vehicles: Records, rows: Ints, dt: float, approaches: Records
) -> None:
    for world in range(first, end):
        ego = vehicles[world, 0]
        for index in range(1, vehicles.shape[1]):
            if ego.present and vehicles[world, index].present:
                struck = ego.status == Status.COLLISION and ego.struck == index
                _note(approaches[rows[world]], ego, vehicles[world, index], struck, dt)
