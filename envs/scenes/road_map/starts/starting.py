"""Where everybody starts: the ego on one of its trips, and the others on spots round it."""

import math
from typing import NamedTuple

import numpy as np

from closecall.envs.core.state import NOBODY, Status
from closecall.envs.core.world import CAR, CYCLIST, PARKED, PEDESTRIAN, TRUCK
from closecall.envs.jit.arrays import Floats, Ints, Record, Records
from closecall.envs.jit.kernels import helper, kernel
from closecall.envs.jit.rng import child, uniform
from closecall.envs.physics.bicycle import place
from closecall.envs.physics.geometry import into_frame
from closecall.envs.scenes.road_map import tables as t
from closecall.envs.scenes.road_map.contacts import CLEAR
from closecall.envs.scenes.road_map.lanes import place_at, point_at, put_on_lane, way_of
from closecall.envs.scenes.road_map.layout.spots import SPACING
from closecall.envs.scenes.road_map.perception.occupancy import Occupancy, survey, vacant
from closecall.envs.scenes.road_map.perception.sensing import change_needed, leader, pace_of
from closecall.envs.scenes.road_map.tables import FAR, Packed, Road, unpack
from closecall.envs.scenes.road_map.users import LENGTHS, MISTAKES, NONE, WIDTHS

# The entries of a start. A share of road users for each mistake follows them.
TRIP, EGO_SPEED, DENSITY, CLOCK, PLACEMENT, PRONE = range(6)
START_SIZE = PRONE + len(MISTAKES)
SLOWEST_START = 0.6  # of the speed that is safe
CLOCK_SPAN = 120.0  # s

_BRAKING, _HEADWAY = 2.0, 1.0  # m/s² and s with which everybody can deal with what is ahead
_TOWN_LIMIT = 14.0  # m/s up to which cyclists share a lane with cars
_USES = np.array([t.DRIVEN, t.DRIVEN, t.DRIVEN, t.CYCLED, t.WALKED, t.PAVED])  # by kind


class Cast(NamedTuple):
    """What a scene's starts are drawn from.

    Attributes:
        trips: A `VEHICLE` for each trip, with its lane, `s`, goal and length.
        spots: Where others may start.
        near: For each trip and use of a lane, the numbers of some spots, and then NONE.
        goals: The rows of the ways from which the others choose.
        mix: The shares of the kinds, added up.
        fewest: The least number of road users.
        most: The greatest.
        prone: The share of road users that is prone to a mistake, at the top of its axis.
    """

    trips: Records
    spots: Records
    near: Ints
    goals: Ints
    mix: Floats
    fewest: int
    most: int
    prone: float


def blank(shape: tuple[int, ...], layout: np.dtype[np.void]) -> Records:
    """Return seats that nobody is in."""
    row = np.zeros(shape[-1], layout)
    row["struck"], row["status"], row["order"] = NOBODY, Status.ENDED, np.arange(shape[-1])
    row["previous"] = row["halted_at"] = row["pose"] = NONE
    row["cos"], row["goal_s"], row["clearance"], row["trip"] = 1.0, math.inf, CLEAR, FAR
    row["length"], row["width"], row["reacts"] = 4.5, 1.8, True
    return np.tile(row.view(np.uint8), (*shape[:-1], 1)).view(layout)


@helper
def _put(road: Road, car: Record, lane: int, s: float, offset: float) -> None:
    x, y = place_at(road, lane, s, offset)
    point = road.points[point_at(road.lanes[lane], s)]
    place(car, x, y, math.atan2(point.sin, point.cos), 0.0)
    put_on_lane(road, car, lane, s)
    car.status, car.present = Status.DRIVING.value, True


@helper
def _choose_goal(road: Road, goals: Ints, lane: int, draw: float) -> int:
    """Return a goal that can be reached from a lane, if there is any."""
    count = 0
    for goal in goals:
        count += way_of(road, goal, lane).distance < math.inf
    left = int(draw * count)
    for goal in goals:
        if way_of(road, goal, lane).distance < math.inf:
            if left == 0:
                return int(goal)
            left -= 1
    return int(goals[int(draw * len(goals))])


@helper
def _suits_a_truck(road: Road, goal: int, first: int) -> bool:
    for changes in (True, False):  # it may miss a lane change
        index = first
        for _ in range(24):
            lane, way = road.lanes[index], way_of(road, goal, index)
            if lane.tight:
                return False
            index = (
                (lane.left if way.side > 0 else lane.right) if changes and way.side else way.next
            )
            if index == NONE:
                break
    return True


@helper
def _seat(road: Road, car: Record, kind: int, spot: Record, key: np.uint64) -> None:
    lane = road.lanes[spot.lane]
    too_fast = lane.use == t.DRIVEN and lane.limit > _TOWN_LIMIT
    if (kind == CYCLIST and too_fast) or (
        kind == TRUCK and not _suits_a_truck(road, car.goal, spot.lane)
    ):
        kind = CAR
    size = uniform(key, 3)
    car.kind, car.length = kind, LENGTHS[kind, 0] + size * (LENGTHS[kind, 1] - LENGTHS[kind, 0])
    car.width = WIDTHS[kind, 0] + size * (WIDTHS[kind, 1] - WIDTHS[kind, 0])
    play = max(SPACING - car.length - 3.0, 0.0) if lane.use == t.DRIVEN else 0.4
    _put(road, car, spot.lane, spot.s + (uniform(key, 4) - 0.5) * play, 0.0)


@helper
def _populate(
    road: Road, cast: Cast, start: Floats, key: np.uint64, cars: Records, free: Ints, left: Ints
) -> None:
    trip = min(int(start[TRIP] * len(cast.trips)), len(cast.trips) - 1)
    ego, plan = cars[0], cast.trips[trip]
    ego.goal, ego.goal_s = plan.goal, plan.goal_s
    _put(road, ego, plan.lane, plan.s, 0.0)
    for use in range(len(left)):
        left[use] = 0
        for number in cast.near[trip, use]:
            if number != NONE:
                spot = cast.spots[number]
                along, across = into_frame(spot.x - ego.x, spot.y - ego.y, ego.cos, ego.sin)
                if abs(across) > 2.2 or abs(along) > max(SPACING, road.lanes[ego.lane].limit) - 0.1:
                    free[use, left[use]] = number
                    left[use] += 1
    vacancies = left[t.DRIVEN] // 2  # a small map is never filled to more than half
    count = min(cast.fewest + int(start[DENSITY] * (cast.most - cast.fewest + 1)), cast.most)
    for user in range(len(cars)):
        car, own = cars[user], child(key, user)
        car.clock, car.trip = start[CLOCK] * CLOCK_SPAN, plan.trip
        if not 0 < user < count:
            continue
        kind, draw = CAR, uniform(own, 0)
        while kind < PARKED and draw >= cast.mix[kind]:
            kind += 1
        use = _USES[kind]
        if left[use] == 0:
            kind, use = CYCLIST if kind == CYCLIST else CAR, t.DRIVEN
        if use == t.DRIVEN and left[use] <= vacancies:
            continue
        pick = int(uniform(own, 1) * left[use])
        left[use] -= 1
        spot, free[use, pick] = cast.spots[free[use, pick]], free[use, left[use]]
        car.goal = _choose_goal(road, cast.goals, spot.lane, uniform(own, 2))
        _seat(road, car, kind, spot, own)
        for mistake in range(len(MISTAKES)):
            if uniform(own, 8 + mistake) < cast.prone * start[PRONE + mistake]:
                car.prone_to |= 1 << mistake


@helper
def _set_speeds(
    road: Road, seen: Occupancy, cars: Records, rules: Records, share: float, key: np.uint64
) -> None:
    """Give everybody a speed from which gentle braking copes with all that lies ahead."""
    for user in range(len(cars)):
        car = cars[user]
        if car.present:
            car.speed = min(road.points[car.point].pace, rules[car.kind].max_speed)
    for sweep in range(len(cars)):
        survey(road, seen, cars, 0.0, False)
        settled = sweep > 0
        for user in range(len(cars)):
            car, outlook = cars[user], seen.outlooks[user]
            if not car.present:
                continue
            speed = car.speed
            if sweep == 0:
                room = min(outlook.line, change_needed(road, car)[1] - 10.0)
                if outlook.end > outlook.first:
                    room = min(room, seen.entries[outlook.first].gate)
                speed = min(
                    speed, pace_of(road, car), math.sqrt(2 * _BRAKING * max(room - 2.0, 0.0))
                )
                speed *= 0.8 + 0.2 * uniform(child(key, user), 5) if user else share
            if car.kind < PEDESTRIAN:
                gap, ahead = leader(road, seen, car, user, car.lane, car.s, 0.0)
                gap = max(gap - 2.0, 0.0)
                speed = min(speed, gap / _HEADWAY, math.sqrt(ahead**2 + _BRAKING * gap))
            settled &= speed > car.speed - 0.5
            car.speed = speed
        if settled:
            break


@kernel
def reset(
    first: int,
    end: int,
    starts: Floats,
    cast: Cast,
    rules: Records,
    packed: Packed,
    vehicles: Records,
) -> None:
    """Fill the blank seats of some worlds."""
    road = unpack(packed)
    seen = vacant(road, vehicles.shape[1])
    free, left = np.empty_like(cast.near[0]), np.empty(cast.near.shape[1], np.int64)
    for world in range(first, end):
        start, cars = starts[world], vehicles[world]
        key = np.uint64(start[PLACEMENT] * 2.0**53)
        _populate(road, cast, start, key, cars, free, left)
        share = SLOWEST_START + (1 - SLOWEST_START) * start[EGO_SPEED]
        _set_speeds(road, seen, cars, rules, share, key)
