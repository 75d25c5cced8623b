"""A network of roads, and its form in OpenDRIVE 1.7."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from closecall.envs.jit.arrays import Floats
from closecall.evaluation.export.markup import document, tag

SCHEMA = "opendrive_17_core.xsd"
_WALL_THICKNESS, _WALL_HEIGHT = 0.02, 1.0  # m; a scene's walls have neither

JUNCTION = 100  # the id of a small network's one junction, which no road has


class Piece(NamedTuple):
    """A stretch of a road's reference line: straight, an arc, or a cubic in its own frame."""

    x: float
    y: float
    heading: float
    length: float
    curvature: float = 0.0
    cubic: Floats | None = None  # (4, 2): the coefficients of u and v, from the constant up


class Lane(NamedTuple):
    """A lane, the mark on its outer edge, and the ids of the lanes before and after it."""

    width: float
    type: str = "driving"
    mark: str = "none"
    predecessor: int | None = None
    successor: int | None = None


class Link(NamedTuple):
    """What a road's end meets: a road's "start" or "end", or with no `contact` a junction."""

    id: int
    contact: Literal["start", "end"] | None = None


@dataclass(frozen=True)
class Road:
    """A road. Its lanes' ids count outward: up from 1 on the left, down from -1 on the right."""

    id: int
    name: str
    pieces: list[Piece]
    lanes: dict[int, Lane]
    offset: float = 0.0  # of the line between left and right, to the left of the reference line
    centre_mark: str = "none"
    predecessor: Link | None = None
    successor: Link | None = None
    junction: int = -1  # in which it lies


@dataclass(frozen=True)
class Network:
    """Roads and walls. The junctions follow from the roads' links."""

    roads: list[Road]
    rule: Literal["LHT", "RHT"] = "RHT"
    walls: tuple[Floats, ...] = ()


def opendrive(network: Network, name: str) -> bytes:
    """Return the content of an .xodr file."""
    walls = _walls(network)
    root = tag(
        "OpenDRIVE",
        tag("header", revMajor=1, revMinor=7, name=name, vendor="closecall"),
        *(_road(road, network.rule, walls[road.id]) for road in network.roads),
        *_junctions(network.roads),
    )
    return document(root, SCHEMA)


def _road(road: Road, rule: str, walls: list[Element]) -> Element:
    starts = np.cumsum([0.0, *(piece.length for piece in road.pieces)])
    lanes = sorted(road.lanes.items(), reverse=True)
    left = [_lane(number, lane) for number, lane in lanes if number > 0]
    right = [_lane(number, lane) for number, lane in lanes if number < 0]
    section = tag(
        "laneSection",
        tag("left", *left) if left else None,
        tag("center/lane", _mark(road.centre_mark), id=0, type="none"),
        tag("right", *right) if right else None,
        s=0,
    )
    return tag(
        "road",
        tag("link", _link("predecessor", road.predecessor), _link("successor", road.successor)),
        tag("planView", *map(_geometry, road.pieces, starts)),
        tag("lanes", tag("laneOffset", s=0, a=road.offset, b=0, c=0, d=0), section),
        tag("objects", *walls) if walls else None,
        id=road.id,
        name=road.name,
        length=starts[-1],
        junction=road.junction,
        rule=rule,
    )


def _link(name: str, link: Link | None) -> Element | None:
    if link is None:
        return None
    kind = "road" if link.contact else "junction"
    return tag(name, elementType=kind, elementId=link.id, contactPoint=link.contact)


def _geometry(piece: Piece, s: float) -> Element:
    if piece.cubic is not None:
        names = (power + axis for power in "abcd" for axis in "UV")
        terms = dict(zip(names, piece.cubic.ravel(), strict=True))
        shape = tag("paramPoly3", **terms, pRange="normalized")
    else:
        shape = tag("arc", curvature=piece.curvature) if piece.curvature else tag("line")
    return tag("geometry", shape, s=s, x=piece.x, y=piece.y, hdg=piece.heading, length=piece.length)


def _lane(number: int, lane: Lane) -> Element:
    ends = {"predecessor": lane.predecessor, "successor": lane.successor}
    return tag(
        "lane",
        tag("link", *(tag(end, id=other) for end, other in ends.items() if other)),
        tag("width", sOffset=0, a=lane.width, b=0, c=0, d=0),
        _mark(lane.mark),
        id=number,
        type=lane.type,
    )


def _mark(kind: str) -> Element:
    return tag("roadMark", sOffset=0, type=kind, color="standard")


def _junctions(roads: list[Road]) -> list[Element]:
    """Return the junctions. One in which no road lies is direct: its roads meet end to start."""
    junctions = []
    for number in sorted(
        {r.successor.id for r in roads if r.successor and not r.successor.contact}
    ):
        inside = [road for road in roads if road.junction == number]
        ways = [(road.predecessor.id, road) for road in inside if road.predecessor] or [
            (before.id, after)
            for before in roads
            if before.successor == Link(number)
            for after in roads
            if after.predecessor == Link(number)
        ]
        connections = (
            tag(
                "connection",
                *(
                    tag("laneLink", **{"from": lane.predecessor or own, "to": own})
                    for own, lane in road.lanes.items()
                ),
                id=index,
                incomingRoad=incoming,
                **{"connectingRoad" if inside else "linkedRoad": road.id},
                contactPoint="start",
            )
            for index, (incoming, road) in enumerate(ways)
        )
        kind = "default" if inside else "direct"
        junctions.append(tag("junction", *connections, id=number, type=kind))
    return junctions


def _walls(network: Network) -> dict[int, list[Element]]:
    """Return a barrier for each stretch of wall, by the straight road that it is nearest to."""
    barriers: dict[int, list[Element]] = {road.id: [] for road in network.roads}
    firsts = {road.id: road.pieces[0] for road in network.roads if not road.pieces[0].curvature}
    stretches = (pair for line in network.walls for pair in pairwise(line) if math.dist(*pair))
    for number, (start, end) in enumerate(stretches):
        places = []
        for road, piece in firsts.items():
            x, y = (start + end) / 2 - (piece.x, piece.y)
            cos, sin = math.cos(piece.heading), math.sin(piece.heading)
            s, t = round(x * cos + y * sin, 9), y * cos - x * sin
            if 0 <= s <= round(piece.length, 9):
                places.append((abs(t), road, abs(s), t))
        _, road, s, t = min(places)
        heading = math.atan2(end[1] - start[1], end[0] - start[0]) - firsts[road].heading
        size = {"length": math.dist(start, end), "width": _WALL_THICKNESS, "height": _WALL_HEIGHT}
        place = {"s": s, "t": t, "zOffset": 0, "hdg": heading % math.tau}
        barriers[road].append(
            tag("object", id=number, name="wall", type="barrier", **place, **size)
        )
    return barriers


def one_way(width: float, count: int) -> dict[int, Lane]:
    """Return the lanes of a one-way road, which lie to the right of its reference line."""
    return {-n: Lane(width, mark="broken" if n < count else "solid") for n in range(1, count + 1)}
