"""Routes through a map, by successors and lane changes, and the lanes under a point."""

import heapq
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from closecall.envs.jit.arrays import Floats
from closecall.envs.maps import polylines
from closecall.envs.maps.road_map import Lane, LaneKind, RoadMap

Kinds = Collection[LaneKind]

DRIVING: tuple[LaneKind, ...] = ("driving",)
_CHANGE_COST = 30.0  # m of detour that a lane change is worth
_CHANGE_SECONDS = 4.0  # that a lane change takes at the speed limit, where there is room
_CHANGE_ROOM = 15.0  # m: a change on a shorter lane is a last resort
_CRAMPED_COST = 40.0  # m of detour for each metre of that room that is lacking
_PASSING_LANE_COST = 0.02  # of its length, so that a route keeps to the side it drives on


@dataclass(frozen=True)
class Route:
    """Lanes in the order of travel. Each is a successor of the one before, or its neighbour.

    Attributes:
        lanes: Their indices.
        changes: For each lane, whether it is reached by a lane change.
        length: About how far it is, from the start of the first lane to the end of the last.
    """

    lanes: tuple[int, ...]
    changes: tuple[bool, ...]
    length: float

    def centre(self, road_map: RoadMap, start: float = 0.0) -> Floats:
        """Return the N×2 line to follow from `start` on the first lane, changing lanes smoothly."""
        abreast: list[list[Lane]] = []
        for index, change in zip(self.lanes, self.changes, strict=True):
            if not change:
                abreast.append([])
            abreast[-1].append(road_map.lanes[index])
        parts = [_across(lanes, 0.0 if at else start) for at, lanes in enumerate(abreast)]
        # Where one lane's end is a little off the next one's start, both would make a zigzag.
        return np.concatenate([parts[0], *(part[1:] for part in parts[1:])])


def _across(lanes: list[Lane], start: float) -> Floats:
    """Return a line from `start` on the first of some lanes abreast, to the end of the last."""
    first = lanes[0]
    start = min(max(start, 0.0), first.length * (1 - 1e-6))
    if len(lanes) == 1:
        return first.point_at(np.append(start, first.distances[first.distances > start]))
    changes, room = len(lanes) - 1, first.length - start
    needed = min(changes * _CHANGE_SECONDS * first.speed_limit, room)
    s = np.linspace(start, first.length, max(math.ceil(room), 8 * changes) + 1)
    done = changes * np.clip((s - start - (room - needed) / 2) / needed, 0.0, 1.0)
    line = first.point_at(s)
    for number, lane in enumerate(lanes[1:]):
        share = (1 - np.cos(np.pi * np.clip(done - number, 0.0, 1.0))) / 2
        line += share[:, None] * (lane.point_at(s * lane.length / first.length) - line)
    return line


def lane_changes(road_map: RoadMap, lane: int, kinds: Kinds = DRIVING) -> tuple[int, ...]:
    """Return the neighbours of some kinds that run the same way and may be changed to."""
    sides = road_map.lanes[lane].left_neighbour, road_map.lanes[lane].right_neighbour
    allowed = [side.lane for side in sides if side and side.same_direction and side.may_change]
    return tuple(other for other in allowed if road_map.lanes[other].kind in kinds)


def _moves(road_map: RoadMap, index: int, kinds: Kinds) -> Iterator[tuple[int, bool, float]]:
    """Yield each lane that can come next, whether by a lane change, and what that costs."""
    lane = road_map.lanes[index]
    near = lane.right_neighbour if road_map.drives_on == "right" else lane.left_neighbour
    passing = near is not None and near.lane in lane_changes(road_map, index, kinds)
    for successor in lane.successors:
        if road_map.lanes[successor].kind in kinds:
            yield successor, False, lane.length * (1 + _PASSING_LANE_COST * passing)
    for neighbour in lane_changes(road_map, index, kinds):
        yield neighbour, True, _CHANGE_COST + _CRAMPED_COST * max(_CHANGE_ROOM - lane.length, 0.0)


def _explore(road_map: RoadMap, start: int, kinds: Kinds, changes: bool) -> Iterator[Route]:
    """Yield the best route to each lane that can be reached, cheapest first."""
    routes: dict[int, Route] = {}
    queue = [(0.0, start, -1, False)]
    while queue:
        cost, index, previous, change = heapq.heappop(queue)
        if index in routes:
            continue
        before = routes.get(previous, Route((), (), 0.0))
        length = before.length + (0.0 if change else road_map.lanes[index].length)
        routes[index] = Route((*before.lanes, index), (*before.changes, change), length)
        yield routes[index]
        for other, by_change, price in _moves(road_map, index, kinds):
            if other not in routes and (changes or not by_change):
                heapq.heappush(queue, (cost + price, other, index, by_change))


def find_route(
    road_map: RoadMap,
    start: int,
    goal: int | Collection[int],
    kinds: Kinds = DRIVING,
    changes: bool = True,
) -> Route | None:
    """Return the best route from a lane to a goal, or to any of several. None if there is none.

    The best is the shortest, where a lane change counts as 30 m. It uses only lanes of `kinds`
    after the first, and changes lanes only if `changes`.
    """
    goals = set(goal) if isinstance(goal, Collection) else {goal}
    routes = _explore(road_map, start, kinds, changes)
    return next((route for route in routes if route.lanes[-1] in goals), None)


def routes_from(
    road_map: RoadMap,
    start: int,
    kinds: Kinds = DRIVING,
    changes: bool = True,
    most: int | None = None,
) -> dict[int, Route]:
    """Return the best route to every lane that can be reached, or to the nearest `most`."""
    routes = {}
    for route in _explore(road_map, start, kinds, changes):
        routes[route.lanes[-1]] = route
        if len(routes) == most:
            break
    return routes


def _loose_ends(road_map: RoadMap, kinds: Kinds, links: list[tuple[int, ...]]) -> tuple[int, ...]:
    """Return the lanes from which no link goes on, nor from any lane abreast of them."""
    lanes = road_map.lanes

    def linked(index: int) -> bool:
        return any(lanes[other].kind in kinds for other in links[index])

    return tuple(
        index
        for index in road_map.lanes_of(*kinds)
        if not any(linked(one) for one in abreast(road_map, index) if lanes[one].kind in kinds)
    )


def entries(road_map: RoadMap, kinds: Kinds = DRIVING) -> tuple[int, ...]:
    """Return the lanes by which traffic enters the map. One that opens beside another is none."""
    return _loose_ends(road_map, kinds, list(road_map.predecessors))


def exits(road_map: RoadMap, kinds: Kinds = DRIVING) -> tuple[int, ...]:
    """Return the lanes by which traffic leaves the map. One that closes beside another is none."""
    return _loose_ends(road_map, kinds, [lane.successors for lane in road_map.lanes])


def abreast(road_map: RoadMap, lane: int) -> tuple[int, ...]:
    """Return the lanes that lie side by side with a lane and run its way, from left to right."""
    found = [lane]
    for name in ("left_neighbour", "right_neighbour"):
        found.reverse()
        side = getattr(road_map.lanes[lane], name)
        while side and side.same_direction and side.lane not in found:
            found.append(side.lane)
            side = getattr(road_map.lanes[side.lane], name)
    return tuple(found)


def locate(
    road_map: RoadMap, x: float, y: float, heading: float | None = None, kinds: Kinds = DRIVING
) -> tuple[int, float, float] | None:
    """Return the lane that best fits a place, the `s` on it, and the distance to its centre line.

    With a heading, each radian off a lane's direction counts as 3 m. None if there is no lane of
    those kinds. It looks at every lane, so it is for setting up, and not for every step.
    """
    best, found = math.inf, None
    for index in road_map.lanes_of(*kinds):
        lane = road_map.lanes[index]
        if math.dist((x, y), lane.centre[0]) - lane.length > best:
            continue
        s, gap = polylines.project(lane.centre, (x, y))
        askew = 0.0 if heading is None else abs(polylines.wrap(heading - lane.heading_at(s)))
        if gap + 3 * askew < best:
            best, found = gap + 3 * askew, (index, s, gap)
    return found
