"""Who is where in one world: the bodies on each stretch of lane, and the claims on each zone.

A claim says that a road user is in a zone of conflicts or is heading for it, much as its position
and its indicator would. With these lists a driver looks only at those who matter to it, so a tick
costs the same for each road user however many there are.
"""

from typing import NamedTuple

import numpy as np

from closecall.envs.core.state import Status
from closecall.envs.core.world import PEDESTRIAN
from closecall.envs.jit.arrays import Record, Records
from closecall.envs.jit.kernels import helper, kernel
from closecall.envs.maps.road_map import CLEARANCE
from closecall.envs.physics.geometry import clip, into_frame
from closecall.envs.scenes.road_map import tables as t
from closecall.envs.scenes.road_map.lanes import light_at, marks_near, project, way_of
from closecall.envs.scenes.road_map.tables import FAR, Road
from closecall.envs.scenes.road_map.users import NONE

FIRM_BRAKING = 3.0  # m/s²: who needs more to stop before a junction is committed to it
_YELLOW_BRAKING, _RED_BRAKING = 3.5, 6.0  # m/s² up to which a driver stops for the light
_FORESIGHT = 1.5  # s over which a sideways drift is extrapolated
_STUCK = 3.0  # s after which others edge past one that stands partly in their lane
_LONGEST = 25.0  # m of a body
_ENTRIES = 48  # for each road user, on average

_LINK = [("list", "i4"), ("next", "i4"), ("user", "i4"), ("committed", "i2"), ("stuck", "i2")]
# A body has its middle `s`, its half-length along the lane, its sides as offsets, and its speed
# along the lane. In a claim, `s` is the way from the user's front to the start of the zone's lane,
# and `gate` that to where it would wait: before the first of some zones with no room between them.
ENTRY = np.dtype(
    [*_LINK, *((name, "f8") for name in ("s", "half", "right", "left", "speed", "gate"))]
)
# What a road user found on its route: its claims, and its next line that is not green.
OUTLOOK = np.dtype([("first", "i4"), ("end", "i4"), ("light", "i8"), ("line", "f8")])


class Occupancy(NamedTuple):
    """Linked lists of entries. `heads` has the zones' lists, the stretches', and the count."""

    heads: Records
    entries: Records
    outlooks: Records


@kernel
def vacant(road: Road, users: int) -> Occupancy:
    """Return empty lists for the worlds of one map."""
    last = road.lanes[len(road.lanes) - 1]
    lists = len(road.zones) + last.first_stretch + int(last.length / t.STRETCH) + 1
    heads = np.full(lists + 1, NONE, np.int32)
    heads[lists] = 0
    return Occupancy(heads, np.empty(_ENTRIES * users + 64, ENTRY), np.empty(users, OUTLOOK))


@helper
def stretch_list(road: Road, lane: Record, s: float) -> int:
    """Return which list holds the bodies round `s` on a lane."""
    return len(road.zones) + int(lane.first_stretch) + int(clip(s, 0.0, lane.length) / t.STRETCH)


@helper
def sight_ahead(car: Record) -> float:
    """Return how far a road user looks for a leader."""
    return float(25.0 + 5 * car.speed)


@helper
def sight_behind(lane: Record) -> float:
    """Return how far one on a lane looks back, before it changes lanes."""
    return float(20.0 + 4 * lane.limit)


@helper
def heeds(car: Record, claim: Record) -> bool:
    """Tell whether a zone is near enough for a road user to look who else is heading for it."""
    return bool(claim.gate <= 12.0 + car.speed**2 / 3)


@helper
def stops_for(light: int, distance: float, speed: float) -> bool:
    """Tell whether a driver who keeps the rules stops at a line."""
    hardest = _YELLOW_BRAKING if light == t.YELLOW else _RED_BRAKING
    return light != t.GREEN and speed**2 <= 2 * hardest * distance


@helper
def _add(seen: Occupancy, which: int, user: int) -> Record:
    count = seen.heads[len(seen.heads) - 1]
    entry = seen.entries[count]
    if count < len(seen.entries) - 1:  # the last is scrap, for a world that overflows
        entry.list, entry.next, entry.user = which, seen.heads[which], user
        seen.heads[which], seen.heads[len(seen.heads) - 1] = count, count + 1
    return entry


@helper
def _add_body(
    seen: Occupancy, which: int, user: int, s: float, half: float, speed: float
) -> Record:
    entry = _add(seen, which, user)
    entry.s, entry.half, entry.speed, entry.right, entry.left = s, half, speed, -FAR, FAR
    entry.stuck = False
    return entry


@helper
def _list_body(road: Road, seen: Occupancy, car: Record, user: int) -> None:
    """List a road user on its own lane, and on every other that it is in or about to be in."""
    lane, point, half = road.lanes[car.lane], road.points[car.point], car.length / 2
    cos, sin = into_frame(car.cos, car.sin, point.cos, point.sin)
    reach = (car.width * abs(cos) + car.length * abs(sin)) / 2
    shift = clip(car.drift * _FORESIGHT, -2.5, 2.5)
    if lane.use <= t.CYCLED:
        own = _add_body(seen, stretch_list(road, lane, car.s), user, car.s, half, car.speed * cos)
        if abs(car.offset) > point.half_width or car.kind >= PEDESTRIAN:
            own.right, own.left = car.offset - reach, car.offset + reach
        for number in range(lane.first_twin, lane.end_twin):
            twin = road.twins[number]
            if twin.start - half < car.s < twin.end + half:
                which = stretch_list(road, road.lanes[twin.lane], car.s + twin.shift)
                _add_body(seen, which, user, car.s + twin.shift, half, car.speed * cos)
    inside = max(abs(car.offset), abs(car.offset + shift)) + reach <= point.half_width + 0.1
    if inside and -3.0 < car.s < lane.length + 3.0:
        return
    stuck = car.waited > _STUCK and car.status == Status.DRIVING and car.kind < PEDESTRIAN
    first, end = marks_near(road, car.x, car.y)
    for number in range(first, end):
        mark = road.marks[number]
        other = road.lanes[mark.lane]
        if mark.lane == car.lane or other.use > t.CYCLED:
            continue
        s, offset, at = project(road, mark.lane, mark.s, car.x, car.y)
        there = road.points[at]
        cos, sin = into_frame(car.cos, car.sin, there.cos, there.sin)
        half = (car.length * abs(cos) + car.width * abs(sin)) / 2
        reach = (car.width * abs(cos) + car.length * abs(sin)) / 2
        towards = shift * (point.cos * there.cos + point.sin * there.sin)
        right, left = offset - reach + min(towards, 0.0), offset + reach + max(towards, 0.0)
        edge = max(there.half_width, 1.2)
        on_it = right < edge and left > -edge and -half < s < other.length + half
        if on_it and abs(there.z - car.z) < CLEARANCE:
            entry = _add_body(seen, stretch_list(road, other, s), user, s, half, car.speed * cos)
            entry.right, entry.left, entry.stuck = right, left, stuck


@helper
def _list_claims(road: Road, seen: Occupancy, car: Record, user: int, time: float) -> None:
    """Follow a road user's route as far as it looks ahead, or to a line that it will stop at."""
    outlook, index, lane = seen.outlooks[user], car.lane, road.lanes[car.lane]
    outlook.first = seen.heads[len(seen.heads) - 1]
    horizon = 3.0 + 4 * car.speed if car.kind == PEDESTRIAN else min(20.0 + 7 * car.speed, 200.0)
    strays = car.kind >= PEDESTRIAN and lane.use != t.WALKED
    if car.status != Status.DRIVING or strays:
        horizon = -FAR if strays else 0.0
    base, behind = -car.s - car.length / 2, car.previous != NONE and car.s < car.length / 2
    if behind:
        index = car.previous
        base -= road.lanes[index].length
    gate, taken_to, committed, held = FAR, -FAR, False, False
    space = car.length + 1.5  # that it needs to wait between two zones
    while index != NONE and not held and base < min(max(horizon, taken_to + space), horizon + 80):
        lane = road.lanes[index]
        for number in range(lane.first_zone, lane.end_zone):
            zone = road.zones[number]
            start = base + zone.start
            if base + zone.end < -car.length:
                continue
            if start > taken_to + space:
                if start > horizon:
                    break
                gate, committed = start, car.speed**2 > 2 * FIRM_BRAKING * start
            taken_to = max(taken_to, base + zone.end)
            if zone.line == t.NO_LINE:
                claim = _add(seen, number, user)
                claim.s, claim.gate, claim.committed = base, gate, committed
            elif start > 0.0 and outlook.light == t.GREEN and zone.line != t.YIELD_LINE:
                if zone.line == t.SIGNAL_LINE:
                    outlook.light = light_at(road, zone, time)
                elif car.halted_at != number:
                    outlook.light = t.STOP_SIGN
                if outlook.light != t.GREEN:
                    outlook.line, held = start, stops_for(outlook.light, start, car.speed)
                    if held:
                        break
        base += lane.length
        index, behind = car.lane if behind else way_of(road, car.goal, index).next, False
    outlook.end = seen.heads[len(seen.heads) - 1]


@helper
def survey(road: Road, seen: Occupancy, cars: Records, time: float, for_ego: bool) -> None:
    """Fill the lists with one world's road users, in place of the last world's.

    If they are only `for_ego`, what it would never look at is left out.
    """
    for number in range(seen.heads[len(seen.heads) - 1]):
        seen.heads[seen.entries[number].list] = NONE
    seen.heads[len(seen.heads) - 1] = 0
    ego, claims = cars[0], True
    sight = max(sight_ahead(ego), sight_behind(road.lanes[ego.lane])) + t.STRETCH + _LONGEST
    for user in range(len(cars)):
        car, outlook = cars[user], seen.outlooks[user]
        outlook.first, outlook.end, outlook.light, outlook.line = 0, 0, t.GREEN, FAR
        if car.present:
            if not for_ego or (car.x - ego.x) ** 2 + (car.y - ego.y) ** 2 < sight**2:
                _list_body(road, seen, car, user)
            if claims:
                _list_claims(road, seen, car, user, time + car.clock)
        if for_ego and user == 0:
            claims = outlook.end > outlook.first and heeds(ego, seen.entries[outlook.first])
