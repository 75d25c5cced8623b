"""Link lanes: from section to section, from road to road, and through junctions."""

import itertools
from xml.etree.ElementTree import Element

from closecall.envs.maps.readers.draft import Draft, LaneDraft
from closecall.envs.maps.readers.opendrive.roads import Road
from closecall.envs.maps.readers.opendrive.sections import Strip, lane_id
from closecall.envs.maps.readers.xml_files import within

# An end of a road or of a strip is told by whether it is that at the greater `s`.
_ENDS = {False: "predecessor", True: "successor"}
_MISSING = "links to roads that are not in the file"


def link_roads(root: Element, roads: dict[str, Road], draft: Draft) -> None:
    """Give lanes their successors, and those in junctions the priorities that the map states."""
    for road in roads.values():
        for first, second in itertools.pairwise(road.stretches):
            for a, b in second.entered:
                _connect(first.after.get(a), True, second.before.get(b), False, draft)
        with within(road.element):
            for end in _ENDS:
                _link_end(road, end, roads, draft)
    for junction in root.iterfind("junction"):
        with within(junction):
            _link_junction(junction, roads, draft)


def _strip(road: Road, end: bool, number: int) -> Strip | None:
    return (road.stretches[-1].after if end else road.stretches[0].before).get(number)


def _lanes(road: Road) -> list[LaneDraft]:
    strips = (strip for stretch in road.stretches for strip in stretch.strips)
    return [lane for strip in strips for lane in strip.lanes.values()]


def _connect(a: Strip | None, a_end: bool, b: Strip | None, b_end: bool, draft: Draft) -> None:
    """Let traffic pass where an end of one strip meets an end of another, whichever way it goes."""
    if a is None or b is None:
        return
    ways = [
        (a.lanes.get(a_end), b.lanes.get(not b_end)),
        (b.lanes.get(b_end), a.lanes.get(not a_end)),
    ]
    for lane, successor in ways:
        if lane and successor:
            lane.successors.append(successor)
    if a.kind == b.kind == "driving" and not any(all(way) for way in ways):
        link = " to ".join(strip.lanes[strip.ways[0]].id for strip in (a, b))
        draft.note("left out", "links between lanes that run against each other", link)


def _nearer_end(road: Road, point: complex) -> bool:
    return bool(abs(road.line.points[-1] - point) < abs(road.line.points[0] - point))


def _point(road: Road, end: bool) -> complex:
    return complex(road.line.points[-1 if end else 0])


def _link_end(road: Road, end: bool, roads: dict[str, Road], draft: Draft) -> None:
    link = road.element.find(f"link/{_ENDS[end]}")
    if link is None or link.get("elementType") == "junction":
        return
    if (other := roads.get(link.get("elementId", "").strip())) is None:
        draft.note("left out", _MISSING, road.name)
        return
    if link.get("elementS") and not link.get("contactPoint"):
        draft.note("left out", "links to the middle of a road, as in virtual junctions", road.name)
        return
    contact = link.get("contactPoint")
    other_end = contact == "end" if contact else _nearer_end(other, _point(road, end))
    section = road.stretches[-1].sections[1] if end else road.stretches[0].sections[0]
    for number, lane in section.lanes.items():
        for named in lane.element.findall(f"link/{_ENDS[end]}"):
            ours, theirs = _strip(road, end, number), _strip(other, other_end, lane_id(named))
            _connect(ours, end, theirs, other_end, draft)


def _end_at(road: Road, junction: str, point: complex) -> bool:
    """Return the end of a road that leads into a junction: by its links, or else the nearer."""
    ends = [
        end
        for end, tag in _ENDS.items()
        if (link := road.element.find(f"link/{tag}")) is not None
        and (link.get("elementType"), link.get("elementId", "").strip()) == ("junction", junction)
    ]
    return ends[0] if len(ends) == 1 else _nearer_end(road, point)


def _link_junction(junction: Element, roads: dict[str, Road], draft: Draft) -> None:
    name = junction.get("id", "").strip()

    def road_of(element: Element, *attributes: str) -> Road | None:
        return next(filter(None, (roads.get(element.get(k, "").strip()) for k in attributes)), None)

    for connection in () if junction.get("type") == "virtual" else junction.findall("connection"):
        incoming = road_of(connection, "incomingRoad")
        onward = road_of(connection, "connectingRoad", "linkedRoad")
        if incoming is None or onward is None:
            draft.note("left out", _MISSING, f"junction {name}")
            continue
        if contact := connection.get("contactPoint"):
            onward_end = contact == "end"
            end = _end_at(incoming, name, _point(onward, onward_end))
        else:
            end = _end_at(incoming, name, onward.place(onward.length / 2, 0.0))
            onward_end = _nearer_end(onward, _point(incoming, end))
        for link in connection.findall("laneLink"):
            ours = _strip(incoming, end, lane_id(link, "from"))
            _connect(ours, end, _strip(onward, onward_end, lane_id(link, "to")), onward_end, draft)
    for priority in junction.findall("priority"):
        high, low = road_of(priority, "high"), road_of(priority, "low")
        for lane in _lanes(low) if high and low else ():
            lane.yields_to += _lanes(high) if high else []
    for path in junction.findall("crossPath"):
        crossing = road_of(path, "crossingRoad")
        for lane in _lanes(crossing) if crossing else ():
            lane.kind = "crossing" if lane.kind == "sidewalk" else lane.kind
