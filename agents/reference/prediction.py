"""What an attentive driver expects of the others: that they go on along their lanes."""

import math
from typing import NamedTuple

import numpy as np

from closecall.agents.reference.following import POINTS, offset_from, pose_on, run_on
from closecall.envs.core.world import PEDESTRIAN
from closecall.envs.jit.arrays import Floats, Record, Records
from closecall.envs.jit.kernels import inner
from closecall.envs.maps.lane_index import LaneIndex, beside, segment_under
from closecall.envs.physics.geometry import into_frame

STEPS = 24  # into which the time that a driver looks ahead is cut
DRIFTS = 1.2  # s for which a vehicle is expected to go on moving across its lane
SPEEDS_UP = 1.5  # s for which it is expected to go on gaining speed. Braking lasts until it stands.
EDGING = 0.5  # of the ego's speed, under which a vehicle that crosses is only edging forward
_SHORTEST_PATH = 40.0  # m; a vehicle that stands now may yet come this far

FORECAST = np.dtype(
    [
        ("length", "f8"),
        ("width", "f8"),
        ("follows", "i8"),  # it is behind the ego, in line, and has room to brake
        ("poses", "f8", (STEPS + 1, 5)),  # x, y, cos, sin and speed
        ("path", "f8", (POINTS, 4)),
    ]
)


class Sight(NamedTuple):
    """The road users as the driver saw them `age` seconds ago, and `span` seconds before that."""

    users: Records
    earlier: Records
    span: float
    age: float
    seat: int  # which of them is the ego


@inner
def travel(speed: float, acceleration: float, seconds: float) -> tuple[float, float]:
    """Return how far a vehicle is expected to go in some seconds, and its speed then."""
    slowing = acceleration * speed < 0.0 or (speed == 0.0 and acceleration < 0.0)
    lasts = min(seconds, abs(speed / acceleration) if slowing else SPEEDS_UP)
    later = speed + acceleration * lasts
    return (speed + later) / 2 * lasts + later * (seconds - lasts), later


@inner
def _acceleration(user: Record, before: Record, span: float) -> float:
    """Return how a road user's speed has been changing. One tick's jerk on a pedal is no trend."""
    return float((user.speed - before.speed) / span) if before.present and span > 0.0 else 0.0


@inner
def course(user: Record, before: Record) -> tuple[float, float]:
    """Return the direction in which a road user moves. In a bend that is not its heading."""
    dx, dy = user.x - before.x, user.y - before.y
    moved, turn = math.sqrt(dx**2 + dy**2), user.heading - before.heading
    if not before.present or user.speed <= 0.0 or moved < 0.01 or abs(turn) > 0.5:
        return math.cos(user.heading), math.sin(user.heading)
    return into_frame(dx / moved, dy / moved, math.cos(turn / 2), -math.sin(turn / 2))


@inner
def drift_from(path: Floats, user: Record, before: Record) -> float:
    """Return a road user's speed to the left across its path."""
    cos, sin = course(user, before)
    return float(user.speed * into_frame(cos, sin, path[0, 2], path[0, 3])[1])


@inner
def _lay_lane(index: LaneIndex, user: Record, before: Record, spacing: float, path: Floats) -> None:
    """Write a road user's lane, straight on at every fork. Off any lane, a straight line."""
    (cos, sin), x, y, point, left = course(user, before), user.x, user.y, 0, 0.0
    number = -1 if user.kind == PEDESTRIAN else segment_under(index, x, y, cos, sin)
    if number >= 0:
        left = -beside(index.segments[number], x, y)[0]
    while number >= 0 and point < POINTS:
        segment = index.segments[number]
        cos, sin, left = segment.cos, segment.sin, left + segment.length
        x, y = segment.x + segment.length * cos, segment.y + segment.length * sin
        while point < POINTS and point * spacing <= left:
            back = left - point * spacing
            path[point, 0], path[point, 1], point = x - back * cos, y - back * sin, point + 1
        number = segment.next
    run_on(path, point, spacing, x - left * cos, y - left * sin, cos, sin)


@inner
def in_line(a: Record, b: Record) -> tuple[float, float]:
    """Return how far `b` is ahead of `a`, by centres, and the sideways gap between their bodies.

    The frame is that of their mean heading, in which two vehicles on one arc are in line.
    """
    cos, sin = math.cos(a.heading) + math.cos(b.heading), math.sin(a.heading) + math.sin(b.heading)
    length = math.sqrt(cos**2 + sin**2)
    if length < 1.8:  # over 50° apart
        return 0.0, math.inf
    along, across = into_frame(b.x - a.x, b.y - a.y, cos / length, sin / length)
    return along, abs(across) - (a.width + b.width) / 2


@inner
def predict(
    index: LaneIndex,
    sight: Sight,
    step: float,
    reach: float,
    braking: float,
    trusting: bool,
    forecasts: Records,
) -> int:
    """Write a forecast for each road user who could meet the ego, and return their number.

    Args:
        index: The lanes.
        sight: What the driver saw.
        step: Seconds between a forecast's poses.
        reach: How far the ego can get meanwhile.
        braking: The hardest braking there is.
        trusting: Expect a vehicle that edges toward the ego's way to stop at ease.
        forecasts: Room for them all.
    """
    users, earlier, span, age, seat = sight
    ego, count = users[seat], 0
    for number, user in enumerate(users):
        change = _acceleration(user, earlier[number], span)
        edges = 0.0 < user.speed < EDGING * ego.speed and user.kind != PEDESTRIAN
        if trusting and edges and math.cos(user.heading - ego.heading) < 0.8:
            change = min(change, -0.4 * braking)
        far = abs(travel(user.speed, change, age + STEPS * step)[0]) + user.length
        near = math.hypot(user.x - ego.x, user.y - ego.y) < reach + max(far, _SHORTEST_PATH / 2)
        if number == seat or not user.present or not near:
            continue
        own, spacing = forecasts[count], max(far, _SHORTEST_PATH) / (POINTS - 1)
        count += 1
        _lay_lane(index, user, earlier[number], spacing, own.path)
        offset, drift = offset_from(own.path, user), drift_from(own.path, user, earlier[number])
        cos, sin = math.cos(user.heading), math.sin(user.heading)
        askew = math.atan2(
            sin * own.path[0, 2] - cos * own.path[0, 3], cos * own.path[0, 2] + sin * own.path[0, 3]
        )
        for n in range(STEPS + 1):
            distance, speed = travel(user.speed, change, age + n * step)
            # It straightens up as it goes, and so not while it stands.
            left = math.exp(-abs(distance) / max(abs(user.speed) * DRIFTS, user.length))
            aside = drift / max(abs(user.speed), 0.1) * max(abs(user.speed) * DRIFTS, 1.0)
            x, y, cos, sin = pose_on(own.path, distance / spacing, offset + aside * (1 - left))
            cos, sin = into_frame(cos, sin, math.cos(askew * left), -math.sin(askew * left))
            pose = own.poses[n]
            pose[0], pose[1], pose[2], pose[3], pose[4] = x, y, cos, sin, speed

        ahead, aside = in_line(ego, user)
        room, closing = -ahead - (ego.length + user.length) / 2, max(user.speed - ego.speed, 0.0)
        own.follows = aside < 0.0 and room > 0.0 and closing**2 < 2 * 0.5 * braking * room
        own.length, own.width = user.length, user.width
    return count
