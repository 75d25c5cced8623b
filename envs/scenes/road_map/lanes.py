"""Kernels on lanes: places along them, the lanes near a place, and what a line shows."""

import math

from closecall.envs.jit.arrays import Record
from closecall.envs.jit.kernels import helper
from closecall.envs.maps.road_map import CLEARANCE
from closecall.envs.physics.geometry import into_frame
from closecall.envs.scenes.road_map import tables as t
from closecall.envs.scenes.road_map.tables import Road
from closecall.envs.scenes.road_map.users import NONE

_SEAM = 0.3  # m beyond a lane's edge that count as paved, since real maps have cracks


@helper
def way_of(road: Road, goal: int, lane: int) -> Record:
    """Return the `WAY` from a lane to a goal."""
    return road.ways[goal * len(road.lanes) + lane]


@helper
def point_at(lane: Record, s: float) -> int:
    """Return the last point of a lane that is not past `s`."""
    return int(min(lane.first_point + int(max(s, 0.0) * lane.per_metre), lane.last_point))


@helper
def place_at(road: Road, index: int, s: float, offset: float) -> tuple[float, float]:
    """Return x and y of a place on a lane. Past its ends it goes straight."""
    lane = road.lanes[index]
    number = point_at(lane, s)
    point, rest = road.points[number], s - (number - lane.first_point) * lane.step
    x, y = rest * point.cos - offset * point.sin, rest * point.sin + offset * point.cos
    return point.x + x, point.y + y


@helper
def further(road: Road, goal: int, lane: int, s: float) -> tuple[int, float]:
    """Return the lane and `s` that an `s` past a lane's end stands for, on the way to a goal."""
    while s > road.lanes[lane].length and way_of(road, goal, lane).next != NONE:
        s -= road.lanes[lane].length
        lane = way_of(road, goal, lane).next
    return lane, s


@helper
def pace_ahead(road: Road, goal: int, index: int, s: float, speed: float) -> float:
    """Return the speed at a place from which gentle braking meets the bends and limits ahead."""
    lane, reaction = road.lanes[index], 0.7 * speed
    pace = min(road.points[point_at(lane, s)].pace, road.points[point_at(lane, s + reaction)].pace)
    squared, run_up = pace**2, lane.length - s - reaction
    index = way_of(road, goal, index).next
    while index != NONE and 2 * t.GENTLE_BRAKING * run_up < squared:
        lane = road.lanes[index]
        squared = min(squared, lane.entry_pace**2 + 2 * t.GENTLE_BRAKING * max(run_up, 0.0))
        index, run_up = way_of(road, goal, index).next, run_up + lane.length
    return math.sqrt(squared)


@helper
def project(road: Road, index: int, s: float, x: float, y: float) -> tuple[float, float, int]:
    """Return the `s`, the offset and the point of a place on a lane, given a guess at the `s`."""
    lane = road.lanes[index]
    number, offset = point_at(lane, s), 0.0
    for _ in range(4):
        point, tried = road.points[number], number
        along, offset = into_frame(x - point.x, y - point.y, point.cos, point.sin)
        s = (number - lane.first_point) * lane.step + along
        number = point_at(lane, s)
        if number == tried:
            break
    return s, offset, number


@helper
def marks_near(road: Road, x: float, y: float) -> tuple[int, int]:
    """Return the range of marks that holds all the paved lanes near a place, and maybe others."""
    square = math.floor(x / t.CELL) * t.COLUMN_HASH + math.floor(y / t.CELL) * t.ROW_HASH
    bucket = square & (len(road.buckets) - 2)
    return road.buckets[bucket], road.buckets[bucket + 1]


@helper
def lane_under(road: Road, car: Record, any_level: bool) -> tuple[bool, int, float]:
    """Tell if a vehicle's centre is on paved ground, and which lane of its way it is on, and where.

    The lane is NONE if no driven lane there runs its way. One that leads to its goal is preferred.
    """
    paved, best, best_s, least = False, NONE, 0.0, math.inf
    first, end = marks_near(road, car.x, car.y)
    for number in range(first, end):
        mark = road.marks[number]
        s, offset, at = project(road, mark.lane, mark.s, car.x, car.y)
        lane, point = road.lanes[mark.lane], road.points[at]
        if abs(offset) > point.half_width + _SEAM or not -1.0 < s < lane.length + 1.0:
            continue
        if abs(point.z - car.z) > CLEARANCE and not any_level:
            continue
        paved, aligned = True, car.cos * point.cos + car.sin * point.sin
        lost = math.isinf(way_of(road, car.goal, mark.lane).distance)
        misfit = abs(offset) + 10 * (1 - aligned) + lost + max(-s, s - lane.length, 0.0)
        if lane.use <= t.CYCLED and aligned > 0.5 and misfit + 3 * lane.use < least:
            best, best_s, least = mark.lane, s, misfit + 3 * lane.use
    return paved, best, best_s


@helper
def put_on_lane(road: Road, car: Record, lane: int, s: float) -> None:
    """Note that a road user is on a lane, at about `s`."""
    car.lane = lane
    car.s, car.offset, car.point = project(road, lane, s, car.x, car.y)
    car.z = road.points[car.point].z


@helper
def light_at(road: Road, zone: Record, time: float) -> int:
    """Return what the signal of a line shows at a time."""
    cycles = (time - zone.delay) / zone.period
    into = (cycles - math.floor(cycles)) * zone.period
    phase = zone.first_phase
    while phase < zone.end_phase - 1 and into >= road.phases[phase].until:
        phase += 1
    return int(road.phases[phase].light)
