"""Any `RoadMap` as a network of OpenDRIVE roads, with its signs, lights and crossings."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from xml.etree.ElementTree import Element

import numpy as np

from closecall.envs.maps.road_map import LaneKind, RoadMap
from closecall.evaluation.export.markup import tag
from closecall.evaluation.export.opendrive import Connection, Contact, Lane, Link, Network, Road
from closecall.evaluation.export.road_layout import Bundle, End, lay_out
from closecall.evaluation.export.road_shapes import Strand

_TYPES: dict[LaneKind, str] = {
    "driving": "driving",
    "bus": "bus",
    "cycle": "biking",
    "sidewalk": "sidewalk",
    "parking": "parking",
    "shoulder": "shoulder",
    "other": "restricted",
}
_CODES = {"signal": "1000001", "walk": "1000002", "stop": "206", "yield": "205", "priority": "306"}
_POLE = 0.5  # m from the road's edge


def light_ids(road_map: RoadMap) -> dict[int, list[int]]:
    """Return, for each signal that holds someone, the OpenDRIVE ids of its lights."""
    ids = defaultdict(list)
    for number, line in enumerate(road_map.stop_lines):
        if line.signal is not None:
            ids[line.signal].append(number)
    return dict(sorted(ids.items()))


def network_of_map(road_map: RoadMap) -> Network:
    """Return a map's roads."""
    return _Builder(road_map).network()


def _contact(end: End) -> Contact:
    return "end" if end.last else "start"


class _Builder:
    def __init__(self, road_map: RoadMap) -> None:
        self.map, self.layout = road_map, lay_out(road_map)
        self.keeps_left, self.met = road_map.drives_on == "left", self.layout.meetings()
        self.first_junction = len(self.layout.roads)  # so that no road has a junction's id
        self.places = {
            strand.index_in_map: (road, number)
            for road in self.layout.roads
            for number, strand in enumerate(road.strands)
        }
        # The lanes that each lane meets at an end of its road, with their own road's end
        self.onward: dict[tuple[End, int], list[tuple[End, int]]] = defaultdict(list)
        for a, from_lane, b, to_lane in self.layout.joints:
            self.onward[a, from_lane].append((b, self.lane_id(b.road, to_lane)))
            self.onward[b, to_lane].append((a, self.lane_id(a.road, from_lane)))
        self.objects: dict[Bundle, list[Element]] = defaultdict(list)
        self.signals: dict[Bundle, list[Element]] = defaultdict(list)

    def network(self) -> Network:
        self._add_signs()
        controllers = (
            tag(
                "controller",
                *(tag("control", signalId=one) for one in ids),
                id=signal,
                name=f"signal {signal}",
            )
            for signal, ids in light_ids(self.map).items()
        )
        return Network(
            [self._road(road) for road in self.layout.roads],
            "LHT" if self.keeps_left else "RHT",
            direct=tuple(one for hub in self.layout.direct for one in self._connections(hub)),
            priorities=tuple(dict.fromkeys(self._priorities())),
            controllers=tuple(controllers),
        )

    def on_left(self, road: Bundle) -> int:
        """Return how many of a road's lanes lie left of its centre line."""
        return sum(strand.forward == self.keeps_left for strand in road.strands)

    def lane_id(self, road: Bundle, number: int) -> int:
        left = self.on_left(road)
        return left - number - (number >= left)

    def _link(self, end: End) -> Link | None:
        if end in self.layout.junctions:
            return Link(self.first_junction + self.layout.junctions[end])
        return next((Link(other.road.id, _contact(other)) for other in self.met[end]), None)

    def _road(self, road: Bundle) -> Road:
        shape, left, lanes = road.shape, self.on_left(road), {}
        for number, strand in enumerate(road.strands):
            before, after = (
                ()
                if end in self.layout.junctions
                else tuple(one for _, one in self.onward[end, number])
                for end in (End(road, False), End(road, True))
            )
            lanes[self.lane_id(road, number)] = Lane(
                shape.profile(shape.edges[number] - shape.edges[number + 1]),
                _TYPES[strand.lane.kind],
                self._mark(road, number + (number >= left), from_left=number >= left),
                before,
                after,
                strand.lane.speed_limit,
            )
        return Road(
            road.id,
            ", ".join(strand.lane.id for strand in road.strands if strand.lane.id),
            shape.pieces(),
            lanes,
            shape.profile(shape.edges[left]),
            self._mark(road, left, from_left=True),
            self._link(End(road, False)),
            self._link(End(road, True)),
            -1 if road.junction is None else self.first_junction + road.junction,
            shape.profile(shape.heights) if shape.heights.any() else None,
            tuple(self.objects[road]),
            tuple(self.signals[road]),
        )

    def _mark(self, road: Bundle, edge: int, from_left: bool) -> str:
        """Return the line on an edge. A double one is named from the left, or from the right."""
        if not 0 < edge < len(road.strands):
            return "solid" if road.junction is None else "none"

        def half(strand: Strand, rightward: bool) -> str:
            lane = strand.lane
            beside = lane.right_neighbour if rightward == strand.forward else lane.left_neighbour
            return "broken" if beside and beside.may_change else "solid"

        halves = [half(road.strands[edge - 1], True), half(road.strands[edge], False)]
        return " ".join(dict.fromkeys(halves if from_left else halves[::-1]))

    def _connections(self, hub: End) -> Iterator[Connection]:
        """Yield the connections of a direct junction: out of its hub, unless all goes in."""
        number = self.first_junction + self.layout.junctions[hub]
        merges = not any(joint.left_by == hub for joint in self.layout.joints)
        for other in self.met[hub]:
            a, b = (other, hub) if merges else (hub, other)
            lanes = tuple(
                (self.lane_id(a.road, lane), onward)
                for lane in range(len(a.road.strands))
                for end, onward in self.onward[a, lane]
                if end == b
            )
            yield Connection(number, a.road.id, b.road.id, _contact(b), lanes)

    def _priorities(self) -> Iterator[tuple[int, int, int]]:
        for index, lane in enumerate(self.map.lanes):
            for other in lane.yields_to:
                if index in self.places and other in self.places:
                    low, high = self.places[index][0], self.places[other][0]
                    if low.junction is not None and low.junction == high.junction:
                        yield self.first_junction + low.junction, high.id, low.id

    def _add_signs(self) -> None:
        lanes, lines = self.map.lanes, self.map.stop_lines
        crossed = {index: self._add_crossing(index) for index in self.map.crossings}
        for number, line in enumerate(lines):
            if line.lane not in crossed:
                self._add_sign(number, line.kind, line.lane, line.s)
            elif line.kind == "signal":
                s, t, _ = crossed[line.lane].shape.place(lanes[line.lane].centre[0])
                self.signals[crossed[line.lane]].append(_signal(number, "walk", s, t, "none"))
        numbers, lined = count(len(lines)), {line.lane: line for line in lines}
        for index in self.map.lanes_of("driving", "bus", "cycle"):
            lane, own, before = lanes[index], lined.get(index), self.map.predecessors[index]
            # A priority needs a sign on the way into a junction, and none inside or after it.
            inherited = lane.junction and any(
                lanes[one].priority == lane.priority for one in before
            )
            signed = lane.priority < 0 and own is not None and own.kind != "signal"
            if lane.priority and lane.successors and not inherited and not signed:
                s = own.s if own else 0.0 if lane.junction else lane.length
                self._add_sign(
                    next(numbers), "priority" if lane.priority > 0 else "yield", index, s
                )

    def _add_sign(self, number: int, kind: str, index: int, along: float) -> None:
        road, place = self.places[index]
        strand, own = road.strands[place], self.lane_id(road, place)
        # A road may be a ring, on which a point at its very end is at its start as well.
        inside = min(max(along, 1e-3), strand.lane.length - 1e-3)
        s = road.shape.place(strand.lane.point_at(inside))[0]
        edge, outward = (0, _POLE) if own > 0 else (-1, -_POLE)
        t = float(np.interp(s, road.shape.s, road.shape.edges[edge])) + outward
        validity = tag("validity", fromLane=own, toLane=own)
        self.signals[road].append(
            _signal(number, kind, s, t, "+" if strand.forward else "-", validity)
        )

    def _add_crossing(self, index: int) -> Bundle:
        """Add a crossing to the road whose reference line is nearest, and return that road."""
        lane = self.map.lanes[index]
        middle = lane.point_at(lane.length / 2)

        def beside(road: Bundle) -> tuple[float, complex, float, float, float]:
            s, t, heading = road.shape.place(middle)
            on_line = road.shape.spline(np.interp(s, road.shape.s, road.shape.parameters))
            origin = on_line + 1j * t * np.exp(1j * heading)
            return abs(origin - complex(*middle)) * 10 + abs(t), origin, s, t, heading

        roads = (road for road in self.layout.roads if road.strands[0].lane.kind != "other")
        near = sorted(
            roads,
            key=lambda one: (
                np.hypot(*(one.strands[0].lane.centre - middle).T).min() - one.shape.length
            ),
        )
        road = min(near[:50], key=lambda road: beside(road)[0])
        _, origin, s, t, heading = beside(road)
        way = math.atan2(*(lane.centre[-1] - lane.centre[0])[::-1])
        outline = (np.concatenate([lane.right, lane.left[::-1]]) @ (1, 1j) - origin) / np.exp(
            1j * way
        )
        corners = (tag("cornerLocal", u=one.real, v=one.imag, z=0, height=0) for one in outline)
        place = {"s": s, "t": t, "zOffset": 0, "hdg": (way - heading) % math.tau}
        size = {"length": lane.length, "width": float(lane.widths.mean())}
        self.objects[road].append(
            tag("object", tag("outline", *corners), id=index, type="crosswalk", **place, **size)
        )
        return road


def _signal(number: int, kind: str, s: float, t: float, facing: str, *inside: Element) -> Element:
    lit = kind in ("signal", "walk")
    return tag(
        "signal",
        *inside,
        id=number,
        s=s,
        t=t,
        zOffset=2.0,
        orientation=facing,
        dynamic="yes" if lit else "no",
        country="OpenDRIVE" if lit else "DE",
        type=_CODES[kind],
        subtype="-1",
    )
