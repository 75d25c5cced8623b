"""What a vehicle at the intersection sees: itself, its route, and the others, nearest first."""

import math

import numpy as np

from closecall.envs.arrays import Ints, Records, Singles
from closecall.envs.compiled import kernel
from closecall.envs.geometry import into_frame
from closecall.envs.intersection.roads import goal_progress, route_pose
from closecall.envs.scene import Feature

# Scales are powers of two, so that going back to SI units loses nothing. They do not follow the
# options, so that a trained policy reads a changed scene rightly.
FAR, NEAR, FAST, LONG = 16.0, 2.0, 2.0, 16.0
MAX_DISTANCE, MAX_SPEED, MAX_TIME = 512.0, 64.0, 32.0
LOOKAHEAD = 4.0  # m

OWN = (
    Feature("speed", FAST, MAX_SPEED),
    Feature("offset", NEAR, MAX_DISTANCE),
    Feature("heading_error", 1.0, 4.0),
    Feature("route_x", NEAR, MAX_DISTANCE),
    Feature("route_y", NEAR, MAX_DISTANCE),
    Feature("to_goal", FAR, MAX_DISTANCE),
    Feature("turn", 1.0, 1.0),
    Feature("x", FAR, MAX_DISTANCE),
    Feature("y", FAR, MAX_DISTANCE),
    Feature("cos", 1.0, 1.0),
    Feature("sin", 1.0, 1.0),
    Feature("time", LONG, MAX_TIME),
)
SPEED, OFFSET, HEADING_ERROR, ROUTE_X, ROUTE_Y, TO_GOAL, TURN, X, Y, COS, SIN, TIME = range(12)

OTHER = (
    Feature("present", 1.0, 1.0),
    Feature("x", FAR, MAX_DISTANCE),
    Feature("y", FAR, MAX_DISTANCE),
    Feature("cos", 1.0, 1.0),
    Feature("sin", 1.0, 1.0),
    Feature("speed", FAST, MAX_SPEED),
)
PRESENT, OTHER_X, OTHER_Y, OTHER_COS, OTHER_SIN, OTHER_SPEED = range(6)

OWN_SIZE, OTHER_SIZE = len(OWN), len(OTHER)
MIN_OTHERS = 2  # the shipped policies read this many, so there are always places for them


def features(vehicles: int) -> tuple[Feature, ...]:
    """Return the layout of an observation in a scene with this many vehicles."""
    places = range(1, max(vehicles - 1, MIN_OTHERS) + 1)
    return OWN + tuple(f._replace(name=f"near{n}_{f.name}") for n in places for f in OTHER)


@kernel
def observe(
    first: int,
    end: int,
    vehicles: Records,
    steps: Ints,
    rules_array: Records,
    bounds: Singles,
    out: Singles,
) -> None:
    rules, count = rules_array[0], vehicles.shape[1]
    distances, nearest = np.empty(count), np.empty(count, np.int64)
    for world in range(first, end):
        for index in range(count):
            car, seen = vehicles[world, index], out[world, index]
            x, y, _ = route_pose(car.arm, car.turn, car.progress + LOOKAHEAD, rules)
            x, y = into_frame(x - car.x, y - car.y, car.cos, car.sin)
            seen[SPEED] = car.speed / FAST
            seen[OFFSET], seen[HEADING_ERROR] = car.offset / NEAR, car.heading_error
            seen[ROUTE_X], seen[ROUTE_Y] = x / NEAR, y / NEAR
            seen[TO_GOAL] = (goal_progress(car.turn, rules) - car.progress) / FAR
            seen[TURN] = car.turn
            seen[X], seen[Y], seen[COS], seen[SIN] = car.x / FAR, car.y / FAR, car.cos, car.sin
            seen[TIME] = steps[world] * rules.dt / LONG

            found = 0
            for candidate in range(count):
                other = vehicles[world, candidate]
                if candidate != index and other.present:
                    distance = math.sqrt((other.x - car.x) ** 2 + (other.y - car.y) ** 2)
                    rank = found
                    while rank > 0 and distances[rank - 1] > distance:
                        distances[rank], nearest[rank] = distances[rank - 1], nearest[rank - 1]
                        rank -= 1
                    distances[rank], nearest[rank] = distance, candidate
                    found += 1

            for rank in range(found):
                other, at = vehicles[world, nearest[rank]], OWN_SIZE + OTHER_SIZE * rank
                x, y = into_frame(other.x - car.x, other.y - car.y, car.cos, car.sin)
                cos, sin = into_frame(other.cos, other.sin, car.cos, car.sin)
                seen[at + PRESENT] = 1.0
                seen[at + OTHER_X], seen[at + OTHER_Y] = x / FAR, y / FAR
                seen[at + OTHER_COS], seen[at + OTHER_SIN] = cos, sin
                seen[at + OTHER_SPEED] = other.speed / FAST
            for at in range(OWN_SIZE + OTHER_SIZE * found, len(seen)):
                seen[at] = 0.0
            for at in range(len(seen)):
                seen[at] = min(max(seen[at], -bounds[at]), bounds[at])
