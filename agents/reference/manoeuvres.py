"""Think a manoeuvre through: drive it in the mind, among the others as they are expected to go."""

import math
from typing import NamedTuple

from closecall.agents.reference.following import POINTS, lookahead, pose_on, pursue
from closecall.agents.reference.prediction import STEPS
from closecall.envs.jit.arrays import Floats, Record, Records
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.maps.lane_index import LaneIndex, off_road
from closecall.envs.physics.geometry import Box, clip, into_frame, time_to_contact

# What a manoeuvre's troubles cost. The choice among trouble-free ones costs less than any.
CRASH, RED_LIGHT, TOO_NEAR, IN_THE_WAY, STARTLING = 1_000.0, 200.0, 40.0, 30.0, 15.0
CRUISE = math.inf  # as an acceleration: whatever reaches the speed for the road
HEADWAY, CROSSING_GAP = 1.2, 0.8  # s kept to a vehicle ahead, and from one that crosses
_CLEARANCE = 0.1  # m that count as contact


class Situation(NamedTuple):
    """The ego's route and its surroundings, as the driver has them in mind."""

    path: Floats
    speeds: Floats  # for the road, at each point of the path
    spacing: float  # m between those
    goal: float  # m along the path
    red_light: float  # likewise, or infinity
    step: float  # s between the poses of the forecasts
    forecasts: Records


class Manoeuvre(NamedTuple):
    """Until `switch` seconds from now one thing, and then another.

    Offsets are metres to the left of the route. The first moves by `drift` each second.
    """

    acceleration: float
    offset: float
    drift: float
    switch: float
    later_acceleration: float
    later_offset: float


@inner
def acceleration_for(wish: float, speed: float, for_the_road: float, can: Record) -> float:
    """Return the acceleration of a wish, which may be `CRUISE`."""
    if wish != CRUISE:
        return wish
    return clip((for_the_road - speed) / 0.7, -0.6 * can.braking, min(can.acceleration, 2.0))


@inner
def _meets(a: Box, a_before: Box, b: Box, b_before: Floats) -> bool:
    """Tell whether two boxes touched on their ways from where they were."""
    dx, dy = b_before[0] - b.x - a_before.x + a.x, b_before[1] - b.y - a_before.y + a.y
    return time_to_contact(a, b, dx, dy) <= 1.0


@inner
def _stretched(body: Box, front: float, back: float, side: float) -> Box:
    shift = (front - back) / 2
    x, y = body.x + shift * body.cos, body.y + shift * body.sin
    return Box(x, y, body.cos, body.sin, body.length + front + back, body.width + 2 * side)


@inner
def _too_near(ego: Box, speed: float, other: Box, other_speed: float) -> bool:
    if ego.cos * other.cos + ego.sin * other.sin > 0.8:
        ego, other = (
            _stretched(ego, 1.5 + HEADWAY * speed, 0.0, 0.3),
            _stretched(other, 0.5 * other_speed, 0.0, 0.0),
        )
    else:
        room = CROSSING_GAP * abs(other_speed)
        ego, other = _stretched(ego, 1.0, 0.3, 0.2), _stretched(other, room + 0.5, room / 2, 0.1)
    return time_to_contact(ego, other, 0.0, 0.0) == 0.0


@inner
def _off_road(index: LaneIndex, body: Box) -> float:
    """Return how far the body's worst corner is off the road."""
    worst = 0.0
    for ahead in (body.length / 2, -body.length / 2):
        for left in (body.width / 2 + _CLEARANCE, -body.width / 2 - _CLEARANCE):
            x, y = into_frame(ahead, left, body.cos, -body.sin)
            worst = max(worst, off_road(index, body.x + x, body.y + y))
    return worst


@inner
def _in_the_way(ego: Box, forecasts: Records) -> bool:
    """Tell whether the ego stands in the path of a vehicle that does not go its way."""
    for other in forecasts:
        for point in range(0, POINTS, 3):
            x, y, cos, sin = pose_on(other.path, float(point), 0.0)
            if (
                abs(x - ego.x) + abs(y - ego.y) < 2 * ego.length
                and cos * ego.cos + sin * ego.sin < 0.8
            ):
                lane = Box(x, y, cos, sin, 2.0, other.width + 0.4)
                if time_to_contact(ego, lane, 0.0, 0.0) == 0.0:
                    return True
    return False


@kernel
def think_through(
    plan: Manoeuvre, user: Record, now: Situation, index: LaneIndex, can: Record, margins: bool
) -> tuple[float, float]:
    """Return what a manoeuvre's troubles cost, and in how many seconds the first grave one comes.

    Without `margins`, only a crash, leaving the road and a red light are troubles.
    """
    path, step, heading, speed = now.path, now.step, user.heading, max(user.speed, 0.0)
    size = user.length + 2 * _CLEARANCE, user.width + 2 * _CLEARANCE
    body = Box(user.x, user.y, math.cos(heading), math.sin(heading), size[0], size[1])
    bare = Box(body.x, body.y, body.cos, body.sin, user.length, user.width)
    allowed = _off_road(index, bare) if can.steers else 0.0  # it may come back from where it is
    along, cost, grave, near, startled = 0.0, 0.0, math.inf, 0.0, False
    for n in range(1, STEPS + 1):
        time, before = n * step, body
        first = clip(
            (plan.switch - time) / step + 1, 0.0, 1.0
        )  # the first part's share of the step
        for_the_road = now.speeds[min(int((along + speed * 0.7) / now.spacing), POINTS - 1)]
        change = first * acceleration_for(plan.acceleration, speed, for_the_road, can)
        change += (1 - first) * acceleration_for(plan.later_acceleration, speed, for_the_road, can)
        later = clip(speed + change * step, 0.0, max(can.max_speed, speed))
        distance, speed = (speed + later) / 2 * step, later

        if can.steers:
            ahead = lookahead(speed)
            drifted = plan.offset + plan.drift * (time - step + ahead / max(speed, 1.0))
            offset = drifted if first > 0.5 else plan.later_offset
            x, y, _, _ = pose_on(path, (along + ahead) / now.spacing, offset)
            x, y = into_frame(x - body.x, y - body.y, body.cos, body.sin)
            slip = math.atan(pursue(x, y, speed, can) / 2)
            turn = 2 * math.sin(slip) / can.wheelbase * distance
            x = body.x + distance * math.cos(heading + slip + turn / 2)
            y = body.y + distance * math.sin(heading + slip + turn / 2)
            heading += turn
            body = Box(x, y, math.cos(heading), math.sin(heading), size[0], size[1])
            on_x, on_y, cos, sin = pose_on(path, (along + distance) / now.spacing, 0.0)
            along = max(along + distance + into_frame(x - on_x, y - on_y, cos, sin)[0], 0.0)
        else:
            along += distance
            x, y, cos, sin = pose_on(path, along / now.spacing, 0.0)
            body = Box(x, y, cos, sin, size[0], size[1])

        soon = 2 - n / STEPS
        for other in now.forecasts:
            pose = other.poses[n]
            reach = user.length + other.length + 2 + (speed + abs(pose[4])) * (HEADWAY + step)
            if abs(pose[0] - body.x) > reach or abs(pose[1] - body.y) > reach:
                continue
            theirs = Box(pose[0], pose[1], pose[2], pose[3], other.length, other.width)
            if _meets(body, before, theirs, other.poses[n - 1]):
                if not other.follows:
                    vx, vy = (
                        pose[4] * pose[2] - speed * body.cos,
                        pose[4] * pose[3] - speed * body.sin,
                    )
                    return cost + CRASH * soon + 20 * (math.hypot(vx, vy) + speed), min(grave, time)
                startled = True
            elif margins and not other.follows and _too_near(body, speed, theirs, pose[4]):
                near += soon / STEPS
        if along > now.goal:
            break
        if can.steers and distance > 0.0 and len(index.segments):
            beyond = _off_road(
                index, Box(body.x, body.y, body.cos, body.sin, user.length, user.width)
            )
            if beyond > allowed + 0.05:
                return cost + CRASH * soon + 20 * speed, min(grave, time)
        if along + user.length / 2 > now.red_light and grave == math.inf:
            cost, grave = cost + RED_LIGHT, time
    if margins:
        cost += TOO_NEAR * (near > 0.0) / 2 + TOO_NEAR * near + STARTLING * startled
        cost += IN_THE_WAY * (speed == 0.0 and _in_the_way(body, now.forecasts))
    return cost, grave
