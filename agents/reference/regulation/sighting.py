"""See the others along the ego's route and across it, as if the road were straight."""

import math

import numpy as np

from closecall.agents.reference.following import pursue
from closecall.envs.jit.arrays import Floats, Ints, Record, Records
from closecall.envs.jit.kernels import helper, kernel
from closecall.envs.physics.geometry import Box, into_frame, time_to_contact

# `ahead` is between centres, and `gap` and `side_gap` between bodies. `offset` is from the route,
# `left` from the ego, and `speed` along the route. `reach` is half the sum of the two lengths.
SIGHTING = np.dtype(
    [
        *((name, "f8") for name in ("ahead", "gap", "side_gap", "reach", "offset", "left")),
        *((name, "f8") for name in ("speed", "acceleration")),
        ("seen", "?"),  # it is not behind the ego, nor hidden
    ],
    align=True,
)

_HIDING = 0.375  # m to either side of its centre line within which a moving vehicle hides another


@helper
def _measure(route: Floats, pieces: Floats) -> int:
    """Write each straight piece as x, y, cos, sin, length and distance so far. Count them."""
    count, gone = 0, 0.0
    for n in range(len(route) - 1):
        dx, dy = route[n + 1, 0] - route[n, 0], route[n + 1, 1] - route[n, 1]
        if dx == 0.0 and dy == 0.0:
            continue
        length = math.sqrt(dx**2 + dy**2)
        last = pieces[max(count - 1, 0)]
        along, across = into_frame(dx, dy, last[2], last[3])
        if count and along > 0.0 and across == 0.0:
            last[4] += length
        else:
            new, count = pieces[count], count + 1
            new[0], new[1], new[2], new[3] = route[n, 0], route[n, 1], dx / length, dy / length
            new[4], new[5] = length, gone
        gone += length
    return count


@helper
def _project(pieces: Floats, count: int, user: Record) -> tuple[float, float, float, float]:
    """Return a road user's distance along the route, its offset, and its heading's cos and sin."""
    least, best, s, offset = math.inf, 0, 0.0, 0.0
    for n in range(count):
        x, y, cos, sin = pieces[n, 0], pieces[n, 1], pieces[n, 2], pieces[n, 3]
        along, across = into_frame(user.x - x, user.y - y, cos, sin)
        miss = max(-along, along - pieces[n, 4], 0.0) ** 2 + across**2
        if miss < least:
            least, best, s, offset = miss, n, pieces[n, 5] + along, across
    cos, sin = math.cos(user.heading), math.sin(user.heading)
    cos, sin = into_frame(cos, sin, pieces[best, 2], pieces[best, 3])
    return s, offset, cos, sin


@helper
def _hidden(users: Records, seat: int, target: int) -> bool:
    """Tell whether anybody stands on the line from the ego's centre to a road user's."""
    ego, far = users[seat], users[target]
    eye, dx, dy = Box(ego.x, ego.y, 1.0, 0.0, 0.0, 0.0), ego.x - far.x, ego.y - far.y
    for number in range(len(users)):
        one = users[number]
        between = (one.x - ego.x) * dx + (one.y - ego.y) * dy < 0.0
        if one.present and between and number != seat and number != target:
            width = min(one.width, 2 * _HIDING) if one.speed else one.width
            body = Box(
                one.x, one.y, math.cos(one.heading), math.sin(one.heading), one.length, width
            )
            if time_to_contact(eye, body, dx, dy) < 1.0:
                return True
    return False


@helper
def _steer(pieces: Floats, count: int, ego: Record, s: float, offset: float, can: Record) -> float:
    """Return the steering angle for a point close ahead, so that it cuts no corner."""
    s += max(1.0, abs(ego.speed) * max(0.2, 2 * can.dt)) + 4 * abs(offset)
    n = 0
    while n < count - 1 and s > pieces[n + 1, 5]:
        n += 1
    x, y = (
        pieces[n, 0] + (s - pieces[n, 5]) * pieces[n, 2],
        pieces[n, 1] + (s - pieces[n, 5]) * pieces[n, 3],
    )
    ahead, left = into_frame(x - ego.x, y - ego.y, math.cos(ego.heading), math.sin(ego.heading))
    return math.atan(pursue(ahead, left, ego.speed, can))


@kernel
def sight(
    users: Records,
    seats: Ints,
    routes: Floats,
    abilities: Records,
    sightings: Records,
    steering: Floats,
) -> None:
    """Write each row's `SIGHTING` of every road user, and the steering that keeps to its route."""
    pieces = np.zeros((routes.shape[1], 6))
    for row, seat in enumerate(seats):
        ego, count = users[row, seat], _measure(routes[row], pieces)
        if count == 0:
            continue
        own_s, own_offset, _, _ = _project(pieces, count, ego)
        steering[row] = _steer(pieces, count, ego, own_s, own_offset, abilities[0])
        for number in range(users.shape[1]):
            other, out = users[row, number], sightings[row, number]
            if number == seat or not other.present:
                continue
            s, out.offset, cos, sin = _project(pieces, count, other)
            out.ahead, out.left = s - own_s, out.offset - own_offset
            out.reach = (ego.length + other.length * abs(cos) + other.width * abs(sin)) / 2
            breadth = (ego.width + other.length * abs(sin) + other.width * abs(cos)) / 2
            out.gap, out.side_gap = abs(out.ahead) - out.reach, abs(out.left) - breadth
            out.speed, out.acceleration = other.speed * cos, other.acceleration * cos
            out.seen = out.ahead >= 0.0 and not _hidden(users[row], seat, number)
