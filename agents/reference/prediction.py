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
TREND = 1.5  # s for which it is expected to go on changing speed
STOPS = 4.0  # s; braking that ends in a stand this soon, or ahead of the ego, is expected to last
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
def _travel(speed: float, change: float, lasts: float, seconds: float) -> tuple[float, float]:
    """Return the distance and the speed after some seconds, if an acceleration lasts so long."""
    slowing = change * speed < 0.0 or (speed == 0.0 and change < 0.0)
    lasts = min(seconds, lasts, abs(speed / change) if slowing else math.inf)
    later = speed + change * lasts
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
    wary: bool,
    forecasts: Records,
) -> int:
    """Write forecasts for the road users who could meet the ego, and return their number.

    Args:
        index: The lanes.
        sight: What the driver saw.
        step: Seconds between a forecast's poses.
        reach: How far the ego can get meanwhile.
        braking: The hardest braking there is.
        wary: Give a crossing vehicle that brakes two forecasts: it stops, or it lets go.
        forecasts: Room for two of each.
    """
    ego, count = sight.users[sight.seat], 0
    for number, user in enumerate(sight.users):
        before = sight.earlier[number]
        change = _acceleration(user, before, sight.span)
        fastest = abs(user.speed) + max(change, 0.0) * TREND
        far = max(fastest * (sight.age + STEPS * step) + user.length, _SHORTEST_PATH)
        if number == sight.seat or not user.present:
            continue
        if math.hypot(user.x - ego.x, user.y - ego.y) > reach + far:
            continue
        crosses = math.cos(user.heading - ego.heading) < 0.8 and user.speed > 0.0
        stops = change < 0.0 and (not crosses or user.speed < -change * STOPS or wary)
        ahead, aside = in_line(ego, user)
        room, closing = -ahead - (ego.length + user.length) / 2, max(user.speed - ego.speed, 0.0)
        for _ in range(2 if wary and crosses and change < 0.0 else 1):
            own, spacing = forecasts[count], far / (POINTS - 1)
            own.follows = aside < 0.0 and room > 0.0 and closing**2 < 2 * 0.5 * braking * room
            own.length, own.width = user.length, user.width
            _lay_lane(index, user, before, spacing, own.path)
            _go_along(
                own, spacing, user, before, change, math.inf if stops else TREND, sight.age, step
            )
            count, change = count + 1, 0.0
    return count


@inner
def _go_along(
    own: Record,
    spacing: float,
    user: Record,
    before: Record,
    change: float,
    lasts: float,
    age: float,
    step: float,
) -> None:
    """Write a forecast's poses. The road user straightens up by the metre, not the second."""
    offset, speed = offset_from(own.path, user), abs(user.speed)
    aside = drift_from(own.path, user, before) / max(speed, 0.1) * max(speed * DRIFTS, 1.0)
    cos, sin = into_frame(
        math.cos(user.heading), math.sin(user.heading), own.path[0, 2], own.path[0, 3]
    )
    askew = math.atan2(sin, cos)
    for n, pose in enumerate(own.poses):
        distance, pose[4] = _travel(user.speed, change, lasts, age + n * step)
        left = math.exp(-abs(distance) / max(speed * DRIFTS, user.length))
        pose[0], pose[1], cos, sin = pose_on(
            own.path, distance / spacing, offset + aside * (1 - left)
        )
        pose[2], pose[3] = into_frame(cos, sin, math.cos(askew * left), -math.sin(askew * left))
