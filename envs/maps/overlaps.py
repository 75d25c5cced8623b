"""Where two lanes share ground, so that road users on them could touch."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats, Ints
from closecall.envs.maps import polylines
from closecall.envs.maps.road_map import CLEARANCE, WALKWAYS, RoadMap

OverlapKind = Literal["cross", "merge", "fork", "oncoming"]
Stretch = tuple[float, float]

_STEP = 0.75  # m between the places that are compared
_SWEPT = 1.5  # m to each side of its centre line that a vehicle may take, however wide its lane
_WALKED = 3.0  # m: the same for pedestrians, who spread over a crossing
_SLACK = 0.3  # m by which lanes that only lie side by side may be drawn into each other
_GRAZE = 2.5  # m: opposite lanes that overlap for less are only drawn untidily
_JOINT = 40.0  # m within which lanes must have a lane in common, to merge or fork
_CHUNK = 20_000  # places at a time
_MAX_NEAR = 400  # places near each place, on average


class Overlap(NamedTuple):
    """Two lanes, the stretch of each that is too near the other, and how they meet."""

    lanes: tuple[int, int]
    stretches: tuple[Stretch, Stretch]
    kind: OverlapKind


class _Places(NamedTuple):
    """The middles of short pieces of lanes, with a row for each."""

    lane: Ints
    s: Floats
    step: Floats
    point: Floats
    direction: Floats
    height: Floats
    half_width: Floats
    swept: Floats


def _places(road_map: RoadMap, indices: tuple[int, ...]) -> _Places:
    parts = []
    for index in indices:
        lane = road_map.lanes[index]
        count = math.ceil(lane.length / _STEP)
        step = lane.length / count
        s = (np.arange(count) + 0.5) * step
        chords = np.diff(lane.point_at(np.arange(count + 1) * step), axis=0)
        half = np.interp(s, lane.distances, lane.widths) / 2
        parts.append(
            _Places(
                np.full(count, index),
                s,
                np.full(count, step),
                lane.point_at(s),
                chords / np.maximum(np.hypot(*chords.T), 1e-12)[:, None],
                np.interp(s, lane.distances, lane.height),
                half,
                np.minimum(half, _WALKED if lane.kind == "crossing" else _SWEPT),
            )
        )
    return _Places(*map(np.concatenate, zip(*parts, strict=True)))


def _touching(places: _Places, walked: Ints) -> Ints:
    """Return the pairs of places, the earlier lane's first, of which one is beside the other."""
    from scipy.spatial import KDTree

    tree, found = KDTree(places.point), []
    radius = math.hypot(_SWEPT + places.swept.max(), _STEP)
    for first in range(0, len(places.s), _CHUNK):
        chunk = KDTree(places.point[first : first + _CHUNK])
        if chunk.count_neighbors(tree, radius) > _MAX_NEAR * _CHUNK:
            raise InputError("the map has too many lanes on top of each other")
        near = chunk.sparse_distance_matrix(tree, radius, output_type="ndarray")
        a, b = near["i"] + first, near["j"]
        keep = (places.lane[a] < places.lane[b]) & ~(walked[a] & walked[b])
        a, b = a[keep], b[keep]
        apart = places.point[b] - places.point[a]
        clear = places.half_width[a] + places.half_width[b] - _SLACK
        aligned = np.abs((places.direction[a] * places.direction[b]).sum(axis=1))
        beside = np.zeros(len(a), dtype=bool)
        for one, other in ((a, b), (b, a)):
            # A vehicle may wait right at a crossing's edge, where its stop line often is.
            width = places.swept[other] * np.where(walked[one], aligned, 1.0)
            reach = np.minimum(places.swept[one] + width, clear)
            dx, dy = places.direction[one].T
            along, across = dx * apart[:, 0] + dy * apart[:, 1], dx * apart[:, 1] - dy * apart[:, 0]
            beside |= (np.abs(along) <= places.step[one] * 0.55) & (np.abs(across) < reach)
        keep = beside & (np.abs(places.height[a] - places.height[b]) < CLEARANCE)
        found.append(np.column_stack([a[keep], b[keep]]))
    return np.concatenate(found)


def _patches(places: _Places, pairs: Ints) -> Iterator[Ints]:
    """Split the pairs of places by their lanes, and then where a gap parts them on either lane."""
    lanes = places.lane[pairs]
    order = np.lexsort((pairs[:, 0], lanes[:, 1], lanes[:, 0]))
    pairs, lanes = pairs[order], lanes[order]
    cuts = np.diff(lanes, axis=0).any(axis=1) | (np.diff(pairs[:, 0]) > 4)
    for patch in np.split(pairs, np.flatnonzero(cuts) + 1):
        patch = patch[np.argsort(patch[:, 1], kind="stable")]
        yield from np.split(patch, np.flatnonzero(np.diff(patch[:, 1]) > 4) + 1)


def _within_reach(road_map: RoadMap, index: int, stretch: Stretch, ahead: bool) -> set[int]:
    """Return a lane, and those that come within a short way after a stretch of it, or before."""
    lanes = road_map.lanes
    found = {index: lanes[index].length - stretch[1] if ahead else stretch[0]}
    queue = [index]
    for one in queue:
        if found[one] < _JOINT:
            for other in lanes[one].successors if ahead else road_map.predecessors[one]:
                if (way := found[one] + lanes[other].length) < found.get(other, math.inf):
                    found[other] = way
                    queue.append(other)
    return set(found)


def _kind(
    road_map: RoadMap, lanes: tuple[int, int], stretches: tuple[Stretch, Stretch]
) -> OverlapKind | None:
    """Tell how two lanes meet, or None if they only follow one another or lie side by side."""
    (a, b), (on_a, on_b) = lanes, stretches
    first, second = road_map.lanes[a], road_map.lanes[b]

    def angle(s_a: float, s_b: float) -> float:
        return abs(polylines.wrap(first.heading_at(s_a) - second.heading_at(s_b)))

    if first.kind in WALKWAYS or second.kind in WALKWAYS:
        return "cross"
    middle = angle(sum(on_a) / 2, sum(on_b) / 2)
    starts = on_a[0] < _STEP, on_b[0] < _STEP
    ends = on_a[1] > first.length - _STEP, on_b[1] > second.length - _STEP
    after, before = (
        [_within_reach(road_map, *one, ahead) for one in zip(lanes, stretches, strict=True)]
        for ahead in (True, False)
    )
    joint = (ends[0] and starts[1] and b in after[0]) or (ends[1] and starts[0] and a in after[1])
    # A two-way lane and its twin can follow one another too, round a turning place.
    if joint and (middle < 2.6 or on_a[1] - on_a[0] < 4):
        return None
    if middle > 2.6 and max(on_a[1] - on_a[0], on_b[1] - on_b[0]) < _GRAZE:
        return None
    if any(ends) and after[0] & after[1] and angle(on_a[1], on_b[1]) < 1.2:
        return "merge"
    if any(starts) and before[0] & before[1] and angle(on_a[0], on_b[0]) < 1.2:
        return "fork"

    def to_left(s_a: float, s_b: float) -> float:
        (dx, dy), heading = second.point_at(s_b) - first.point_at(s_a), first.heading_at(s_a)
        return float(math.cos(heading) * dy - math.sin(heading) * dx)

    changes_sides = to_left(on_a[0], on_b[1]) * to_left(on_a[1], on_b[0]) < -1.0
    return "oncoming" if middle > 2.6 and not changes_sides else "cross"


def find_overlaps(road_map: RoadMap) -> list[Overlap]:
    """Return every overlap between lanes that are driven or walked, but for two that are walked."""
    indices = road_map.lanes_of("driving", "bus", "cycle", *WALKWAYS)
    if not indices:
        return []
    places = _places(road_map, indices)
    walked = np.array([lane.kind in WALKWAYS for lane in road_map.lanes])[places.lane]
    pairs = _touching(places, walked)
    found = []
    for patch in _patches(places, pairs) if len(pairs) else ():
        low, high = patch.min(axis=0), patch.max(axis=0)
        a, b = places.lane[low].tolist()
        starts = np.maximum(places.s[low] - places.step[low] / 2, 0.0).tolist()
        ends = (places.s[high] + places.step[high] / 2).tolist()
        on_a = starts[0], min(ends[0], road_map.lanes[a].length)
        on_b = starts[1], min(ends[1], road_map.lanes[b].length)
        if kind := _kind(road_map, (a, b), (on_a, on_b)):
            found.append(Overlap((a, b), (on_a, on_b), kind))
    return found
