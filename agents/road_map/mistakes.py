"""The human mistakes of `erring` traffic. A road user makes only those that it is prone to."""

import math

from closecall.agents.road_map import driving
from closecall.envs.core.world import CYCLIST
from closecall.envs.jit.arrays import Record, Records
from closecall.envs.jit.kernels import helper
from closecall.envs.jit.rng import child, uniform
from closecall.envs.physics.geometry import into_frame
from closecall.envs.scenes.road_map import users as u
from closecall.envs.scenes.road_map.perception.sensing import Ahead, Beside

FIRST_SECOND = 1.0  # s at the start without mistakes, so that no test is lost before it begins
_PAUSE = 6.0  # s after a lapse before the next
_LATE = (0.8, 2.0)  # s by which a reaction comes late
_MISJUDGED = 3.0  # s that a gap seems longer than it is
_BRAKES_EVERY, _BRAKES_FOR = 15.0, (1.0, 2.5)  # s: the mean time to hard braking, and its length
_CUTS_IN_EVERY = 8.0  # s of driving just ahead of somebody in the next lane, on average
_OVERLAP = 1.5  # m by which that one's front may be past its rear: in its blind spot
_HURRY = 2.2  # m/s of a pedestrian who steps out
_TURNING = 0.5  # s that it takes to turn and get going
_EARLY = (-1.0, 0.5)  # s by which it would get to the middle of a vehicle's path before its front
_STEPS_OUT_WITHIN = 7.0  # m to the side of a vehicle's path


@helper
def _draw(mind: Record, time: float, number: int) -> float:
    return uniform(child(mind.key, int(time * 1_000)), number)


@helper
def _between(span: tuple[float, float], draw: float) -> float:
    return span[0] + draw * (span[1] - span[0])


@helper
def _note(mind: Record, mistake: int, time: float) -> None:
    mind.mistake, mind.mistaken_at = mistake, time


@helper
def _begin(mind: Record, mistake: int, time: float, seconds: float) -> None:
    _note(mind, mistake, time)
    mind.lapse, mind.lapse_ends = mistake, time + seconds


@helper
def is_in(mind: Record, mistake: int, time: float) -> bool:
    """Tell whether a lapse of some kind is under way."""
    return bool(mind.lapse == mistake and time < mind.lapse_ends)


@helper
def _is_open_to(prone: int, mind: Record, mistake: int, time: float) -> bool:
    return bool(prone >> mistake & 1 and time > mind.lapse_ends + _PAUSE)


@helper
def heeded(
    prone: int, mind: Record, car: Record, ahead: Ahead, time: float, dt: float, free: float
) -> float:
    """Return the acceleration of a road user who errs, where the open road would allow `free`."""
    speed = car.speed
    bodies = driving.keeping_clear(ahead, speed, car.clearance, mind)
    line, way = driving.heeding_line(ahead, speed, mind), driving.giving_way(ahead, speed, mind)
    on_foot = car.kind > CYCLIST
    if line < min(free, bodies, 0.0) and speed > 3.0 and prone >> u.RED_LIGHT & 1:
        _begin(mind, u.RED_LIGHT, time, 2.0)
    if is_in(mind, u.RED_LIGHT, time):
        line = way = math.inf
    if way < min(free, bodies, line) and time > mind.lapse_ends:
        near = ahead.gate < 2.0 + speed**2 / 4 and ahead.margin + _MISJUDGED > mind.accepted_gap
        if near and not on_foot and _is_open_to(prone, mind, u.MISJUDGED_GAP, time):
            _begin(mind, u.MISJUDGED_GAP, time, 3.5)
    if min(way, line) < 0.0 and on_foot and _is_open_to(prone, mind, u.STEPPING_OUT, time):
        _begin(mind, u.STEPPING_OUT, time, 5.0)
    if is_in(mind, u.MISJUDGED_GAP, time) or is_in(mind, u.STEPPING_OUT, time):
        _note(mind, mind.lapse, time)
        line, way = math.inf if on_foot else line, math.inf
    acceleration = min(free, bodies, line, way)
    if on_foot:
        return acceleration
    if (
        acceleration < min(free, -1.0)
        and speed > 2.0
        and _is_open_to(prone, mind, u.LATE_REACTION, time)
    ):
        _begin(mind, u.LATE_REACTION, time, _between(_LATE, _draw(mind, time, 0)))
    if is_in(mind, u.LATE_REACTION, time):
        _note(mind, u.LATE_REACTION, time)
        return min(free, 0.0)
    brakes = speed > 5.0 and _is_open_to(prone, mind, u.HARD_BRAKING, time)
    if brakes and _draw(mind, time, 1) < dt / _BRAKES_EVERY:
        _begin(mind, u.HARD_BRAKING, time, _between(_BRAKES_FOR, _draw(mind, time, 2)))
    if is_in(mind, u.HARD_BRAKING, time):
        _note(mind, u.HARD_BRAKING, time)
        return -math.inf
    return acceleration


@helper
def cuts_in(prone: int, mind: Record, speed: float, beside: Beside, time: float, dt: float) -> bool:
    """Tell whether it now changes lanes with no regard for who is just behind there."""
    if not _is_open_to(prone, mind, u.CUT_IN, time) or speed < 4.0 or beside.room <= 0.0:
        return False
    close = (
        -_OVERLAP < beside.gap_behind < 0.5 * beside.follower_speed
        and beside.gap > 2.0 + 0.3 * speed
    )
    if close and _draw(mind, time, 3) < dt / _CUTS_IN_EVERY:
        _begin(mind, u.CUT_IN, time, 3.0)
        return True
    return False


@helper
def steps_out(prone: int, mind: Record, cars: Records, user: int, time: float) -> None:
    """Send a pedestrian straight across the road, if a vehicle is about to pass."""
    walker = cars[user]
    if not _is_open_to(prone, mind, u.STEPPING_OUT, time):
        return
    for other in cars:
        if other.present and other.speed > 5.0 and abs(other.z - walker.z) < 2.0:
            along, across = into_frame(walker.x - other.x, walker.y - other.y, other.cos, other.sin)
            early = (along - other.length / 2) / other.speed - abs(across) / _HURRY - _TURNING
            if 2.0 < abs(across) < _STEPS_OUT_WITHIN and -1.0 < early < _between(
                _EARLY, uniform(mind.key, 20)
            ):
                _begin(mind, u.STEPPING_OUT, time, abs(across) / _HURRY + 2.0)
                towards = -math.copysign(1.0, across)
                mind.across_x, mind.across_y = -towards * other.sin, towards * other.cos
                return


@helper
def crossing_the_road(
    mind: Record, walker: Record, on_road: bool, time: float
) -> tuple[float, float]:
    """Return the acceleration and wheel of one who has stepped out. It stays on the far side."""
    ahead, left = into_frame(mind.across_x, mind.across_y, walker.cos, walker.sin)
    goes = on_road or time < mind.lapse_ends
    if goes:
        _note(mind, u.STEPPING_OUT, time)
    acceleration = ((_HURRY if goes else 0.0) - walker.speed) / 0.3
    if walker.clearance < 1.0:
        acceleration = min(
            acceleration, driving.stopping(walker.clearance - 0.3, walker.speed, 3.0)
        )
    return acceleration, 0.6 * left if ahead > 0.0 else math.copysign(0.6, left)
