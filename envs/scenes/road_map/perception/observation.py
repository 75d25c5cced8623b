"""A road user's observation: itself, its route, the lanes beside it, and the nearest others."""

import math

import numpy as np

from closecall.envs.core.scene import Feature
from closecall.envs.jit.arrays import Floats, Ints, Records, Singles
from closecall.envs.jit.kernels import helper, kernel
from closecall.envs.maps.road_map import CLEARANCE
from closecall.envs.physics.geometry import clip, into_frame
from closecall.envs.scenes.road_map.lanes import way_of
from closecall.envs.scenes.road_map.perception import sensing
from closecall.envs.scenes.road_map.perception.occupancy import Occupancy, survey, vacant
from closecall.envs.scenes.road_map.tables import Packed, Road, unpack

NEAREST = 6
SIGHT = 256.0  # m: any distance along the route is cut to this
_ROUTE_POINTS = (10.0, 20.0, 40.0)  # m ahead
_RANGE = 128.0  # m within which others are listed


def _distance(name: str) -> Feature:
    return Feature(name, 64.0, SIGHT)


def _speed(name: str) -> Feature:
    return Feature(name, 16.0, 128.0)


def _beside(side: str) -> list[Feature]:
    gaps = [_distance(f"{side}_room"), _distance(f"{side}_gap"), _speed(f"{side}_leader_speed")]
    return [*gaps, _distance(f"{side}_gap_behind"), _speed(f"{side}_follower_speed")]


def _other(name: str) -> list[Feature]:
    return [
        Feature(f"{name}_present", 1.0, 1.0),
        *(Feature(f"{name}_{part}", 32.0, _RANGE) for part in ("ahead", "left")),
        *(Feature(f"{name}_{part}", 1.0, 1.0) for part in ("cos", "sin")),
        _speed(f"{name}_speed"),
        *(Feature(f"{name}_{part}", 4.0, 32.0) for part in ("length", "width")),
    ]


FEATURES = (
    _speed("speed"),
    Feature("steering", 1.0, 2.0),
    Feature("kind", 4.0, 8.0),
    Feature("offset", 2.0, 16.0),
    Feature("heading_error", 1.0, 4.0),
    Feature("lane_width", 4.0, 16.0),
    Feature("clearance", 4.0, 8.0),
    _speed("speed_limit"),
    Feature("goal_distance", 256.0, 2048.0),
    Feature("change_side", 1.0, 1.0),
    _distance("change_room"),
    Feature("aim_ahead", 16.0, 64.0),
    Feature("aim_left", 4.0, 64.0),
    _speed("pace"),  # from here on, the fields of `Ahead`, and of `Beside` for each side
    _distance("gap"),
    _speed("leader_speed"),
    _distance("line"),
    Feature("light", 2.0, 4.0),
    _distance("gate"),
    Feature("margin", 4.0, sensing.AMPLE),
    _distance("blocked"),
    *_beside("left"),
    *_beside("right"),
    *(
        Feature(f"route_{distance:g}_{part}", 32.0, 64.0)
        for distance in _ROUTE_POINTS
        for part in ("ahead", "left")
    ),
    *(feature for number in range(NEAREST) for feature in _other(f"other_{number}")),
)
SPEED, STEERING, KIND, OFFSET, HEADING_ERROR, LANE_WIDTH, CLEAR, SPEED_LIMIT = range(8)
GOAL_DISTANCE, CHANGE_SIDE, CHANGE_ROOM, AIM_AHEAD, AIM_LEFT, AHEAD = range(8, 14)
LEFT, RIGHT, ROUTE, OTHERS = AHEAD + 8, AHEAD + 13, AHEAD + 18, AHEAD + 24
SCALES = np.array([feature.scale for feature in FEATURES])
_SHRINK, _BOUNDS = 1 / SCALES, np.array([feature.bound for feature in FEATURES])
_PER_OTHER = len(_other(""))


@helper
def _write_own(road: Road, seen: Occupancy, cars: Records, user: int, row: Floats) -> None:
    car = cars[user]
    point, way = road.points[car.point], way_of(road, car.goal, car.lane)
    cos, sin = into_frame(car.cos, car.sin, point.cos, point.sin)
    row[SPEED], row[STEERING], row[KIND], row[OFFSET] = (
        car.speed,
        car.steering,
        car.kind,
        car.offset,
    )
    row[HEADING_ERROR], row[LANE_WIDTH] = math.atan2(sin, cos), 2 * point.half_width
    row[CLEAR], row[SPEED_LIMIT] = car.clearance, road.lanes[car.lane].limit
    row[GOAL_DISTANCE] = way.distance + car.goal_s - car.s
    row[CHANGE_SIDE], row[CHANGE_ROOM] = sensing.change_needed(road, car)
    for number, distance in enumerate((sensing.aim_distance(car), *_ROUTE_POINTS)):
        at = ROUTE + 2 * number - 2 if number else AIM_AHEAD
        row[at], row[at + 1] = sensing.route_point(road, car, distance)
    ahead = sensing.look_ahead(road, seen, cars, user)
    row[AHEAD], row[AHEAD + 1], row[AHEAD + 2], row[AHEAD + 3] = ahead[:4]
    row[AHEAD + 4], row[AHEAD + 5], row[AHEAD + 6], row[AHEAD + 7] = ahead[4:]
    for side, at in ((1, LEFT), (-1, RIGHT)):
        for number, value in enumerate(sensing.look_beside(road, seen, car, user, side)):
            row[at + number] = value


@helper
def _write_others(cars: Records, user: int, row: Floats, nearest: Ints, squares: Floats) -> None:
    car, count = cars[user], 0
    for index in range(len(cars)):
        other = cars[index]
        square = (other.x - car.x) ** 2 + (other.y - car.y) ** 2
        if square >= (squares[NEAREST - 1] if count == NEAREST else _RANGE**2):
            continue
        # A road that climbs is still the same road, so the level counts only close by.
        level = abs(other.z - car.z) < CLEARANCE or 100 * (other.z - car.z) ** 2 < square
        if other.present and index != user and level:
            count = min(count + 1, NEAREST)
            place = count - 1
            while place and squares[place - 1] > square:
                squares[place], nearest[place] = squares[place - 1], nearest[place - 1]
                place -= 1
            squares[place], nearest[place] = square, index
    for place in range(count):
        other, at = cars[nearest[place]], OTHERS + _PER_OTHER * place
        row[at + 1], row[at + 2] = into_frame(other.x - car.x, other.y - car.y, car.cos, car.sin)
        row[at + 3], row[at + 4] = into_frame(other.cos, other.sin, car.cos, car.sin)
        row[at], row[at + 5], row[at + 6], row[at + 7] = 1.0, other.speed, other.length, other.width
    for at in range(OTHERS + _PER_OTHER * count, len(row)):
        row[at] = 0.0


@helper
def _observe_world(
    road: Road, seen: Occupancy, cars: Records, time: float, row: Floats, near: Ints, out: Singles
) -> None:
    survey(road, seen, cars, time, len(out) == 1)
    for user in range(len(out)):
        _write_own(road, seen, cars, user, row)
        _write_others(cars, user, row[: len(SCALES)], near, row[len(SCALES) :])
        for at in range(len(SCALES)):
            out[user, at] = clip(row[at], -_BOUNDS[at], _BOUNDS[at]) * _SHRINK[at]


@kernel
def observe(
    first: int, end: int, vehicles: Records, steps: Ints, dt: float, packed: Packed, out: Singles
) -> None:
    """Write the observations of the first seats of each world, as many as `out` has room for."""
    road = unpack(packed)
    seen = vacant(road, vehicles.shape[1])
    row, near = np.empty(len(SCALES) + NEAREST), np.empty(NEAREST, np.int64)
    for world in range(first, end):
        _observe_world(road, seen, vehicles[world], steps[world] * dt, row, near, out[world])
