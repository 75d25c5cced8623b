"""What one road user makes of the lists: whom it follows, whom it waits for, where it steers."""

import math
from typing import NamedTuple

from closecall.envs.core.world import CYCLIST, PEDESTRIAN, TRUCK
from closecall.envs.jit.arrays import Record, Records
from closecall.envs.jit.kernels import helper
from closecall.envs.physics.geometry import into_frame
from closecall.envs.scenes.road_map.lanes import further, pace_ahead, place_at, project, way_of
from closecall.envs.scenes.road_map.perception.occupancy import (
    Occupancy,
    heeds,
    sight_ahead,
    sight_behind,
    stretch_list,
)
from closecall.envs.scenes.road_map.tables import FAR, Road
from closecall.envs.scenes.road_map.users import NONE

AMPLE = 10.0  # s that stand for "nobody is coming"
_SIDE_MARGIN = 0.3  # m
_EDGING = 1.5  # m/s
_QUEUE_PATIENCE = 15.0  # s after which it joins a queue across a junction, which may be a ring
_PATIENCE = 1.0  # s after which somebody who stands is taken to be waiting for something else
_LEAST_MARGIN = 0.7  # s to somebody who can no longer give way
_PASSED = 1.0  # s of credit for a gap behind somebody, which is safer than one in front


class Ahead(NamedTuple):
    """What lies on a road user's route. Distances are from its front, and `FAR` if there is none.

    Attributes:
        pace: The speed that the limit and the bends allow.
        gap: To the nearest body in its way.
        leader_speed: That body's speed along the lane.
        line: To the next line with a stop sign or a light that is not green.
        light: What that line shows.
        gate: To where it would wait for those with the right of way.
        margin: The seconds by which it would miss the closest of them, if it drove on.
        blocked: To where it must wait for somebody who is in a junction or cannot stop before it.
    """

    pace: float
    gap: float
    leader_speed: float
    line: float
    light: int
    gate: float
    margin: float
    blocked: float


class Beside(NamedTuple):
    """The next lane on one side. `room` is how far it is good for the route: 0 if it is closed."""

    room: float
    gap: float
    leader_speed: float
    gap_behind: float
    follower_speed: float


_CLOSED = Beside(0.0, 0.0, 0.0, 0.0, 0.0)


@helper
def leader(
    road: Road, seen: Occupancy, car: Record, user: int, index: int, s: float, offset: float
) -> tuple[float, float]:
    """Return the gap to the first body ahead of a place on a lane, and its speed."""
    horizon, base = sight_ahead(car), -s
    reach = car.width / 2 + _SIDE_MARGIN
    right, left = min(offset, 0.0) - reach, max(offset, 0.0) + reach
    gap, speed = FAR, 0.0
    while index != NONE and base < horizon:
        lane = road.lanes[index]
        for which in range(
            stretch_list(road, lane, -base), stretch_list(road, lane, horizon - base) + 1
        ):
            number = seen.heads[which]
            while number != NONE:
                body = seen.entries[number]
                number, distance = body.next, base + body.s - body.half - car.length / 2
                in_way = body.right < left and body.left > right and base + body.s > 0.0
                edges_past = body.stuck and car.speed < _EDGING  # its clearance then guards it
                if in_way and body.user != user and distance < gap and not edges_past:
                    gap, speed = distance, body.speed
            if gap < FAR:
                return gap, speed
        base += lane.length
        index = way_of(road, car.goal, index).next
    return gap, speed


@helper
def _follower(
    road: Road, seen: Occupancy, car: Record, user: int, index: int, s: float
) -> tuple[float, float]:
    horizon, gap, speed = sight_behind(road.lanes[car.lane]), FAR, 0.0
    while True:
        lane = road.lanes[index]
        for which in range(
            stretch_list(road, lane, s), stretch_list(road, lane, s - horizon) - 1, -1
        ):
            number = seen.heads[which]
            while number != NONE:
                body = seen.entries[number]
                number, distance = body.next, s - body.s - body.half - car.length / 2
                if body.s <= s and body.user != user and distance < gap:
                    gap, speed = distance, body.speed
            if gap < FAR:
                return gap, speed
        if s > horizon or lane.before == NONE:
            return gap, speed
        index = lane.before
        s += road.lanes[index].length


@helper
def look_beside(road: Road, seen: Occupancy, car: Record, user: int, side: int) -> Beside:
    """Return the lane on the left, for `side` 1, or on the right, for -1."""
    lane, way = road.lanes[car.lane], way_of(road, car.goal, car.lane)
    index = lane.left if side > 0 else lane.right
    needed = way.side == side
    if index == NONE or not (needed or (lane.may_left if side > 0 else lane.may_right)):
        return _CLOSED
    s, _, at = project(road, index, car.s * road.lanes[index].length / lane.length, car.x, car.y)
    room, there, outlook = FAR, way_of(road, car.goal, index), seen.outlooks[user]
    if road.points[at].half_width < car.width / 2 + 0.2:
        return _CLOSED
    if not needed:
        room = min(there.room - s, outlook.line, FAR)
        if outlook.end > outlook.first:
            room = min(room, seen.entries[outlook.first].gate)
        detour = there.distance > way.distance + 50.0 or (way.side and way.room - car.s < 500.0)
        bends = pace_ahead(road, car.goal, index, s, car.speed) < 0.8 * car.speed
        if detour or bends or (car.kind == TRUCK and road.lanes[index].tight):
            room = 0.0
    gap, speed = leader(road, seen, car, user, index, s, 0.0)
    gap_behind, follower_speed = _follower(road, seen, car, user, index, s)
    return Beside(max(room, 0.0), gap, speed, gap_behind, follower_speed)


@helper
def _seconds(distance: float, speed: float, acceleration: float, top: float) -> float:
    """Return how long a distance takes for somebody who speeds up to `top`, if slower."""
    if distance <= 0.0:
        return 0.0
    top = max(top, speed)
    reached = min(math.sqrt(speed**2 + 2 * acceleration * distance), top)
    run_up = (reached**2 - speed**2) / (2 * acceleration)
    return (reached - speed) / acceleration + (distance - run_up) / top


@helper
def _soonest(car: Record, distance: float, zone: Record) -> float:
    return _seconds(distance, car.speed, 2.0, 6.0 if car.kind == CYCLIST else 1.15 * zone.pace)


@helper
def _latest(car: Record, distance: float, zone: Record) -> float:
    """Return how long a road user that means to go on may need for a distance."""
    slow = car.kind in (TRUCK, CYCLIST)
    top = min(0.9 * zone.pace, 4.0 if car.kind == CYCLIST else FAR)
    speed = min(car.speed, (car.speed + top) / 2)
    return _seconds(distance, speed, 0.9 if slow else 1.5, top)


@helper
def _give_way(
    road: Road, seen: Occupancy, cars: Records, user: int, claim: Record
) -> tuple[float, float]:
    """Return the least margin to those with the right of way in a zone, and where it is blocked."""
    car, zone, margin, blocked = cars[user], road.zones[claim.list], AMPLE, FAR
    for row in range(zone.first_conflict, zone.end_conflict):
        conflict = road.conflicts[row]
        number, enter = seen.heads[conflict.other_zone], claim.s + conflict.start
        while number != NONE and enter > 0.0:  # once in a conflict, the way out is forwards
            rival = seen.entries[number]
            number, other = rival.next, cars[rival.user]
            if rival.user == user or not (
                rival.committed or (conflict.yields and not claim.committed)
            ):
                continue
            walks = other.kind == PEDESTRIAN
            its_enter = rival.s + conflict.other_start
            # In a merge, whoever is wholly in becomes the leader.
            its_end = conflict.other_start if conflict.merges else conflict.other_end
            its_leave = rival.s + its_end + other.length + 0.5 * walks
            waits = other.waited > _PATIENCE and its_enter > 0.0
            if its_leave < 0.0 or (
                waits and not (walks and conflict.yields and not claim.committed)
            ):
                continue
            its_zone = road.zones[conflict.other_zone]
            soonest, its_soonest = _soonest(car, enter, zone), _soonest(other, its_enter, its_zone)
            # Where neither can wait outside any more, the first to get there goes first.
            first = (soonest, conflict.yields) < (its_soonest, 1 - conflict.yields)
            if claim.committed and its_enter > 0.0 and first:
                continue
            before = its_soonest - _latest(car, claim.s + conflict.end + car.length, zone)
            if conflict.merges:  # it also has to get up to speed
                before -= max(other.speed - max(car.speed, zone.pace), 0.0) / 4
            after = soonest - its_leave / max(other.speed, 0.01)
            if rival.committed and max(before, after) < _LEAST_MARGIN:
                blocked = min(blocked, enter if claim.committed else claim.gate)
            if conflict.yields and not claim.committed:
                margin = min(margin, max(before, after + _PASSED))
    return margin, blocked


@helper
def pace_of(road: Road, car: Record) -> float:
    """Return the pace of a road user's route, and of the lanes that it has to change to."""
    index, s, pace = car.lane, car.s, FAR
    for _ in range(4):
        pace = min(pace, pace_ahead(road, car.goal, index, s, car.speed))
        lane, side = road.lanes[index], way_of(road, car.goal, index).side
        if side == 0:
            break
        index = lane.left if side > 0 else lane.right
        s *= road.lanes[index].length / lane.length
    return pace


@helper
def look_ahead(road: Road, seen: Occupancy, cars: Records, user: int) -> Ahead:
    """Return what lies on a road user's route."""
    car, outlook = cars[user], seen.outlooks[user]
    gap, speed = FAR, 0.0
    if car.kind != PEDESTRIAN:
        gap, speed = leader(road, seen, car, user, car.lane, car.s, car.offset)
    gate, margin, blocked = FAR, AMPLE, FAR
    for number in range(outlook.first, outlook.end):
        claim = seen.entries[number]
        if not heeds(car, claim):
            break
        own_margin, own_block = _give_way(road, seen, cars, user, claim)
        blocked = min(blocked, own_block)
        if not claim.committed:
            if claim.gate <= gate or margin >= AMPLE:
                gate, margin = claim.gate, min(margin, own_margin)
            # Nobody drives into a junction that a queue would keep it from leaving.
            way_out = claim.s + road.zones[claim.list].end + car.length + 1.5
            queue = speed < 2.0 and car.waited < _QUEUE_PATIENCE
            if queue and claim.gate < gap + speed**2 < way_out:
                blocked = min(blocked, claim.gate)
    return Ahead(pace_of(road, car), gap, speed, outlook.line, outlook.light, gate, margin, blocked)


@helper
def route_point(road: Road, car: Record, distance: float) -> tuple[float, float]:
    """Return the centre line's point some way on, ahead of a road user and to its left."""
    lane, s = further(road, car.goal, car.lane, car.s + distance)
    x, y = place_at(road, lane, s, 0.0)
    return into_frame(x - car.x, y - car.y, car.cos, car.sin)


@helper
def aim_distance(car: Record) -> float:
    """Return how far along its route a road user looks in order to steer."""
    return 1.0 if car.kind == PEDESTRIAN else 2.0 + 0.35 * car.speed + car.speed**2 / 150


@helper
def change_needed(road: Road, car: Record) -> tuple[int, float]:
    """Return the side to which the route needs a lane change, or 0, and the room left for it.

    Traffic that misses a change takes another route, unless its lane ends.
    """
    way = way_of(road, car.goal, car.lane)
    if way.arrives and not math.isinf(car.goal_s):
        return 0, FAR
    if way.side == 0 or (math.isinf(car.goal_s) and not way.dead_end):
        return way.side, FAR
    return way.side, min(way.room - car.s - car.length / 2 - 12.0 * (way.changes - 1), FAR)
