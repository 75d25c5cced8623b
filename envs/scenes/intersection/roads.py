"""The four arms and the routes through them.

Routes are worked out in the frame of their own arm, where the vehicle comes from the south and
keeps left, at x < 0. Arms are numbered anticlockwise, by quarter turns.
"""

import math

import numpy as np

from closecall.envs.jit.arrays import Floats, Record
from closecall.envs.jit.kernels import inner

SOUTH, EAST, NORTH, WEST = range(4)
RIGHT, STRAIGHT, LEFT = -1, 0, 1

ROADS = [
    ("lane_width", "f8"),
    ("junction", "f8"),  # from the centre to the mouth of an arm, where turns begin and end
    ("goal_distance", "f8"),
]


@inner
def rotate(x: float, y: float, quarters: int) -> tuple[float, float]:
    """Turn a point about the centre, without rounding."""
    if quarters & 1:
        x, y = -y, x
    return (-x, -y) if quarters & 2 else (x, y)


@inner
def _radius(turn: int, roads: Record) -> float:
    return float(roads.junction - turn * roads.lane_width / 2)


@inner
def goal_progress(turn: int, roads: Record) -> float:
    """Return the progress at which a route ends. Progress is 0 at the mouth of the first arm."""
    across = 2 * roads.junction if turn == STRAIGHT else _radius(turn, roads) * math.pi / 2
    return float(across + roads.goal_distance - roads.junction)


@inner
def route_pose(arm: int, turn: int, progress: float, roads: Record) -> tuple[float, float, float]:
    """Return the position and heading of a route's centre line."""
    x, y, angle = -roads.lane_width / 2, progress - roads.junction, 0.0
    if turn != STRAIGHT and progress > 0.0:
        radius = _radius(turn, roads)
        angle = min(progress / radius, math.pi / 2)
        beyond = progress - angle * radius
        x = turn * (radius * math.cos(angle) - roads.junction - beyond)
        y = radius * math.sin(angle) - roads.junction
    x, y = rotate(x, y, arm)
    return x, y, (arm + 1) * math.pi / 2 + turn * angle


@inner
def locate(car: Record, roads: Record) -> None:
    """Set a vehicle's progress along its route, its offset to the left, and its heading error."""
    x, y = rotate(car.x, car.y, 4 - car.arm)
    north, angle = y + roads.junction, 0.0
    outward = car.turn * x + roads.junction  # from the centre of the turn
    radius = _radius(car.turn, roads)
    if car.turn == STRAIGHT or north <= 0.0:
        car.progress, car.offset = north, -x - roads.lane_width / 2
    elif outward > 0.0:
        angle = math.atan2(north, outward)
        car.progress = angle * radius
        car.offset = car.turn * (radius - math.sqrt(north**2 + outward**2))
    else:
        angle = math.pi / 2
        car.progress, car.offset = angle * radius - outward, car.turn * (radius - north)
    error = car.heading - (car.arm + 1) * math.pi / 2 - car.turn * angle
    car.heading_error = error - 2 * math.pi * math.floor(error / (2 * math.pi) + 0.5)


def on_every_arm(points: list[tuple[float, float]] | Floats) -> list[Floats]:
    """Return a polyline of the south arm, and its like on the other three."""
    return [np.array([rotate(x, y, arm) for x, y in points]) for arm in range(4)]
