"""What a vehicle on the straight road knows: its own motion, its target, and its five sensors."""

import math
from typing import NamedTuple

import numpy as np

from closecall.envs.core.scene import Feature
from closecall.envs.jit.arrays import Floats, Ints, Record, Records, Singles
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.jit.simd import Vector, magnitude, sqrt, take, within
from closecall.envs.physics.geometry import clip, into_frame, wrap
from closecall.envs.physics.neighbours import (
    MAX_DISTANCE,
    MAX_SPEED,
    finish,
    neighbour_features,
    numbered,
    sort_others,
    write_neighbour,
)
from closecall.envs.scenes.straight_road.dynamics import leg

FAR, NEAR, FAST = 32.0, 4.0, 16.0
LOOKAHEAD = 15.0  # m to the target of a vehicle that has passed its whole segment

# A sensor's place and direction on the vehicle, its range, and cos and sin of half its view.
SENSOR = np.dtype([(name, "f8") for name in ("x", "y", "cos", "sin", "range", "edge", "spread")])
SENSORS = ("front", "left", "right", "rear_left", "rear_right")
_COUNT = len(SENSORS)

OWN = (
    Feature("speed", FAST, MAX_SPEED),
    Feature("y", NEAR, MAX_DISTANCE),
    Feature("heading", 1.0, 4.0),
    Feature("to_goal", 4 * FAR, MAX_DISTANCE),
    Feature("target_dx", FAR, MAX_DISTANCE),
    Feature("target_dy", NEAR, MAX_DISTANCE),
    Feature("target_heading", 1.0, 4.0),
    Feature("target_speed", FAST, MAX_SPEED),
)
SPEED, Y, HEADING, TO_GOAL, TARGET_DX, TARGET_DY, TARGET_HEADING, TARGET_SPEED = range(8)
OTHER = (*neighbour_features(FAR, FAST), *(Feature(name, 1.0, 1.0) for name in SENSORS))
BY_FRONT, BY_LEFT, BY_RIGHT, BY_REAR_LEFT, BY_REAR_RIGHT = range(6, 11)
OWN_SIZE, OTHER_SIZE = len(OWN), len(OTHER)

Pose = tuple[float, float, float]


def features(vehicles: int) -> tuple[Feature, ...]:
    return OWN + numbered(OTHER, vehicles - 1)


@inner
def segment(x: float, y: float, heading: float, rules: Record) -> tuple[Pose, Pose, Pose]:
    """Return a waypoint's target path: section 2.3 of the paper.

    It runs `leg_length` along the heading. Where it meets the boundary of the sampling space it
    breaks, and goes on along the boundary in the direction nearest to the heading.
    """
    cos, sin = math.cos(heading), math.sin(heading)
    to_side = (math.copysign(rules.waypoint_side, sin) - y) / sin if sin != 0.0 else math.inf
    to_end = (rules.waypoint_reach - x) / cos
    first = clip(min(to_side, to_end), 0.0, rules.leg_length)
    x2, y2, rest = x + first * cos, y + first * sin, rules.leg_length - first
    if rest == 0.0:
        return (x, y, heading), (x2, y2, heading), (x2, y2, heading)
    if to_side <= to_end:
        return (x, y, heading), (x2, y2, 0.0), (min(x2 + rest, rules.waypoint_reach), y2, 0.0)
    turned = math.copysign(math.pi / 2, sin)
    y3 = clip(y2 + math.copysign(rest, sin), -rules.waypoint_side, rules.waypoint_side)
    return (x, y, heading), (x2, y2, turned), (x2, y3, turned)


@inner
def _target(car: Record, waypoint: Record, rules: Record) -> Pose:
    """Return the first pose of the segment that the vehicle has not all but reached."""
    poses = segment(waypoint[0], waypoint[1], waypoint[2], rules)
    for pose in poses:
        if pose[0] > car.x + car.length / 2:
            return pose
    return car.x + LOOKAHEAD, poses[2][1], 0.0


class _Sensors(NamedTuple):
    """The fields of `SENSOR`, each as a SIMD vector of the five sensors."""

    x: Vector
    y: Vector
    cos: Vector
    sin: Vector
    range: Vector
    edge: Vector
    spread: Vector


@inner
def _in_view(sensors: _Sensors, x: Vector, y: Vector) -> int:
    dx, dy = x - sensors.x, y - sensors.y
    distance, ahead = sqrt(dx * dx + dy * dy), dx * sensors.cos + dy * sensors.sin
    return int((distance <= sensors.range) & (ahead >= distance * sensors.edge))


@inner
def _detecting(sensors: _Sensors, car: Record, other: Record) -> int:
    """Return, as bits, the sensors with a corner of `other` in view, or its point nearest them."""
    x, y = into_frame(other.x - car.x, other.y - car.y, car.cos, car.sin)
    # Nearly always the circle round the vehicle settles it, by lying wholly out of view or in it.
    dx, dy, radius = x - sensors.x, y - sensors.y, (other.length + other.width) / 2
    forward, aside = into_frame(dx, dy, sensors.cos, sensors.sin)
    depth = forward * sensors.spread - magnitude(aside) * sensors.edge  # from the view's edge
    square, narrow, far = dx * dx + dy * dy, sensors.edge >= 0.0, sensors.range + radius
    inside = narrow & (depth > radius) & (square < sensors.range * sensors.range)
    if inside | (square > far * far) | narrow & (depth < -radius) == (1 << _COUNT) - 1:
        return int(inside)
    cos, sin = into_frame(other.cos, other.sin, car.cos, car.sin)
    ahead, side = other.length / 2, other.width / 2
    along, across = into_frame(sensors.x - x, sensors.y - y, cos, sin)
    along, across = within(along, ahead), within(across, side)
    bits = _in_view(sensors, x + along * cos - across * sin, y + along * sin + across * cos)
    for u, v in (ahead, side), (ahead, -side), (-ahead, side), (-ahead, -side):
        bits |= _in_view(sensors, x + u * cos - v * sin, y + u * sin + v * cos)
    return bits


@kernel
def observe(
    first: int,
    end: int,
    vehicles: Records,
    steps: Ints,
    rules_array: Records,
    fields: Floats,
    bounds: Singles,
    out: Singles,
) -> None:
    rules, count = rules_array[0], vehicles.shape[1]
    sensors = _Sensors(
        take(fields[0], 0, _COUNT),
        take(fields[1], 0, _COUNT),
        take(fields[2], 0, _COUNT),
        take(fields[3], 0, _COUNT),
        take(fields[4], 0, _COUNT),
        take(fields[5], 0, _COUNT),
        take(fields[6], 0, _COUNT),
    )
    distances, nearest = np.empty(count), np.empty(count, np.int64)
    for world in range(first, end):
        cars, now = vehicles[world], leg(steps[world], rules)
        for index, car in enumerate(cars):
            seen, waypoint = out[world, index], car.script[now]
            x, y, heading = _target(car, waypoint, rules)
            seen[SPEED], seen[Y] = car.speed / FAST, car.y / NEAR
            seen[HEADING] = wrap(car.heading)
            seen[TO_GOAL] = (car.goal - car.x) / (4 * FAR)
            seen[TARGET_DX], seen[TARGET_DY] = (x - car.x) / FAR, (y - car.y) / NEAR
            seen[TARGET_HEADING], seen[TARGET_SPEED] = heading, waypoint[3] / FAST

            at = OWN_SIZE
            for rank in range(sort_others(cars, index, distances, nearest)):
                other = cars[nearest[rank]]
                detected = _detecting(sensors, car, other)
                for number in range(_COUNT):
                    seen[at + BY_FRONT + number] = detected >> number & 1
                if detected:
                    write_neighbour(seen, at, car, other, FAR, FAST)
                    at += OTHER_SIZE
            finish(seen, at, bounds)
