"""What there is to draw of a road map."""

from collections.abc import Iterator

import numpy as np

from closecall.envs.core.drawing import Light, Map
from closecall.envs.jit.arrays import Floats
from closecall.envs.maps import polylines
from closecall.envs.maps.conflicts import find_conflicts
from closecall.envs.maps.road_map import Lane, RoadMap, StopLine

_TOLERANCE = 0.04  # m by which a thinned line may stray
_JUNCTION_LANE = 60.0  # m
_STRIPE = 0.5  # m: the width of a crossing's stripes, and of the gaps between them


def drawing_of(road_map: RoadMap, view: tuple[float, float]) -> Map:
    """Return the lanes, markings, crossings and lights of a map, seen `view` metres at a time."""
    lanes = road_map.lanes
    paved = [lane for lane in lanes if lane.kind not in ("sidewalk", "crossing")]
    crossed = {  # a short lane that meets others is in a junction, whether or not the map says so
        index
        for conflict in find_conflicts(road_map)
        if conflict.rule != "pedestrians"
        for index in (conflict.yielding, conflict.priority)
        if lanes[index].length < _JUNCTION_LANE and road_map.source
    }
    dashed: list[Floats] = []
    solid: list[Floats] = []
    for index, lane in enumerate(lanes):
        if lane.junction or index in crossed or lane.kind not in ("driving", "bus", "cycle"):
            continue
        for side, bound in ((lane.left_neighbour, lane.left), (lane.right_neighbour, lane.right)):
            if side is None:
                solid.append(_thinned(bound))
            elif side.lane > index:
                broken = side.may_change or _may_enter(lanes[side.lane], index)
                (dashed if broken else solid).append(_thinned(bound))
    lights = [
        Light(line, signal.phases, signal.offset)
        for stop in road_map.stop_lines
        if stop.signal is not None
        for signal in [road_map.signals[stop.signal]]
        for line in _lines_of(road_map, stop)
    ]
    signs = (stop for stop in road_map.stop_lines if stop.signal is None)
    return Map(
        roads=tuple(map(_outline, paved)),
        walls=(),
        markings=tuple(dashed),
        routes=(),
        goal=np.zeros((0, 2)),
        view=view,
        sidewalks=tuple(_outline(lanes[index]) for index in road_map.lanes_of("sidewalk")),
        solid_lines=tuple(solid),
        crossings=tuple(one for index in road_map.crossings for one in _stripes(lanes[index])),
        stop_lines=tuple(line for stop in signs for line in _lines_of(road_map, stop)),
        lights=tuple(lights),
    )


def _may_enter(lane: Lane, other: int) -> bool:
    sides = lane.left_neighbour, lane.right_neighbour
    return any(side is not None and side.lane == other and side.may_change for side in sides)


def _thinned(line: Floats) -> Floats:
    """Return a line without the points that hardly bend it, in centimetres."""
    steps = np.diff(line, axis=0)
    lengths = np.hypot(*steps.T)
    turns = np.abs(polylines.wrap(np.diff(np.arctan2(steps[:, 1], steps[:, 0]))))  # type: ignore[arg-type]
    # An arc of length l that turns by a strays l·a/8 from its chord.
    spent = np.sqrt(turns * (lengths[:-1] + lengths[1:]) / 2 / (8 * _TOLERANCE)).cumsum()
    keep = np.concatenate([[True], np.diff(np.floor(spent), prepend=0) > 0, [True]])
    return np.asarray(line[keep].round(2))


def _outline(lane: Lane) -> Floats:
    return np.concatenate([_thinned(lane.left), _thinned(lane.right)[::-1]])


def _across(lane: Lane, s: float) -> Floats:
    ends = [polylines.interpolate(bound, lane.distances, s) for bound in (lane.left, lane.right)]
    return np.round(ends, 2)


def _lines_of(road_map: RoadMap, stop: StopLine) -> list[Floats]:
    lane = road_map.lanes[stop.lane]
    return [_across(lane, s) for s in ((0, lane.length) if lane.kind == "crossing" else (stop.s,))]


def _stripes(lane: Lane) -> Iterator[Floats]:
    for s in np.arange(_STRIPE / 2, lane.length - _STRIPE, 2 * _STRIPE).tolist():
        yield np.concatenate([_across(lane, s), _across(lane, s + _STRIPE)[::-1]])
