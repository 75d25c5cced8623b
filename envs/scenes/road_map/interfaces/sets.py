"""The nearest road users and points of lanes, as two tables in the observer's frame."""

import numpy as np

from closecall.envs.core.scene import Feature
from closecall.envs.jit.arrays import Floats, Ints, Record, Records, Singles
from closecall.envs.jit.kernels import helper, kernel
from closecall.envs.physics.geometry import clip, into_frame
from closecall.envs.scenes.road_map.interfaces.pieces import first_from, squared_distance

USERS, USER_RANGE = 16, 128.0  # rows, and m
POINTS, POINT_RANGE = 128, 64.0
_FAR, _FAST, _SIZE, _BOUND = 32.0, 16.0, 4.0, 8.0  # the last is of a scaled size or speed

_POSE = (
    Feature("present", 1.0, 1.0),
    *(Feature(name, _FAR, USER_RANGE) for name in ("ahead", "left")),
    *(Feature(name, 1.0, 1.0) for name in ("cos", "sin")),
)
_WIDTH, _KIND = (Feature(name, _SIZE, _SIZE * _BOUND) for name in ("width", "kind"))
_SPEED = Feature("speed", _FAST, _FAST * _BOUND)
USER_FEATURES = (*_POSE, _SPEED, _WIDTH, _KIND, _WIDTH._replace(name="length"))
POINT_FEATURES = (*_POSE, _SPEED._replace(name="speed_limit"), _WIDTH, _KIND)


@helper
def _write(row: Singles, car: Record, thing: Record, speed: float) -> None:
    ahead, left = into_frame(thing.x - car.x, thing.y - car.y, car.cos, car.sin)
    cos, sin = into_frame(thing.cos, thing.sin, car.cos, car.sin)
    row[0], row[1], row[2], row[3], row[4] = 1.0, ahead / _FAR, left / _FAR, cos, sin
    row[5], row[6] = clip(speed / _FAST, -_BOUND, _BOUND), min(thing.width / _SIZE, _BOUND)
    row[7] = thing.kind / _SIZE


@kernel
def _nearest(squares: Floats, reach: float, most: int) -> Ints:
    """Return where the least of some squared distances within reach are, the least first."""
    within = np.empty(len(squares), np.int64)
    count = 0
    for index in range(len(squares)):
        if squares[index] < reach**2:
            # An insertion sort: few are within reach, and a general sort takes long to compile.
            place, count = count, count + 1
            while place and squares[within[place - 1]] > squares[index]:
                within[place], place = within[place - 1], place - 1
            within[place], count = index, min(count, most)
    return within[:count]


@kernel
def gather(
    first: int,
    end: int,
    vehicles: Records,
    seats: Ints,
    points: Records,
    users: Singles,
    lanes: Singles,
) -> None:
    """Fill the tables of some worlds' seats, nearest first. Rows that are left over stay 0."""
    for world in range(first, end):
        cars = vehicles[world]
        for place, seat in enumerate(seats):
            car, row, squares = cars[seat], world * len(seats) + place, np.empty(len(cars))
            for index, other in enumerate(cars):
                seen = other.present and index != seat
                squares[index] = squared_distance(car, other) if seen else np.inf
            for rank, index in enumerate(_nearest(squares, USER_RANGE, USERS)):
                _write(users[row, rank], car, cars[index], cars[index].speed)
                users[row, rank, 8] = min(cars[index].length / _SIZE, _BOUND)

            low = first_from(points, car.x - POINT_RANGE)
            near = points[low : first_from(points, car.x + POINT_RANGE)]
            squares = np.empty(len(near))
            for index, point in enumerate(near):
                squares[index] = squared_distance(car, point)
            for rank, index in enumerate(_nearest(squares, POINT_RANGE, POINTS)):
                _write(lanes[row, rank], car, near[index], near[index].limit)
