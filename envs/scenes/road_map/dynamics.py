"""A tick on a map: move, keep track of the lanes, find the crashes, and pay the rewards."""

import math

import numpy as np

from closecall.envs.core.state import Status
from closecall.envs.core.world import PARKED, PEDESTRIAN
from closecall.envs.jit.arrays import Floats, Ints, Record, Records, Singles
from closecall.envs.jit.kernels import helper, kernel
from closecall.envs.physics.bicycle import drive, halt
from closecall.envs.physics.geometry import clip
from closecall.envs.physics.termination import apply_termination, ended_by_crash
from closecall.envs.scenes.road_map import tables as t
from closecall.envs.scenes.road_map.contacts import find_contacts
from closecall.envs.scenes.road_map.lanes import lane_under, light_at, project, put_on_lane, way_of
from closecall.envs.scenes.road_map.replaying import replay
from closecall.envs.scenes.road_map.tables import Packed, Road, unpack
from closecall.envs.scenes.road_map.users import NONE

GOAL_REWARD, RED_LIGHT_PENALTY, SPEEDING_PENALTY = 1.0, 1.0, 0.1  # the last for each second
SPEEDING = 1.05  # of the limit
_STANDING = 0.3  # m/s
_AT_THE_LINE = 4.0  # m before a stop sign's line within which a halt counts


@helper
def _drive_with_grip(car: Record, pedal: float, wheel: float, limits: Record) -> None:
    """Drive a tick. The tyres steer with what grip the pedal leaves them, and no more."""
    wheel = clip(wheel, -1.0, 1.0)
    if car.speed == 0.0 and pedal <= 0.0:  # as `drive` would have it, with no trigonometry
        halt(car)
        car.steering = wheel * limits.max_steering
        return
    along = clip(pedal, -1.0, 1.0) * (
        limits.max_acceleration if pedal > 0 else limits.min_acceleration
    )
    spare = max(limits.grip**2 - along**2, (0.2 * limits.grip) ** 2)
    # The tangent of a steering angle is under twice the angle, so most need no closer look.
    if (2 * wheel * limits.max_steering * car.speed**2 / limits.wheelbase) ** 2 > spare:
        sin_slip = min(math.sqrt(spare) / car.speed**2 * limits.wheelbase / 2, 0.99)
        most = math.atan(2 * sin_slip / math.sqrt(1 - sin_slip**2)) / limits.max_steering
        wheel = clip(wheel, -most, most)
    drive(car, pedal, wheel, limits)


@helper
def _pass_lines(road: Road, car: Record, gone: float, time: float) -> None:
    """Count a red light whose line its front crossed in the last `gone` metres, and note a halt."""
    index, base = car.lane, -car.s - car.length / 2
    while index != NONE and base < _AT_THE_LINE:
        lane = road.lanes[index]
        for number in range(lane.first_zone, lane.end_zone):
            zone = road.zones[number]
            if zone.line == t.SIGNAL_LINE and -gone <= base + zone.start < 0.0:
                car.red_lights += light_at(road, zone, time) == t.RED
            elif zone.line == t.STOP_LINE and 0.0 <= base + zone.start < _AT_THE_LINE:
                car.halted_at = number if car.speed < _STANDING else car.halted_at
        base += lane.length
        index = way_of(road, car.goal, index).next


@helper
def _follow_lane(road: Road, car: Record, dt: float) -> float:
    """Update a road user's place on its route after a move, and return how far along it got."""
    s, offset, walks = car.s, car.offset, car.kind == PEDESTRIAN
    put_on_lane(road, car, car.lane, s + car.speed * dt)
    gone, car.drift = car.s - s, (car.offset - offset) / dt
    for _ in range(16):
        way, left = way_of(road, car.goal, car.lane), road.lanes[car.lane].length - car.s
        if way.arrives and car.s >= car.goal_s:
            car.status = Status.GOAL.value
        if left > 1.0 or way.next == NONE or (walks and abs(car.offset) > 2.0):
            break
        # Whoever cuts a sharp corner is on the next lane before it has reached this one's end.
        if left > 0.0 and not walks and project(road, way.next, 0.0, car.x, car.y)[0] < 0.2:
            break
        car.previous = car.lane
        put_on_lane(road, car, way.next, -left)
    return float(gone)


@helper
def _stay_on_map(road: Road, car: Record) -> None:
    """Find the lane of one that is out of its own, or end its episode if it has left the road."""
    lane, half_width = road.lanes[car.lane], road.points[car.point].half_width
    if car.s > lane.length + (car.kind == PEDESTRIAN) and lane.is_exit and car.pose == NONE:
        if car.status == Status.DRIVING:  # the wrong way out is no arrival for one with a goal
            car.status = Status.GOAL.value if math.isinf(car.goal_s) else Status.ENDED.value
        return
    if car.kind >= PEDESTRIAN or (abs(car.offset) <= half_width and -2 < car.s < lane.length + 1):
        return
    beside = lane.left if car.offset > 0.0 else lane.right
    if beside != NONE:
        guess = car.s * road.lanes[beside].length / lane.length
        s, offset, at = project(road, beside, guess, car.x, car.y)
        if abs(offset) <= road.points[at].half_width and -1 < s < road.lanes[beside].length + 1:
            put_on_lane(road, car, beside, s)
            car.previous = road.lanes[beside].before
            return
    paved, under, s = lane_under(road, car, False)
    astray = abs(car.offset) > max(half_width, 1.5) + 0.75 or not -2 < car.s < lane.length + 1
    if under != NONE and under != car.lane and astray:
        put_on_lane(road, car, under, s)
        car.previous = NONE
    # The first metre from a centre line is always road, as where a lane opens from nothing.
    elif not paved and (astray or abs(car.offset) > 1.0) and car.pose == NONE:
        car.status = Status.WALL.value if car.status == Status.DRIVING else car.status


@helper
def _advance(road: Road, car: Record, time: float, dt: float) -> float:
    """Keep the books of a road user that has moved, and return its reward."""
    red_lights, progress = car.red_lights, car.progress
    gone = _follow_lane(road, car, dt)
    _pass_lines(road, car, gone, time + car.clock)
    _stay_on_map(road, car)
    if math.isinf(car.goal_s) or not math.isinf(way_of(road, car.goal, car.lane).distance):
        car.progress = min(progress + gone, car.trip)
    reward = (car.progress - progress) / car.trip
    if car.speed > SPEEDING * road.lanes[car.lane].limit:
        car.speeding += dt
        reward -= SPEEDING_PENALTY * dt
    return float(reward - RED_LIGHT_PENALTY * (car.red_lights - red_lights))


@helper
def _tick(
    road: Road,
    cars: Records,
    step: int,
    actions: Singles,
    rules: Records,
    scratch: Floats,
    rewards: Floats,
) -> None:
    dt, drove = rules[0].dt, scratch[2]
    for user in range(len(cars)):
        car = cars[user]
        rewards[user], drove[user] = 0.0, car.status == Status.DRIVING
        if car.status != Status.DRIVING or car.kind == PARKED:
            halt(car)
            car.drift = 0.0
            if (
                user
                and car.waited > rules[0].wreck_seconds
                and Status.GOAL < car.status <= Status.WALL
            ):
                car.present = False
        elif car.pose == NONE:
            _drive_with_grip(car, actions[user, 0], actions[user, 1], rules[car.kind])
    for user in range(len(cars)):
        car = cars[user]
        if drove[user] and car.pose != NONE:
            replay(road, cars, user, step, dt)
        if drove[user] and car.present and car.kind != PARKED:
            rewards[user] = _advance(road, car, step * dt, dt)
        car.waited = car.waited + dt if car.speed < _STANDING else 0.0
    find_contacts(cars, scratch[0], scratch[1])
    ended = rules[0].crash_ends_all == 1 and ended_by_crash(cars, rules[0])
    for user in range(len(cars)):
        car = cars[user]
        if drove[user]:
            if car.status == Status.GOAL or car.status == Status.ENDED:
                car.present = False
            # Were it paid in full at any time, a blind crawl would be nearly the best policy.
            time_left = max(1 - step / rules[0].max_steps, 0.0)
            rewards[user] += GOAL_REWARD * time_left * (car.status == Status.GOAL)
            rewards[user] -= apply_termination(car, step, ended, rules[0])


@kernel
def move(
    first: int,
    end: int,
    vehicles: Records,
    steps: Ints,
    actions: Singles,
    rules: Records,
    packed: Packed,
    rewards: Floats,
) -> None:
    """Advance some worlds by a tick. `rules` has a record for each kind of road user."""
    road, scratch = unpack(packed), np.empty((3, vehicles.shape[1]))
    for world in range(first, end):
        steps[world] += 1
        _tick(road, vehicles[world], steps[world], actions[world], rules, scratch, rewards[world])
