"""What a vehicle at the intersection sees: itself, its route, and the others, nearest first."""

import numpy as np

from closecall.envs.core.scene import Feature
from closecall.envs.jit.arrays import Ints, Records, Singles
from closecall.envs.jit.kernels import kernel
from closecall.envs.physics.geometry import into_frame
from closecall.envs.physics.neighbours import (
    MAX_DISTANCE,
    MAX_SPEED,
    finish,
    neighbour_features,
    numbered,
    sort_others,
    write_neighbour,
)
from closecall.envs.scenes.intersection.roads import goal_progress, route_pose

# Scales are powers of two, so that going back to SI units loses nothing. They do not follow the
# options, so that a trained policy reads a changed scene rightly.
FAR, NEAR, FAST, LONG = 16.0, 2.0, 2.0, 16.0
MAX_TIME = 32.0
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

OTHER = neighbour_features(FAR, FAST)
OWN_SIZE, OTHER_SIZE = len(OWN), len(OTHER)
MIN_OTHERS = 2  # the shipped policies read this many, so there are always places for them


def features(vehicles: int) -> tuple[Feature, ...]:
    """Return the layout of an observation in a scene with this many vehicles."""
    return OWN + numbered(OTHER, max(vehicles - 1, MIN_OTHERS))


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

            at = OWN_SIZE
            for rank in range(sort_others(vehicles[world], index, distances, nearest)):
                write_neighbour(seen, at, car, vehicles[world, nearest[rank]], FAR, FAST)
                at += OTHER_SIZE
            finish(seen, at, bounds)
