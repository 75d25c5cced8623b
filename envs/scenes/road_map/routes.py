"""The centre line from a road user to its goal, as the world view gives it."""

import math

from closecall.envs.jit.arrays import Floats, Record, Records
from closecall.envs.jit.kernels import helper, kernel
from closecall.envs.physics.geometry import clip
from closecall.envs.scenes.road_map.lanes import further, place_at, project, way_of
from closecall.envs.scenes.road_map.tables import Packed, Road, unpack

SPACING = 2.0  # m between the points
_CHANGE_SECONDS = 3.0  # that a lane change takes at the speed limit
_SPARE = 5.0  # m before the end of its room by which a lane change is done


@helper
def _trace(road: Road, car: Record, line: Floats) -> None:
    index, s, over = car.lane, car.s - SPACING / 2, False
    x, y = car.x, car.y
    for number in range(len(line)):
        if not over:
            index, s = further(road, car.goal, index, s)
            lane, way = road.lanes[index], way_of(road, car.goal, index)
            end = car.goal_s + SPACING if way.arrives else math.inf
            end = min(end, lane.length + SPACING)
            s, over = min(s, end), s >= end
            x, y = place_at(road, index, s, 0.0)
            if way.side != 0 and not (way.arrives and car.goal_s < math.inf):
                # A change lies at a fixed place, so the line does not recede as it is followed.
                span = _CHANGE_SECONDS * lane.limit
                span = max(min(span, (way.room - _SPARE) / way.changes), _SPARE)
                done = clip(way.changes - (way.room - _SPARE - s) / span, 0.0, 1.0)
                beside = lane.left if way.side > 0 else lane.right
                there = project(road, beside, s * road.lanes[beside].length / lane.length, x, y)[0]
                to_x, to_y = place_at(road, beside, there, 0.0)
                share = done**2 * (3 - 2 * done)
                x, y = x + share * (to_x - x), y + share * (to_y - y)
                if done == 1.0:
                    index, s, over = beside, there, False
            s += SPACING
        line[number, 0], line[number, 1] = x, y


@kernel
def trace_routes(cars: Records, packed: Packed, lines: Floats) -> None:
    """Write each road user's line. One that ends early repeats its last point."""
    road = unpack(packed)
    for row in range(len(cars)):
        _trace(road, cars[row], lines[row])
