"""A map's lanes as short segments in a grid, from which kernels tell what is at a place."""

import math
import weakref
from typing import NamedTuple

import numpy as np

from closecall.envs.jit.arrays import Floats, Ints, Record, Records
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.maps.polylines import wrap
from closecall.envs.maps.road_map import WALKWAYS, Lane, RoadMap

CELL = 4.0  # m; the side of a cell, and the longest segment
REACH = 2.0  # m beyond its edge at which a lane is still found
_ASKEW = 4.0  # m off a lane's centre that are as poor a fit as a radian off its direction
_JUMP = 6.0  # the cost, in those metres, of passing to a lane that does not follow the last
_CANDIDATES = 12

SEGMENT = np.dtype(
    [
        *((name, "f8") for name in ("x", "y", "cos", "sin", "length", "half_width", "s")),
        ("lane", "i8"),
        ("next", "i8"),  # straight on, or -1 where the road ends
        ("start_node", "i8"),  # lanes that follow one another share a node
        ("end_node", "i8"),
    ]
)


class LaneIndex(NamedTuple):
    """All lanes but walkways. The segments near cell `keys[n]` begin at `members[firsts[n]]`."""

    segments: Records
    keys: Ints
    firsts: Ints
    members: Ints


PlainIndex = tuple[Records, Ints, Ints, Ints]  # Numba is slow to tell a named tuple's type

_indices: weakref.WeakKeyDictionary[RoadMap, PlainIndex] = weakref.WeakKeyDictionary()


def index_of(road_map: RoadMap) -> PlainIndex:
    """Return a map's index, which is built once."""
    if road_map not in _indices:
        segments = _segments(road_map)
        cells, members = _cover(segments)
        order = cells.argsort(kind="stable")
        keys, firsts = np.unique(cells[order], return_index=True)
        _indices[road_map] = segments, keys, np.append(firsts, len(cells)), members[order]
    return _indices[road_map]


def _segments(road_map: RoadMap) -> Records:
    lanes = {n: lane for n, lane in enumerate(road_map.lanes) if lane.kind not in WALKWAYS}
    parts = {number: _cut(lane) for number, lane in lanes.items()}
    firsts = dict(zip(parts, np.cumsum([0, *map(len, parts.values())]).tolist(), strict=False))
    for number, lane in lanes.items():
        part, onward = parts[number], [each for each in lane.successors if each in lanes]
        part["lane"], part["next"] = number, firsts[number] + 1 + np.arange(len(part))
        end = lane.heading_at(lane.length)
        turns = [abs(wrap(lanes[n].heading_at(0) - end) + lanes[n].turn) for n in onward]
        part["next"][-1] = firsts[onward[int(np.argmin(turns))]] if onward else -1
        part["start_node"] = min(road_map.predecessors[number], default=-1)
        part["end_node"] = min((min(road_map.predecessors[n]) for n in onward), default=-2)
    return np.concatenate([np.zeros(0, SEGMENT), *parts.values()])


def _cut(lane: Lane) -> Records:
    pieces = np.ceil(np.diff(lane.distances) / CELL).astype(np.int64)
    s = np.interp(np.arange(pieces.sum() + 1), np.append(0, pieces.cumsum()), lane.distances)
    points, part = lane.point_at(s), np.zeros(len(s) - 1, SEGMENT)
    part["s"], part["length"] = s[:-1], np.maximum(np.diff(s), 1e-9)
    part["x"], part["y"] = points[:-1].T
    part["cos"], part["sin"] = np.diff(points, axis=0).T / part["length"]
    part["half_width"] = np.interp((s[:-1] + s[1:]) / 2, lane.distances, lane.widths) / 2
    return part


@inner
def _key(column: int, row: int) -> int:
    return (column << 32) + row


@kernel
def _cover(segments: Records) -> tuple[Ints, Ints]:
    """Return pairs of a cell and a segment that comes near it."""
    cells, members = [_key(0, 0)][:0], [0][:0]
    for number, each in enumerate(segments):
        x, y = each.x + each.cos * each.length / 2, each.y + each.sin * each.length / 2
        radius = each.length / 2 + each.half_width + REACH
        for column in range(math.floor((x - radius) / CELL), math.floor((x + radius) / CELL) + 1):
            for row in range(math.floor((y - radius) / CELL), math.floor((y + radius) / CELL) + 1):
                cells.append(_key(column, row))
                members.append(number)
    return np.array(cells), np.array(members)


@inner
def _near(index: LaneIndex, x: float, y: float) -> tuple[int, int]:
    """Return the range of `members` that lie near a point."""
    key, low, high = _key(math.floor(x / CELL), math.floor(y / CELL)), 0, len(index.keys)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if index.keys[middle] < key else (low, middle)
    found = low < len(index.keys) and index.keys[low] == key
    return (index.firsts[low], index.firsts[low + 1]) if found else (0, 0)


@inner
def beside(segment: Record, x: float, y: float) -> tuple[float, float]:
    """Return how far a point is along a segment, and to the left of it."""
    dx, dy = x - segment.x, y - segment.y
    return dx * segment.cos + dy * segment.sin, dy * segment.cos - dx * segment.sin


@inner
def _distance(segment: Record, x: float, y: float) -> float:
    along, across = beside(segment, x, y)
    return math.sqrt(max(-along, along - segment.length, 0.0) ** 2 + across**2)


@inner
def off_road(index: LaneIndex, x: float, y: float) -> float:
    """Return how far a point is from the nearest lane: 0 on one, and at most `REACH`."""
    first, end = _near(index, x, y)
    least = REACH
    for place in range(first, end):
        segment = index.segments[index.members[place]]
        least = min(least, _distance(segment, x, y) - segment.half_width)
        if least <= 0.0:
            return 0.0
    return least


@inner
def _misfit(segment: Record, x: float, y: float, cos: float, sin: float) -> float:
    """Return how poorly a pose fits a segment, or infinity if it is off it or runs across it."""
    distance, aligned = _distance(segment, x, y), cos * segment.cos + sin * segment.sin
    if distance > segment.half_width + REACH or aligned < 0.6:
        return math.inf
    return float(distance + _ASKEW * abs(sin * segment.cos - cos * segment.sin))


@inner
def segment_under(index: LaneIndex, x: float, y: float, cos: float, sin: float) -> int:
    """Return the segment that best fits a vehicle's place and direction, or -1 if none does."""
    first, end = _near(index, x, y)
    best, least = -1, math.inf
    for place in range(first, end):
        misfit = _misfit(index.segments[index.members[place]], x, y, cos, sin)
        if misfit < least:
            best, least = index.members[place], misfit
    return best


@kernel
def match_track(plain: PlainIndex, xs: Floats, ys: Floats, headings: Floats) -> Ints:
    """Return the segment under each pose of a track, or -1, by Viterbi's algorithm.

    In a junction many lanes overlap, and only the whole track tells which was driven.
    """
    index, count = LaneIndex(*plain), len(xs)
    options, parents = np.full((2, count, _CANDIDATES), -1)
    costs = np.full((count, _CANDIDATES), np.inf)
    for tick in range(count):
        cos, sin = math.cos(headings[tick]), math.sin(headings[tick])
        _candidates(index, xs[tick], ys[tick], cos, sin, options[tick], costs[tick])
        for place in range(_CANDIDATES if tick else 0):
            least = math.inf
            for before in range(_CANDIDATES):
                cost = costs[tick - 1, before]
                cost += _step_cost(index, options[tick - 1, before], options[tick, place])
                if cost < least:
                    least, parents[tick, place] = cost, before
            costs[tick, place] += least
    found, place = np.empty(count, np.int64), costs[-1].argmin()
    for tick in range(count - 1, -1, -1):
        found[tick], place = options[tick, place], parents[tick, place]
    return found


@inner
def _candidates(
    index: LaneIndex, x: float, y: float, cos: float, sin: float, options: Ints, costs: Floats
) -> None:
    """Write the best segment of each lane that fits a pose. With none, the one option is -1."""
    first, end = _near(index, x, y)
    for number in index.members[first:end]:
        segment, slot = index.segments[number], 0
        for place in range(_CANDIDATES):  # its lane's place, or else the worst
            if options[place] >= 0 and index.segments[options[place]].lane == segment.lane:
                slot = place
                break
            slot = place if costs[place] > costs[slot] else slot
        misfit = _misfit(segment, x, y, cos, sin)
        if misfit < costs[slot]:
            options[slot], costs[slot] = number, misfit
    if options[0] < 0:
        costs[0] = 0.0


@inner
def _step_cost(index: LaneIndex, before: int, after: int) -> float:
    if before < 0 or after < 0:
        return 0.0
    a, b = index.segments[before], index.segments[after]
    return 0.0 if a.lane == b.lane or a.end_node == b.start_node else _JUMP
