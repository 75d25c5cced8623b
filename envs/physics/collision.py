"""Find the crashes of a tick, including contact that is over by the tick's end."""

import math
from typing import NamedTuple

from closecall.envs.core.state import Status
from closecall.envs.jit.arrays import Record, Records
from closecall.envs.jit.kernels import inner
from closecall.envs.physics.geometry import Box, box, gap, gap_on_axes, into_frame, time_to_contact

# A turning box is swept in pieces at fixed headings, short enough to be right to this many metres.
TOLERANCE = 0.005


class Sweep(NamedTuple):
    """A box at the end of a tick, and how far it moved and turned to get there."""

    end: Box
    dx: float
    dy: float
    turn: float


@inner
def sweep(car: Record) -> Sweep:
    return Sweep(box(car), car.x - car.last_x, car.y - car.last_y, car.heading - car.last_heading)


@inner
def at_rest(wall: Box) -> Sweep:
    return Sweep(wall, 0.0, 0.0, 0.0)


@inner
def _swing(body: Sweep) -> float:
    """Return a bound on how far turning moved any point of the box."""
    return abs(body.turn) * (body.end.length + body.end.width) / 2


@inner
def _earlier(body: Sweep, back: float, turn_back: float) -> Box:
    """Return the box with these shares of its move and of its turn undone."""
    end = body.end
    cos, sin = math.cos(body.turn * turn_back), math.sin(body.turn * turn_back)
    return Box(
        end.x - body.dx * back,
        end.y - body.dy * back,
        end.cos * cos + end.sin * sin,
        end.sin * cos - end.cos * sin,
        end.length,
        end.width,
    )


@inner
def _touched_on_the_way(a: Sweep, b: Sweep) -> bool:
    pieces = 1 + int((_swing(a) + _swing(b)) / (2 * TOLERANCE))
    for piece in range(pieces):
        back, turn_back = (piece + 1) / pieces, (piece + 0.5) / pieces
        a_then, b_then = _earlier(a, back, turn_back), _earlier(b, back, turn_back)
        if time_to_contact(a_then, b_then, b.dx - a.dx, b.dy - a.dy) <= 1 / pieces:
            return True
    return False


@inner
def touched(a: Sweep, b: Sweep) -> bool:
    """Tell whether two boxes touched at any moment of the tick."""
    travel = abs(b.dx - a.dx) + abs(b.dy - a.dy) + _swing(a) + _swing(b)
    reach = (a.end.length + a.end.width + b.end.length + b.end.width) / 2 + travel
    if (a.end.x - b.end.x) ** 2 + (a.end.y - b.end.y) ** 2 > reach**2:
        return False
    final_gap = gap(a.end, b.end)
    return final_gap <= 0.0 or (final_gap <= travel and _touched_on_the_way(a, b))


@inner
def mark_crashes(cars: Records, walls: Records) -> None:
    """Give each driving vehicle of one world that touched a vehicle or a wall its status."""
    for one in range(len(cars)):
        car = cars[one]
        if not car.present:
            continue
        path = sweep(car)
        for two in range(one + 1, len(cars)):
            other = cars[two]
            if other.present and touched(path, sweep(other)):
                if car.status == Status.DRIVING:
                    car.status, car.struck = Status.COLLISION.value, two
                if other.status == Status.DRIVING:
                    other.status, other.struck = Status.COLLISION.value, one
        if car.status == Status.DRIVING:
            travel = abs(path.dx) + abs(path.dy) + _swing(path)
            reach = (car.length + car.width) / 2 + travel
            for index in range(len(walls)):
                wall = box(walls[index])
                along, across = into_frame(car.x - wall.x, car.y - wall.y, wall.cos, wall.sin)
                if (abs(across) > reach) | (abs(along) > reach + wall.length / 2):
                    continue
                if gap_on_axes(wall, path.end) <= travel and touched(path, at_rest(wall)):
                    car.status = Status.WALL.value
                    break
