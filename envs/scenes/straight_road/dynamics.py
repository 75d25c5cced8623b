"""Kernels that step the straight road's worlds. The road runs along x."""

import math

import numpy as np

from closecall.envs.core.state import BODY, Status
from closecall.envs.jit.arrays import Floats, Ints, Record, Records, Singles
from closecall.envs.jit.intrinsics import copy
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.physics.bicycle import LIMITS, drive, halt, place
from closecall.envs.physics.collision import mark_crashes
from closecall.envs.physics.geometry import clip
from closecall.envs.physics.termination import ENDS, apply_termination, ended_by_crash

LEGS = 15  # waypoints in a script, each of which is the target for `leg_steps` ticks
WAY_X, WAY_Y, WAY_HEADING, WAY_SPEED = range(4)
START_GAP, START_BRAKING = 4.0, 3.0  # m and m/s²; what -v1 leaves a follower at the start

VEHICLE = np.dtype([*BODY, ("goal", "f8"), ("script", "f8", (LEGS, 4))])
RULES = np.dtype(
    [
        *LIMITS,
        *ENDS,
        ("leg_steps", "i8"),
        *((name, "f8") for name in ("leg_length", "waypoint_reach", "waypoint_side")),
        *((name, "f8") for name in ("max_lateral_acceleration", "progress_reward")),
        *((name, "f8") for name in ("offset_penalty", "goal_reward")),
        *((name, "f8") for name in ("edge", "car_length", "car_width")),
    ]
)


@inner
def steering_limit(speed: float, rules: Record) -> float:
    """Return the steering angle of a full wheel: at speed, the one at which tyres still grip."""
    grip = math.atan2(rules.wheelbase * rules.max_lateral_acceleration, speed**2)
    return float(min(rules.max_steering, grip))


@kernel
def line_up(first: int, end: int, vehicles: Records, blank: Records, poses: Floats) -> None:
    """Place vehicles at rows of (x, y, heading, speed). One that would overlap moves back."""
    for world in range(first, end):
        cars = vehicles[world]
        copy(blank, cars, len(cars))
        for index in range(len(cars) - 1, -1, -1):
            x, y, heading, speed = poses[world, index]
            for other in cars[index + 1 :] if index else cars[:0]:
                if abs(x - other.x) < other.length + 0.5 and abs(y - other.y) < other.width + 0.2:
                    x = other.x - other.length - 1.0
            place(cars[index], x, y, heading, speed)
            for number in range(LEGS if index else 0):
                cars[index].script[number, WAY_Y] = y


@kernel
def space_out(
    first: int, end: int, vehicles: Records, orders: Ints, lane: float, middle: float
) -> None:
    """Move back and slow down each agent that starts too close behind another vehicle.

    `orders` lists each world's vehicles from front to back. Lanes are `lane` wide, and y = 0 is
    `middle` lanes to the left of the first one's centre.
    """
    for world in range(first, end):
        cars = vehicles[world]
        order = orders[world]
        for rank, index in enumerate(order):
            car = cars[index]
            for ahead in order[: rank if index else 0]:
                other = cars[ahead]
                shared = np.rint(car.y / lane + middle) == np.rint(other.y / lane + middle)
                if shared or abs(car.y - other.y) < car.width + 0.7:
                    car.x = car.last_x = min(car.x, other.x - car.length - START_GAP)
                    room = other.x - car.x - car.length - START_GAP
                    car.speed = min(
                        car.speed, math.sqrt(other.speed**2 + START_BRAKING * max(room, 0.0))
                    )


@kernel
def scale_scripts(first: int, end: int, shares: Floats, space: Floats, scripts: Floats) -> None:
    """Turn waypoints in the unit cube into those between the two corners of `space`."""
    for world in range(first, end):
        for agent, number, n in np.ndindex(scripts.shape[1], LEGS, 4):
            low, high = space[0, n], space[1, n]
            scripts[world, agent, number, n] = low + (high - low) * shares[world, agent, number, n]


@inner
def leg(step: int, rules: Record) -> int:
    return int(min(step // rules.leg_steps, LEGS - 1))


@kernel
def move(
    first: int,
    end: int,
    vehicles: Records,
    steps: Ints,
    actions: Singles,
    rules_array: Records,
    walls: Records,
    rewards: Floats,
) -> None:
    """`rules_array` holds the ego's rules, and then those of the others."""
    rules = rules_array[0]
    drove = np.empty(vehicles.shape[1], np.bool_)
    for world in range(first, end):
        cars, now = vehicles[world], leg(steps[world], rules)
        for index, car in enumerate(cars):
            drove[index] = car.status == Status.DRIVING
            if drove[index]:
                share = steering_limit(car.speed, rules) / rules.max_steering
                wheel = clip(actions[world, index, 1], -1.0, 1.0) * share
                drive(car, actions[world, index, 0], wheel, rules_array[min(index, 1)])
            else:
                halt(car)
        mark_crashes(cars, walls)
        steps[world] += 1

        ended = ended_by_crash(cars, rules)
        for index, car in enumerate(cars):
            rewards[world, index] = 0.0
            if not drove[index]:
                continue
            reward = rules.progress_reward * (car.x - car.last_x)
            reward -= rules.offset_penalty * abs(car.y - car.script[now, WAY_Y]) * rules.dt
            if car.status == Status.DRIVING and car.x >= car.goal:
                car.status, car.present = Status.GOAL.value, False
                reward += rules.goal_reward
            rewards[world, index] = reward - apply_termination(car, steps[world], ended, rules)
