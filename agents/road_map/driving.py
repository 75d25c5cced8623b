"""The rules by which the planner and the traffic drive, given what they see and their style.

A style is a record with the fields of `STYLE`, and `side`: where a lane change under way is going.
"""

import math

from closecall.envs.jit.arrays import Record
from closecall.envs.jit.kernels import helper
from closecall.envs.physics.geometry import clip
from closecall.envs.scenes.road_map import tables as t
from closecall.envs.scenes.road_map.perception.occupancy import stops_for
from closecall.envs.scenes.road_map.perception.sensing import Ahead, Beside

STYLE = (
    "speed_share",  # of the limit, or of a bend's pace, that it drives at
    "headway",  # s behind its leader
    "standing_gap",  # m behind a leader that stands
    "acceleration",  # m/s²
    "braking",  # m/s² with which it prefers to stop
    "accepted_gap",  # s that it wants to spare to those with the right of way
    "change_headway",  # s that it wants in front and behind, to change lanes
    "change_gain",  # m/s that another lane must be faster by
)
NOWHERE = 200.0  # m from which on a distance is of no concern
REST = 2.0  # s between lane changes
CYCLING = 5.5  # m/s at which a cyclist likes to go
_RESPONSE = 0.5  # s in which it closes in on a speed
_OPEN_ROAD = 17.0  # m/s above which drivers keep to the near side


@helper
def stopping(distance: float, speed: float, braking: float) -> float:
    """Return the acceleration with which to come to rest in a distance, braking evenly."""
    if distance >= NOWHERE:
        return math.inf
    if distance < 0.05:
        return -max(speed**2 / 0.5, 2.0)
    needed = speed**2 / (2 * distance)
    spare = max(math.sqrt(2 * braking * distance) - speed, 0.0)
    return spare / _RESPONSE - needed


@helper
def following(gap: float, speed: float, leader_speed: float, style: Record) -> float:
    """Return the acceleration behind a leader: IDM+ (Schakel, van Arem and Netten, 2010).

    It brakes little harder than is needed to stop behind a leader that also stops, so that a
    harmless cut-in causes no panic.
    """
    if gap >= NOWHERE:
        return math.inf
    closing = speed * (speed - leader_speed) / (2 * math.sqrt(style.acceleration * style.braking))
    wanted = style.standing_gap + max(speed * style.headway + closing, 0.0)
    needed = (speed**2 - leader_speed * abs(leader_speed)) / (2 * max(gap - 1.0, 0.05))
    idm = style.acceleration * (1 - (wanted / max(gap, 0.05)) ** 2)
    return float(max(idm, -style.braking - 1.2 * max(needed, 0.0)))


@helper
def cruising(pace: float, speed: float, style: Record) -> float:
    """Return the acceleration on a free road."""
    return float(clip((style.speed_share * pace - speed) / _RESPONSE, -4.0, style.acceleration))


@helper
def keeping_clear(ahead: Ahead, speed: float, clearance: float, style: Record) -> float:
    """Return the most acceleration that the bodies ahead allow."""
    touch = stopping(clearance - 0.3, speed, 3.0) if clearance < 3.0 else math.inf
    return min(following(ahead.gap, speed, ahead.leader_speed, style), touch)


@helper
def heeding_line(ahead: Ahead, speed: float, style: Record) -> float:
    """Return the most acceleration that a light or a stop sign allows."""
    # Who has begun to stop for a yellow light goes through with it.
    stops = ahead.light > t.YELLOW or stops_for(ahead.light, ahead.line, speed)
    return stopping(ahead.line - 0.8, speed, style.braking) if stops else math.inf


@helper
def giving_way(ahead: Ahead, speed: float, style: Record) -> float:
    """Return the most acceleration that the others at a junction allow."""
    wait = min(ahead.blocked, ahead.gate if ahead.margin < style.accepted_gap else math.inf)
    return stopping(wait - 0.8, speed, style.braking)


@helper
def gap_share(beside: Beside, speed: float, headway: float) -> float:
    """Return the least share that a lane's gaps are of those wanted for a change into it."""
    front = max(speed - beside.leader_speed, 0.0)
    rear = max(beside.follower_speed - speed, 0.0)
    ahead = 2.0 + headway * speed + front + front**2 / 4
    behind = 2.0 + headway * beside.follower_speed + 1.5 * rear + rear**2 / 4
    if beside.follower_speed < 0.1:  # it may be waiting for this very change
        behind = 0.5
    return min(beside.gap / ahead, beside.gap_behind / behind)


@helper
def _lane_speed(gap: float, leader_speed: float, wanted: float) -> float:
    """Return the speed that a lane offers over the next ten seconds or so."""
    return min(leader_speed + max(gap - 1.5 * leader_speed, 0.0) / 10, wanted)


@helper
def wants_lane(
    ahead: Ahead, beside: Beside, speed: float, is_near_side: bool, style: Record
) -> bool:
    """Tell whether to overtake in the next lane, or to go back towards the near side."""
    obstructed = ahead.gap < NOWHERE and ahead.leader_speed < 0.5
    if beside.room < min(40.0 + (0.0 if obstructed else 6 * speed), NOWHERE):
        return False
    wanted = style.speed_share * ahead.pace
    gain = _lane_speed(beside.gap, beside.leader_speed, wanted)
    gain -= _lane_speed(ahead.gap, ahead.leader_speed, wanted)
    if is_near_side and not obstructed:
        return bool(wanted > _OPEN_ROAD and 0.0 <= gain < style.change_gain)  # no undertaking
    return bool(gain > style.change_gain)


@helper
def may_begin(ahead: Ahead, beside: Beside, speed: float, urgent: bool, style: Record) -> bool:
    """Tell whether there is room to begin a lane change."""
    closing = max(speed - ahead.leader_speed, 0.0)
    pulls_out = ahead.gap > 2.0 + 1.5 * closing + (5.0 if ahead.leader_speed < 2.0 else 0.0)
    headway = style.change_headway * (0.6 if urgent else 1.0)
    return beside.room > 0.0 and pulls_out and gap_share(beside, speed, headway) >= 1.0


@helper
def goes_on(beside: Beside, speed: float, offset: float, style: Record) -> bool:
    """Tell whether to keep to a lane change. Early on, it is given up if the gap closes."""
    late = style.side * offset > 1.0 and min(beside.gap, beside.gap_behind) > 0.5
    return late or (
        beside.room > 0.0 and gap_share(beside, speed, 0.4 * style.change_headway) > 0.6
    )


@helper
def making_room(beside: Beside, speed: float, style: Record) -> float:
    """Return the most acceleration with which to fall in behind the next lane's leader."""
    if beside.room <= 0.0:
        return math.inf
    return max(following(beside.gap, speed, beside.leader_speed, style), -style.braking)


@helper
def before_lane_ends(room: float, speed: float, changing: bool) -> float:
    """Return the most acceleration that leaves room for a lane change that the route needs."""
    return (
        stopping(room + 4.0 if changing else room - 10.0, speed, 3.0)
        if room < NOWHERE
        else math.inf
    )
