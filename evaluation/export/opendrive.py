"""A network of roads, and its form in OpenDRIVE 1.7."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Literal, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from closecall.envs.jit.arrays import Floats
from closecall.evaluation.export.markup import document, tag

Contact = Literal["start", "end"]
Profile = float | Floats  # a constant, or N×2: each `s` and the value there, straight in between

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

    width: Profile
    type: str = "driving"
    mark: str = "none"
    predecessor: int | tuple[int, ...] = ()
    successor: int | tuple[int, ...] = ()
    speed_limit: float | None = None


class Link(NamedTuple):
    """What a road's end meets: a road's "start" or "end", or with no `contact` a junction."""

    id: int
    contact: Contact | None = None


class Connection(NamedTuple):
    """A way through a junction from one road to an end of another, with pairs of their lanes."""

    junction: int
    incoming: int
    onward: int
    contact: Contact
    lanes: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Road:
    """A road. Its lanes' ids count outward: up from 1 on the left, down from -1 on the right."""

    id: int
    name: str
    pieces: list[Piece]
    lanes: dict[int, Lane]
    offset: Profile = 0.0  # of the line between left and right, to the left of the reference line
    centre_mark: str = "none"
    predecessor: Link | None = None
    successor: Link | None = None
    junction: int = -1  # in which it lies
    heights: Profile | None = None
    objects: tuple[Element, ...] = ()
    signals: tuple[Element, ...] = ()


@dataclass(frozen=True)
class Network:
    """Roads and walls. Common junctions follow from the roads that lie in them.

    Attributes:
        direct: The connections of direct junctions, in which roads meet with none in between.
        priorities: A junction, the road in it that goes first, and the one that yields.
        controllers: Elements that group the lights.
    """

    roads: list[Road]
    rule: Literal["LHT", "RHT"] = "RHT"
    walls: tuple[Floats, ...] = ()
    direct: tuple[Connection, ...] = ()
    priorities: tuple[tuple[int, int, int], ...] = ()
    controllers: tuple[Element, ...] = ()


def opendrive(network: Network, name: str) -> bytes:
    """Return the content of an .xodr file."""
    return document(opendrive_root(network, name), SCHEMA)


def opendrive_root(network: Network, name: str) -> Element:
    """Return the root element of an .xodr file."""
    walls = _walls(network)
    return tag(
        "OpenDRIVE",
        tag("header", revMajor=1, revMinor=7, name=name, vendor="closecall"),
        *(_road(road, network.rule, walls[road.id]) for road in network.roads),
        *network.controllers,
        *_junctions(network),
    )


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
        None
        if road.heights is None
        else tag("elevationProfile", *_records("elevation", "s", road.heights)),
        tag("lanes", *_records("laneOffset", "s", road.offset), section),
        tag("objects", *walls, *road.objects) if walls or road.objects else None,
        tag("signals", *road.signals) if road.signals else None,
        id=road.id,
        name=road.name,
        length=starts[-1],
        junction=road.junction,
        rule=rule,
    )


def _records(name: str, start: str, profile: Profile) -> list[Element]:
    if isinstance(profile, np.ndarray):
        s, values = profile.T
        rows = list(zip(s, values, np.diff(values) / np.diff(s), strict=False))
    else:
        rows = [(0, profile, 0)]
    return [tag(name, **{start: s}, a=a, b=b, c=0, d=0) for s, a, b in rows]


def _ids(lanes: int | tuple[int, ...]) -> tuple[int, ...]:
    return (lanes,) if isinstance(lanes, int) else lanes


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
        tag(
            "link", *(tag(end, id=other) for end, others in ends.items() for other in _ids(others))
        ),
        *_records("width", "sOffset", lane.width),
        _mark(lane.mark),
        tag("speed", sOffset=0, max=lane.speed_limit, unit="m/s") if lane.speed_limit else None,
        id=number,
        type=lane.type,
    )


def _mark(kind: str) -> Element:
    return tag("roadMark", sOffset=0, type=kind, color="standard")


def _junctions(network: Network) -> list[Element]:
    """Return the common junctions, from the roads that lie in them, and the direct ones."""
    common = [
        connection
        for road in network.roads
        if road.junction >= 0
        for connection in _ways_in(road, network.rule)
    ]
    junctions = []
    for kind, named, listed in (
        ("default", "connectingRoad", common),
        ("direct", "linkedRoad", network.direct),
    ):
        for number, group in groupby(sorted(listed), key=lambda connection: connection.junction):
            connections = [
                tag(
                    "connection",
                    *(tag("laneLink", **{"from": a, "to": b}) for a, b in one.lanes),
                    id=index,
                    incomingRoad=one.incoming,
                    **{named: one.onward},
                    contactPoint=one.contact,
                )
                for index, one in enumerate(group)
            ]
            priorities = (
                tag("priority", high=high, low=low)
                for junction, high, low in network.priorities
                if junction == number
            )
            junctions.append(tag("junction", *connections, *priorities, id=number, type=kind))
    return junctions


def _ways_in(road: Road, rule: str) -> Iterator[Connection]:
    """Yield a connection for each end by which traffic enters a road of a junction."""
    ends: dict[Contact, Link | None] = {"start": road.predecessor, "end": road.successor}
    for contact, link in ends.items():
        lanes = tuple(
            (other, own)
            for own, lane in road.lanes.items()
            if ((own > 0) == (rule == "LHT")) == (contact == "start")
            for other in _ids(lane.predecessor if contact == "start" else lane.successor)
        )
        if link and lanes:
            yield Connection(road.junction, link.id, road.id, contact, lanes)


def _walls(network: Network) -> dict[int, list[Element]]:
    """Return a barrier for each stretch of wall beside a straight road, by the nearest."""
    barriers: dict[int, list[Element]] = {road.id: [] for road in network.roads}
    firsts = {road.id: road.pieces[0] for road in network.roads}
    firsts = {k: one for k, one in firsts.items() if not one.curvature and one.cubic is None}
    stretches = (pair for line in network.walls for pair in pairwise(line) if math.dist(*pair))
    for number, (start, end) in enumerate(stretches):
        places = []
        for road, piece in firsts.items():
            x, y = (start + end) / 2 - (piece.x, piece.y)
            cos, sin = math.cos(piece.heading), math.sin(piece.heading)
            s, t = round(x * cos + y * sin, 9), y * cos - x * sin
            if 0 <= s <= round(piece.length, 9):
                places.append((abs(t), road, abs(s), t))
        if not places:
            continue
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
