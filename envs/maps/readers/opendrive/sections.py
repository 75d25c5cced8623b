"""A road's lane sections, and the strips of road that they give between two values of `s`."""

import bisect
import itertools
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats
from closecall.envs.maps.readers.draft import Draft, LaneDraft
from closecall.envs.maps.readers.opendrive.geometry import Cubics
from closecall.envs.maps.readers.xml_files import attribute
from closecall.envs.maps.road_map import LaneKind

_DRIVEN = "driving bidirectional entry exit onramp offramp connectingramp sliplane mwyentry mwyexit"
_KINDS: dict[str, LaneKind] = {
    **dict.fromkeys((*_DRIVEN.split(), "hov"), "driving"),
    **dict.fromkeys(("bus", "taxi"), "bus"),
    **dict.fromkeys(("sidewalk", "walking", "shared"), "sidewalk"),
    **dict.fromkeys(("shoulder", "stop"), "shoulder"),
    **dict.fromkeys(("tram", "rail", "restricted", "roadworks"), "other"),
    "biking": "cycle",
    "parking": "parking",
}
_ONLY_FOR: dict[str, LaneKind] = {"bus": "bus", "bicycle": "cycle", "pedestrian": "sidewalk"}
_FOR_CARS = {"passengerCar", "simulator", "autonomousTraffic", "throughTraffic", "none"}
_OPEN_MARKS = {"none", "broken", "broken broken", "botts dots"}
_NARROWEST = 0.05  # m: a lane that is never wider is not there
_CHANGE_ROOM = 20.0  # m of a line that must be open, or half of it, for a lane change
_MOST_LANES = 200  # in a section


class ListedLane(NamedTuple):
    """A `<lane>`. Its records count from `origin`, the `s` of the section that lists it."""

    id: int
    element: Element
    origin: float
    widths: Cubics
    borders: Cubics


class Section(NamedTuple):
    """A `<laneSection>`: where it starts, and its lanes by id, the centre line's 0 among them."""

    start: float
    lanes: dict[int, ListedLane]


@dataclass(eq=False)
class Strip:
    """A lane over part of a road. Its edges' offsets from the reference line are at each sample.

    `left` is the edge with the greater offset. `ways` holds True if it is driven toward greater
    `s`, and False if the other way. `opens` tells whether its left and right lines may be crossed.
    """

    id: int
    kind: LaneKind
    ways: tuple[bool, ...]
    left: Floats
    right: Floats
    opens: tuple[bool, bool]
    limits: tuple[float | None, ...] = ()
    lanes: dict[bool, LaneDraft] = field(default_factory=dict)


def lane_id(element: Element, name: str = "id") -> int:
    """Return an attribute that is the id of a lane."""
    return round(attribute(element, name))


def read_sections(road: Element) -> list[Section]:
    """Return a road's sections in order. One that is for a single side takes on the other."""
    sections: list[Section] = []
    listed = [(attribute(one, "s", 0.0), one) for one in road.iterfind("lanes/laneSection")]
    for start, element in sorted(listed, key=lambda pair: pair[0]):
        lanes = {}
        for lane in element.iterfind("*/lane"):
            records = (Cubics(lane.findall(tag), "sOffset", start) for tag in ("width", "border"))
            lanes[lane_id(lane)] = ListedLane(lane_id(lane), lane, start, *records)
        if len(lanes) > _MOST_LANES:
            raise InputError(f"it is over the limit of {_MOST_LANES} lanes side by side")
        if sections and element.get("singleSide") in ("true", "1"):
            sides = {np.sign(number) for number in lanes}
            lanes |= {k: one for k, one in sections[-1].lanes.items() if np.sign(k) not in sides}
        sections.append(Section(start, lanes))
    return sections


def strips_of(
    section: Section, s: Floats, offsets: Floats, keeps_left: bool, name: str, draft: Draft
) -> list[Strip]:
    """Return the strips of a section, from right to left, with their edges at `s`."""
    strips = []
    types = {k: lane.element.get("type", "none").lower() for k, lane in section.lanes.items() if k}
    for side in (-1, 1):
        inner, inner_id = offsets, 0
        for number in sorted((k for k in types if k * side > 0), key=abs):
            lane, item = section.lanes[number], f"{name}/{number}"
            if lane.widths.rows or not lane.borders.rows:
                widths = lane.widths(s)
            else:
                borders = lane.borders(s)
                widths = side * (borders - inner)
                if widths.max() < 0 and (side * borders).max() < 0:
                    draft.note("mended", "borders with the wrong sign were mirrored", item)
                    widths = side * (-borders - inner)
            if widths.min() < -_NARROWEST:
                draft.note("mended", "widths below zero were raised to zero", item)
            outer = inner + side * np.maximum(widths, 0.0)
            kind = _kind(lane.element, types[number])
            direction = lane.element.get("direction")
            both = types[number] == "bidirectional" or direction == "both"
            if both and {(k > 0, one) for k, one in types.items()} >= {
                (True, "driving"),
                (False, "driving"),
            }:
                draft.note("left out", "traffic on two-way turning lanes in a road's middle", item)
                kind = "other"
            if kind is None:
                draft.note("left out", "strips that nobody travels on, such as medians", item)
            elif widths.max() < _NARROWEST:
                draft.note("left out", "lanes with no width", item)
            else:
                forward = ((side > 0) == keeps_left) != (direction == "reversed")
                ways = (forward, not forward) if both and kind == "driving" else (forward,)
                inward = _opens(section.lanes.get(inner_id), -side, s[0], s[-1])
                outward = _opens(lane, side, s[0], s[-1])
                if side > 0:
                    strips.append(Strip(number, kind, ways, outer, inner, (outward, inward)))
                else:
                    strips.append(Strip(number, kind, ways, inner, outer, (inward, outward)))
            inner, inner_id = outer, number
    return sorted(strips, key=lambda strip: strip.id)


def _kind(lane: Element, listed_type: str) -> LaneKind | None:
    kind = _KINDS.get(listed_type)
    allowed = {
        restriction
        for access in lane.findall("access")
        if access.get("rule") == "allow"
        for restriction in (access.get("restriction"), *(one.get("type") for one in access))
    }
    if kind == "driving" and not allowed & _FOR_CARS:
        return next((only for user, only in _ONLY_FOR.items() if user in allowed), kind)
    return kind


def _opens(lane: ListedLane | None, toward: int, start: float, end: float) -> bool:
    """Tell whether the line on a lane's outer edge may be crossed, toward greater ids or lesser."""
    marks = [] if lane is None else lane.element.findall("roadMark")
    if lane is None or not marks:
        return True
    marks.sort(key=lambda mark: attribute(mark, "sOffset", 0.0))
    starts = [lane.origin + attribute(mark, "sOffset", 0.0) for mark in marks]
    first = max(bisect.bisect_right(starts, start) - 1, 0)
    places = [start, *(min(place, end) for place in starts[first + 1 :]), end]
    room = 0.0
    for mark, (begin, finish) in zip(marks[first:], itertools.pairwise(places), strict=True):
        if (rule := mark.get("laneChange")) is not None:
            allowed = rule in ("both", "increase" if toward > 0 else "decrease")
        else:
            # A double line is named from the inside out, and on the centre line from the left.
            from_first = toward < 0 if lane.id == 0 else toward * lane.id > 0
            half_open = "broken solid" if from_first else "solid broken"
            allowed = mark.get("type", "none") in {*_OPEN_MARKS, half_open}
        room += (finish - begin) * allowed
    return room >= min(_CHANGE_ROOM, (end - start) / 2)
