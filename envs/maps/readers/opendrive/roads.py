"""Make lanes of one `<road>`."""

import bisect
import itertools
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

import numpy as np

from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats
from closecall.envs.maps import polylines
from closecall.envs.maps.readers.draft import Beside, Draft
from closecall.envs.maps.readers.opendrive.geometry import (
    Cubics,
    ReferenceLine,
    reference_line,
)
from closecall.envs.maps.readers.opendrive.sections import (
    Section,
    Strip,
    lane_id,
    read_sections,
    strips_of,
)
from closecall.envs.maps.readers.opendrive.speeds import Speeds
from closecall.envs.maps.readers.xml_files import attribute
from closecall.envs.maps.road_map import Side

_TINY = 1e-3  # m of a section that has no length to speak of
_SHORT = 5.0  # m of a section that is joined to the next, even if its markings differ
_TOUCHING = 0.05  # m between edges that are one
_MOST_CHANGES = 2_000  # lane sections, speed records and speed signs on one road


@dataclass(eq=False)
class Stretch:
    """Part of a road over which its strips stay the same, and the samples `s` of their edges.

    `before` and `after` give the strips by the ids that they have at its start and at its end,
    which differ if it spans several `sections`. `entered` holds the ids by which each lane of the
    stretch before it goes on.
    """

    name: str
    sections: tuple[Section, Section]
    s: Floats
    strips: list[Strip]
    before: dict[int, Strip]
    after: dict[int, Strip]
    entered: list[tuple[int, int]]


@dataclass(eq=False)
class Road:
    """A `<road>`, with its stretches in order of `s`."""

    name: str
    element: Element
    line: ReferenceLine
    keeps_left: bool
    heights: Cubics
    stretches: list[Stretch] = field(default_factory=list)

    @property
    def length(self) -> float:
        return float(self.line.s[-1])

    @property
    def junction(self) -> str | None:
        """The id of the junction that it lies in."""
        name = self.element.get("junction", "").strip()
        return None if name in ("", "-1") else name

    def stretch_at(self, s: float) -> Stretch:
        """Return the stretch that holds an `s`, or else the nearest."""
        after = bisect.bisect_right(self.stretches, s, key=lambda stretch: stretch.s[0])
        return self.stretches[max(after - 1, 0)]

    def place(self, s: float, t: float) -> complex:
        """Return the point, as x + iy, that is `t` to the left of the reference line at `s`."""
        at = np.array([min(max(s, 0.0), self.length)])
        (point,), (to_left,) = self.line.at(at)
        return complex(point + to_left * (t - 1j * (s - at[0])))


def read_road(element: Element, name: str, draft: Draft) -> Road | None:
    """Add a road's lanes to a draft, not yet linked. None if it has no shape or no lanes."""
    line, sections = reference_line(element, name, draft), read_sections(element)
    if line is None or not sections:
        draft.note("left out", "roads with no reference line or no lanes", name)
        return None
    heights = Cubics(element.iterfind("elevationProfile/elevation"))
    road = Road(name, element, line, element.get("rule") == "LHT", heights)
    if abs(attribute(element, "length", road.length) - road.length) > 0.1:
        draft.note("mended", "a road's length was taken from its reference line", name)
    speeds = Speeds(element, sections, road.length, name, draft)
    for stretch in _stretches(road, sections, speeds, draft):
        if not road.stretches or not _join(road.stretches[-1], stretch):
            road.stretches.append(stretch)
    rolls = Cubics(element.iterfind("lateralProfile/superelevation"))
    for stretch in road.stretches:
        if stretch.strips:
            _add_lanes(road, stretch, rolls, speeds.usual(stretch.s.mean()), draft)
    return road if road.stretches else None


def _stretches(road: Road, sections: list[Section], speeds: Speeds, draft: Draft) -> list[Stretch]:
    """Cut a road at each section, and wherever a speed limit may change."""
    offsets, changes = Cubics(road.element.iterfind("lanes/laneOffset")), speeds.changes()
    if len(sections) + len(changes) + len(speeds.signs) > _MOST_CHANGES:
        raise InputError(f"it is over the limit of {_MOST_CHANGES:,} sections and speed limits")
    bounds = [0.0, *(min(max(one.start, 0.0), road.length) for one in sections[1:]), road.length]
    stretches: list[Stretch] = []
    links: list[tuple[int, int]] = []
    for number, section in enumerate(sections):
        start, end = bounds[number : number + 2]
        if number:
            step = _section_links(sections[number - 1], section)
            # Links go on through a section of no length.
            skipped = not stretches or stretches[-1].sections[1] is not sections[number - 1]
            links = [(a, d) for a, b in links for c, d in step if b == c] if skipped else step
        # A road of no length keeps a stretch all the same, through which its links go on.
        if end - start < _TINY and (stretches or end < road.length or start == end):
            continue
        cuts = [start, *(s for s in changes if start + 1 < s < end - 1), end]
        for part, (first, last) in enumerate(itertools.pairwise(cuts)):
            name = f"{road.name}/{number}" + (f".{part}" if part else "")
            s = _samples(road.line.s, section, offsets, first, last)
            draft.count_points(len(s) * len(section.lanes))
            strips = strips_of(section, s, offsets(s), road.keeps_left, name, draft)
            for strip in strips:
                lane, middle = section.lanes[strip.id], (first + last) / 2
                strip.limits = tuple(speeds.limit(lane, way, middle) for way in strip.ways)
            by_id = {strip.id: strip for strip in strips}
            entered = [(k, k) for k in by_id] if part else links
            stretches.append(Stretch(name, (section, section), s, strips, by_id, by_id, entered))
    return stretches


def _samples(grid: Floats, section: Section, offsets: Cubics, first: float, last: float) -> Floats:
    """Return the places to sample: the reference line's, and where a width's record starts."""
    records = [offsets, *(one for lane in section.lanes.values() for one in lane[3:])]
    starts = [s for cubics in records for s in cubics.starts if first < s < last]
    inner = grid[grid.searchsorted(first) : grid.searchsorted(last)]
    if starts:
        inner = np.unique(np.append(inner, starts))
    inner = inner[(inner > first + _TINY / 2) & (inner < last - _TINY / 2)]
    return np.concatenate([[first], inner, [last]])


def _section_links(before: Section, after: Section) -> list[tuple[int, int]]:
    """Return the ids of the lanes that go on from one section to the next."""
    links = [(k, k) for k, lane in after.lanes.items() if before.lanes.get(k) is lane]
    carried = {k for k, _ in links}
    for k, lane in before.lanes.items():
        links += [
            (k, lane_id(one)) for one in lane.element.findall("link/successor") if k not in carried
        ]
    for k, lane in after.lanes.items():
        links += [
            (lane_id(one), k)
            for one in lane.element.findall("link/predecessor")
            if k not in carried
        ]
    return [link for link in dict.fromkeys(links) if all(link)]


def _join(first: Stretch, second: Stretch) -> bool:
    """Lengthen a stretch by the next if nothing changes between them, and tell whether it did.

    Editors start a section for every trifle, which would leave lanes of a few centimetres.
    """
    if len(first.strips) != len(second.strips):
        return False
    pairs = list(zip(first.strips, second.strips, strict=True))
    linked = {
        (first.after[a], second.before[b])
        for a, b in second.entered
        if a in first.after and b in second.before
    }
    lengths = first.s[-1] - first.s[0], second.s[-1] - second.s[0]
    if linked != set(pairs) or not all(
        (a.kind, a.ways, a.limits) == (b.kind, b.ways, b.limits)
        and (a.opens == b.opens or min(lengths) < _SHORT or a.kind != "driving")
        and max(abs(a.left[-1] - b.left[0]), abs(a.right[-1] - b.right[0])) < _TOUCHING
        for a, b in pairs
    ):
        return False
    for a, b in pairs:
        a.left, a.right = np.append(a.left[:-1], b.left), np.append(a.right[:-1], b.right)
        a.opens = a.opens if lengths[0] >= lengths[1] else b.opens
    first.s, first.sections = (
        np.append(first.s[:-1], second.s),
        (first.sections[0], second.sections[1]),
    )
    first.after = {b.id: a for a, b in pairs}
    return True


def _add_lanes(
    road: Road, stretch: Stretch, rolls: Cubics, usual: float | None, draft: Draft
) -> None:
    s, strips = stretch.s, stretch.strips
    offsets = np.array([edge for strip in strips for edge in (strip.left, strip.right)])
    (points, to_left), roll = road.line.at(s), rolls(s)
    edges = points + to_left * offsets * np.cos(roll)
    heights = road.heights(s) + offsets * np.sin(roll)
    keep = polylines.needed(s, np.concatenate([edges, heights[:1] / 10]))  # heights matter less
    lines = np.stack([edges.real[:, keep], edges.imag[:, keep], heights[:, keep]], axis=-1)
    for strip, left, right in zip(strips, lines[::2], lines[1::2], strict=True):
        for forward, limit in zip(strip.ways, strip.limits, strict=True):
            name = f"{stretch.name}/{strip.id}" + ("" if forward == strip.ways[0] else " back")
            bounds = (left, right) if forward else (right[::-1], left[::-1])
            lane = strip.lanes[forward] = draft.add_lane(name, strip.kind, *bounds)
            lane.speed_limit, lane.usual_speed, lane.junction = limit, usual, bool(road.junction)
        if len(strip.lanes) == 2:
            strip.lanes[True].twin, strip.lanes[False].twin = strip.lanes[False], strip.lanes[True]
    for low, high in itertools.pairwise(strips):
        if np.abs(low.left - high.right).max() < _TOUCHING:
            _set_beside(low, high, "left", low.opens[0])
            _set_beside(high, low, "right", high.opens[1])


def _set_beside(strip: Strip, other: Strip, side: Side, opens: bool) -> None:
    """Make `other` the neighbour of a strip. `side` is as seen toward greater `s`."""
    for forward, lane in strip.lanes.items():
        seen: Side = side if forward else "right" if side == "left" else "left"
        beside = other.lanes.get(forward) or other.lanes[not forward]
        lane.beside[seen] = Beside(beside, forward in other.lanes, opens)
