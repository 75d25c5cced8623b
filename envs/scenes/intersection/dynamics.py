"""Kernels that start and step the intersection's worlds."""

import math

import numpy as np

from closecall.envs.core.state import BODY, Status
from closecall.envs.jit.arrays import Floats, Ints, Record, Records, Singles
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.physics.bicycle import LIMITS, drive, halt, place
from closecall.envs.physics.collision import mark_crashes
from closecall.envs.physics.termination import ENDS, apply_termination, ended_by_crash
from closecall.envs.scenes.intersection.roads import ROADS, goal_progress, locate, route_pose

VEHICLE = np.dtype(
    [
        *BODY,
        ("progress", "f8"),  # along the route, from the mouth of the first arm
        ("offset", "f8"),  # to the left of the route's centre line
        ("heading_error", "f8"),
        ("arm", "i4"),
        ("turn", "i4"),
    ]
)

RULES = np.dtype(
    [
        *LIMITS,
        *ROADS,
        ("start_spread", "f8"),
        ("start_gap", "f8"),
        ("start_lead", "f8"),
        ("start_pace", "f8"),
        *ENDS,
        ("progress_reward", "f8"),
        ("offset_penalty", "f8"),
        ("goal_reward", "f8"),
    ]
)

# A start holds one draw an arm, which shifts its whole queue, and then these for each vehicle.
ARMS = 4
ALONG, ACROSS, HEADING, SPEED = range(DRAWS := 4)
JITTER = 1 / 7  # of the gap in a queue
MAX_START_ERROR = 0.05  # rad


@inner
def start_speeds(rules: Record) -> tuple[float, float]:
    """Return a range so narrow that braking always keeps a vehicle off the one ahead."""
    least_gap = rules.start_gap * (1 - 2 * JITTER)
    width = min(rules.start_pace / 2, math.sqrt(-rules.min_acceleration * least_gap))
    return (rules.start_pace - width) / 2, (rules.start_pace + width) / 2


@kernel
def perturb(vehicles: Records, starts: Floats, rules_array: Records) -> None:
    """Move vehicles from their nominal progress to their starts, each within its own lane."""
    rules = rules_array[0]
    least_gap = rules.start_gap * (1 - 2 * JITTER)
    slowest, fastest = start_speeds(rules)
    for world in range(len(vehicles)):
        draws = 2 * starts[world] - 1
        lead = starts[world, ARMS + ALONG] * rules.start_lead
        for index in range(vehicles.shape[1]):
            car, own = vehicles[world, index], draws[ARMS + DRAWS * index :]
            room = (rules.lane_width - car.width) / 2
            shift = draws[car.arm] * rules.start_spread + own[ALONG] * rules.start_gap * JITTER
            shift += lead if index == 1 else -lead if index == 0 else 0.0
            x, y, heading = route_pose(car.arm, car.turn, car.progress + shift, rules)
            offset = own[ACROSS] * room / 3
            error = own[HEADING] * min(
                MAX_START_ERROR, min(room, least_gap) / (car.length + car.width)
            )
            place(
                car,
                x - offset * math.sin(heading),
                y + offset * math.cos(heading),
                heading + error,
                (rules.start_pace + own[SPEED] * (fastest - slowest)) / 2,
            )
            locate(car, rules)


@inner
def _settle(car: Record, step: int, ended: bool, rules: Record) -> float:
    """End the episode of a vehicle that drove this tick, if it is over, and return its reward."""
    before = car.progress
    locate(car, rules)
    reward = rules.progress_reward * (car.progress - before)
    reward -= rules.offset_penalty * abs(car.offset) * rules.dt
    if car.status == Status.DRIVING and car.progress >= goal_progress(car.turn, rules):
        car.status, car.present = Status.GOAL.value, False
        reward += rules.goal_reward
    return float(reward - apply_termination(car, step, ended, rules))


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
    rules = rules_array[0]
    drove = np.empty(vehicles.shape[1], np.bool_)
    for world in range(first, end):
        cars = vehicles[world]
        for index in range(len(cars)):
            drove[index] = cars[index].status == Status.DRIVING
            if drove[index]:
                drive(cars[index], actions[world, index, 0], actions[world, index, 1], rules)
            else:
                halt(cars[index])
        mark_crashes(cars, walls)
        steps[world] += 1
        ended = ended_by_crash(cars, rules)
        for index in range(len(cars)):
            reward = _settle(cars[index], steps[world], ended, rules) if drove[index] else 0.0
            rewards[world, index] = reward
