"""Lay a map out as OpenDRIVE must have it: lanes gathered into roads, and roads joined legally."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import numpy as np

from closecall.envs.maps.road_map import Lane, LaneKind, RoadMap
from closecall.evaluation.export.road_shapes import Shape, Strand, fit_shape

_SHARED = 0.15  # m between the ends of two bounds that are one line
_LONGEST_WAY = 100.0  # m of a road that lies in a junction
_TRIM = 0.5  # m taken off roads, to make room for connecting roads
_LINKED: tuple[LaneKind, ...] = "driving", "bus", "cycle"


@dataclass(eq=False)
class Bundle:
    """Lanes side by side, from left to right, that make one road."""

    id: int
    strands: list[Strand]
    shape: Shape
    junction: int | None = None


class End(NamedTuple):
    """The start of a road, or its end."""

    road: Bundle
    last: bool

    def other(self) -> "End":
        return End(self.road, not self.last)


class Joint(NamedTuple):
    """Traffic leaves one road and enters another. Lanes are counted from their road's left."""

    left_by: End
    from_lane: int
    entered_by: End
    to_lane: int


@dataclass
class Layout:
    """Roads, their joints, and the junction at each end that has one.

    `direct` holds, for each direct junction, the one end that all its others meet.
    """

    roads: list[Bundle]
    joints: list[Joint]
    junctions: dict[End, int] = field(default_factory=dict)
    direct: list[End] = field(default_factory=list)

    def meetings(self) -> dict[End, list[End]]:
        """Return the ends that each end meets."""
        met: dict[End, dict[End, None]] = defaultdict(dict)
        for joint in self.joints:
            met[joint.left_by][joint.entered_by] = met[joint.entered_by][joint.left_by] = None
        return defaultdict(list, {end: list(others) for end, others in met.items()})


def lay_out(road_map: RoadMap) -> Layout:
    """Return the roads and junctions of all lanes but the crossings."""
    fitted = (one for strands in _side_by_side(road_map) for one in _fitted(strands))
    roads = [Bundle(number, *one) for number, one in enumerate(fitted)]
    places = {
        strand.index_in_map: (End(road, strand.forward), number)
        for road in roads
        for number, strand in enumerate(road.strands)
    }
    lanes = road_map.lanes
    layout, others = Layout(roads, []), list[Joint]()
    for index, place in places.items():
        for onward in filter(places.__contains__, lanes[index].successors):
            driven = lanes[index].kind in _LINKED and lanes[onward].kind in _LINKED
            joint = Joint(*place, places[onward][0].other(), places[onward][1])
            (layout.joints if driven else others).append(joint)
    _find_common_junctions(layout)
    _join_the_rest(layout)
    # Sidewalks and shoulders shape no junction, and are linked where their roads plainly meet.
    met = layout.meetings()
    for joint in others:
        a, b = joint.left_by, joint.entered_by
        if (
            a not in layout.junctions
            and b not in layout.junctions
            and met[a] in ([], [b])
            and met[b] in ([], [a])
        ):
            met[a], met[b] = [b], [a]
            layout.joints.append(joint)
    return layout


def _side_by_side(road_map: RoadMap) -> Iterator[list[Strand]]:
    """Yield groups of lanes that share their bounds, each from left to right."""
    lanes, before, taken = road_map.lanes, road_map.predecessors, set(road_map.crossings)
    oncoming_side = "left" if road_map.drives_on == "right" else "right"
    # A branch in a junction may come from and go to other roads than the branch that it faces.
    branches = {
        index
        for index, lane in enumerate(lanes)
        if len(before[index]) == len(lane.successors) == 1
        and len(lanes[before[index][0]].successors) + len(before[lane.successors[0]]) > 2
        and lane.length < _LONGEST_WAY
    }
    for first, lane in enumerate(lanes):
        if first in taken:
            continue
        taken.add(first)
        strands = [Strand(first, lane, True)]
        for side, facing in (("left", "right"), ("right", "left")):
            strands.reverse()
            while True:
                outer = strands[-1]
                beside = getattr(outer.lane, f"{side if outer.forward else facing}_neighbour")
                if beside is None or beside.lane in taken:
                    break
                strand = Strand(
                    beside.lane, lanes[beside.lane], outer.forward == beside.same_direction
                )
                gaps = outer.line(side)[[0, -1]] - strand.line(facing)[[0, -1]]
                two_way = outer.forward and side == oncoming_side and beside.lane not in branches
                fits = beside.same_direction or two_way
                if not fits or np.hypot(*gaps.T).max() > _SHARED:
                    break
                taken.add(beside.lane)
                strands.append(strand)
        yield strands


def _fitted(strands: list[Strand]) -> Iterator[tuple[list[Strand], Shape]]:
    """Yield lanes as one road if a shape fits them, and else by direction, or in smaller parts."""
    if not any(strand.forward for strand in strands):
        strands = [strand._replace(forward=True) for strand in strands[::-1]]
    shape = fit_shape(strands)
    if shape.misfit <= 1 or len(strands) == 1:
        yield strands, shape
        return
    parts = [list(part) for _, part in groupby(strands, key=lambda strand: strand.forward)]
    half = len(strands) // 2
    for part in parts if len(parts) > 1 else (strands[:half], strands[half:]):
        yield from _fitted(part)


def _find_common_junctions(layout: Layout) -> None:
    """Find the forks and merges whose branches are all short roads from one road to one other."""
    met, arms = layout.meetings(), set[Bundle]()
    for hub in [end for end, others in met.items() if len(others) > 1]:
        if hub in layout.junctions:
            continue
        ends, ways = [hub], dict[Bundle, None]()
        for end in ends:
            for way in met[end]:
                ways[way.road] = None
                ends += [beyond for beyond in met[way.other()] if beyond not in ends]
            if not all(_can_connect(way.road, met) for way in met[end]):
                break
        else:
            outside = {end.road for end in ends}
            if (outside | arms).isdisjoint(ways) and all(road.junction is None for road in outside):
                number = len(layout.junctions)
                layout.junctions |= dict.fromkeys(ends, number)
                arms |= outside
                for road in ways:
                    road.junction = number


def _can_connect(road: Bundle, met: dict[End, list[End]]) -> bool:
    single = all(len(met[End(road, last)]) == 1 for last in (False, True))
    return single and road.shape.length < _LONGEST_WAY


def _join_the_rest(layout: Layout) -> None:
    """Make a direct junction where one end meets several, and a common one where several do."""
    met = layout.meetings()
    for first in list(met):
        if first in layout.junctions or first.road.junction is not None:
            continue
        ends = [first]
        for end in ends:
            ends += [other for other in met[end] if other not in ends]
        hubs = [end for end in ends if len(met[end]) > 1]
        if not hubs and len(ends) == 2:
            continue
        layout.junctions |= dict.fromkeys(ends, len(layout.junctions))
        if len(hubs) == 1 and hubs[0] not in met[hubs[0]]:
            layout.direct.append(hubs[0])
        else:
            _add_connecting_roads(layout, ends)


def _add_connecting_roads(layout: Layout, ends: list[End]) -> None:
    """Shorten some roads that meet, and bridge each of their joints by a road of its own."""
    for road, last in ends:
        road.shape = road.shape.trimmed(last, min(_TRIM, road.shape.length / 3))
    for joint in [joint for joint in layout.joints if joint.left_by in ends]:
        (before, last), (after, entered_last) = joint.left_by, joint.entered_by
        start = before.shape.lane_end(joint.from_lane, last)
        finish = after.shape.lane_end(joint.to_lane, entered_last)
        points, widths, heights = zip(start, finish, strict=True)
        onward = after.strands[joint.to_lane].lane
        lane = Lane.from_centre(
            [(point.real, point.imag) for point in points],
            widths,
            height=heights,
            kind=onward.kind,
            speed_limit=onward.speed_limit,
        )
        strands = [Strand(-1, lane, True)]
        way = Bundle(len(layout.roads), strands, fit_shape(strands), layout.junctions[ends[0]])
        layout.roads.append(way)
        layout.joints.remove(joint)
        layout.joints += [
            joint._replace(entered_by=End(way, False), to_lane=0),
            joint._replace(left_by=End(way, True), from_lane=0),
        ]
