"""What the adversary knows of a road user and the ego: their motion, and where their ways meet."""

import math

import numpy as np

from closecall.agents.reference.following import POINTS, lay_route
from closecall.envs.core.world import ROAD_USER
from closecall.envs.jit.arrays import Floats, Ints, Record, Records, Singles
from closecall.envs.jit.kernels import helper, kernel
from closecall.envs.physics.geometry import clip, into_frame

SIZE = 24
SIGHT = float(POINTS)  # m of each route, at a point a metre
_NEAR, _FAST, _HARD, _SOON = 16.0, 16.0, 4.0, 2.0  # m, m/s, m/s² and s by which inputs are divided
_MEET = 2.2  # m within which two centre lines count as one way


@helper
def _meeting(own: Floats, theirs: Floats) -> tuple[int, int]:
    """Return the first point of one path that lies on another, and that of the other, or -1."""
    one = 0
    while one < POINTS:
        least, nearest = math.inf, 0
        for two in range(POINTS):
            square = (own[one, 0] - theirs[two, 0]) ** 2 + (own[one, 1] - theirs[two, 1]) ** 2
            if square < least:
                least, nearest = square, two
        if least < _MEET**2:
            return one, nearest
        one += max(int(math.sqrt(least) - _MEET), 1)
    return -1, -1


@helper
def _arrival(user: Record, distance: int, out: Singles) -> float:
    """Write a road user's way to a meeting, and return the seconds that it takes."""
    room = max(distance - user.length / 2, 0.0)
    seconds = min(room / max(user.speed, 0.5), 4 * _SOON)
    out[0], out[1] = room / _NEAR, seconds / _SOON
    out[2] = min(user.speed**2 / (2 * max(room, 0.1)) / _HARD, 2.0)
    return float(seconds)


@kernel
def describe(
    egos: Records, others: Records, ego_routes: Floats, routes: Floats, out: Singles
) -> None:
    """Write the first `SIZE` inputs for each pair of `ROAD_USER`s.

    0 to 3 are the two's speeds and accelerations. 4 to 10 are the other's place, heading and length
    as the ego sees them, and 11 to 13 how the gap between them closes. If their routes meet, 14 to
    19 are each one's way there, 20 is 1, 21 tells who comes first, and 22 and 23 are the angle.
    """
    own, theirs = np.empty((POINTS, 4)), np.empty((POINTS, 4))
    for n, row in enumerate(out):
        ego, other = egos[n], others[n]
        lay_route(ego_routes[n], ego, 1.0, own)
        lay_route(routes[n], other, 1.0, theirs)
        cos, sin = math.cos(ego.heading), math.sin(ego.heading)
        ahead, left = into_frame(other.x - ego.x, other.y - ego.y, cos, sin)
        turn = other.heading - ego.heading
        closing = ego.speed - other.speed * math.cos(turn)
        gap = max(abs(ahead) - (ego.length + other.length) / 2, 0.1)
        row[0], row[1] = ego.speed / _FAST, other.speed / _FAST
        row[2], row[3] = ego.acceleration / _HARD, other.acceleration / _HARD
        row[4], row[5] = clip(ahead / _NEAR, -4.0, 4.0), clip(left / _NEAR, -4.0, 4.0)
        row[6], row[7] = math.tanh(ahead / 6), math.tanh(left / 3)
        row[8], row[9], row[10] = math.cos(turn), math.sin(turn), other.length / 5
        row[11], row[12] = closing / _HARD, min(gap / max(ego.speed, 0.5) / _SOON, 4.0)
        row[13] = clip(closing * abs(closing) / (2 * gap) / _HARD, -2.0, 2.0)
        first, second = _meeting(own, theirs)
        if first >= 0:
            lead = _arrival(ego, first, row[14:17]) - _arrival(other, second, row[17:20])
            row[20], row[21] = 1.0, math.tanh(lead / _SOON)
            row[22], row[23] = into_frame(
                theirs[second, 2], theirs[second, 3], own[first, 2], own[first, 3]
            )


def as_road_users(cars: Records) -> Records:
    """Return a scene's vehicles as `ROAD_USER`s, so that one kernel serves every scene."""
    users = np.zeros(len(cars), ROAD_USER)
    for name in ("x", "y", "heading", "speed", "acceleration", "length", "width"):
        users[name] = cars[name]
    return users


def nearest(vehicles: Records, ego: int, seats: Ints, free: Records, count: int) -> Ints:
    """Return the rows of the `free` road users that are nearest to where the ego is going."""
    egos, others = vehicles[:, ego, None], vehicles.take(seats, axis=1)
    dx, dy = (
        others[axis] - egos[axis] - egos["speed"] * egos[way]
        for axis, way in (("x", "cos"), ("y", "sin"))
    )
    distances = np.where(free, np.hypot(dx, dy), np.inf)
    ranks = distances.argsort(axis=1, kind="stable").argsort(axis=1)
    return np.flatnonzero((ranks < count) & (distances < SIGHT))
