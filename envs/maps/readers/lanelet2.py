"""Lanelet2, also as Autoware writes it. A lanelet becomes one lane, or two if it is two-way."""

from collections import defaultdict
from typing import NamedTuple
from xml.etree.ElementTree import Element

from closecall.envs.errors import InputError
from closecall.envs.maps.readers.draft import (
    MOTORWAY_SPEED,
    RURAL_SPEED,
    Beside,
    Draft,
    LaneDraft,
    check_size,
    opposed,
    runs_backwards,
    side_by_side,
)
from closecall.envs.maps.readers.lanelet2_rules import read_rules
from closecall.envs.maps.readers.osm import Relation, Tags, Way, read_relations, read_ways
from closecall.envs.maps.road_map import TOWN_SPEED, LaneKind, Side

_KINDS: dict[str, LaneKind] = {
    **dict.fromkeys(("road", "highway", "play_street", "exit"), "driving"),
    **dict.fromkeys(("walkway", "shared_walkway", "stairs", "pedestrian_lane"), "sidewalk"),
    **dict.fromkeys(("road_shoulder", "emergency_lane"), "shoulder"),
    "bus_lane": "bus",
    "bicycle_lane": "cycle",
    "crosswalk": "crossing",
    "parking": "parking",
}
_PARTICIPANTS: dict[str, LaneKind] = {
    "vehicle": "driving",
    "vehicle:car": "driving",
    "vehicle:bus": "bus",
    "pedestrian": "sidewalk",
    "bicycle": "cycle",
}
_YES, _NO = ("yes", "true", "1"), ("no", "false", "0")
_WALKING_PACE = 7 / 3.6  # m/s, on a play street


class _Bound(NamedTuple):
    """A way as the bound of a lane, which may run against the order of its nodes."""

    way: Way
    backwards: bool

    def turned(self) -> "_Bound":
        return _Bound(self.way, not self.backwards)

    @property
    def step(self) -> int:
        return -1 if self.backwards else 1


def read_lanelet2(root: Element, draft: Draft) -> None:
    """Fill a draft from an `<osm>` element."""
    draft.source = "Lanelet2"
    relations = read_relations(root)
    lanelets = [one for one in relations if one.tags.get("type") == "lanelet"]
    if not lanelets:
        raise InputError("it is OpenStreetMap data with no lanelets: convert it to Lanelet2 first")
    check_size(len(lanelets), 0.0)
    ways = read_ways(root, draft)
    used = (
        ways[ref]
        for one in lanelets
        for _, kind, ref in one.members
        if kind == "way" and ref in ways
    )
    draft.count_points(sum(len(way.nodes) for way in used))
    lanes: dict[str, list[LaneDraft]] = {}
    bounds: dict[LaneDraft, tuple[_Bound, _Bound]] = {}
    for lanelet in lanelets:
        if lanelet.id in lanes:
            draft.note("left out", "lanelets whose id is already taken", lanelet.id)
        elif made := _lanes(lanelet, ways, draft):
            lanes[lanelet.id] = list(made)
            bounds |= made
    _link(bounds)
    rules = {one.id: one for one in relations if one.tags.get("type") == "regulatory_element"}
    read_rules(rules, lanelets, lanes, ways, draft)
    if areas := [one.id for one in relations if one.tags.get("type") == "multipolygon"]:
        draft.note("left out", "areas, such as car parks and traffic islands", *areas)
    draft.contents = {
        "lanelets": len(lanelets),
        "lights": sum(one.tags.get("subtype") == "traffic_light" for one in rules.values()),
        "regulatory_elements": len(rules),
    }


def _lanes(
    lanelet: Relation, ways: dict[str, Way], draft: Draft
) -> dict[LaneDraft, tuple[_Bound, _Bound]]:
    """Add the lanes of a lanelet, and return each with its left and right bound."""
    found = {
        role: [ways[ref] for ref in lanelet.refs(role, "way") if ref in ways]
        for role in ("left", "right", "centerline")
    }
    if any(len(found[role]) != 1 for role in ("left", "right")):
        draft.note("left out", "lanelets that lack a bound, or have several on a side", lanelet.id)
        return {}
    # The format lets a way run in either direction: that of travel follows from which is left.
    (left_way,), (right_way,) = found["left"], found["right"]
    left, right = (
        _Bound(left_way, False),
        _Bound(right_way, opposed(left_way.points, right_way.points)),
    )
    if runs_backwards(left_way.points, right_way.points[:: right.step]):
        left, right = left.turned(), right.turned()
    lines = [bound.way.points[:: bound.step] for bound in (left, right)]
    for centre in found["centerline"][:1]:
        if len(centre.nodes) > 1:
            lines.append(centre.points[:: -1 if opposed(lines[0], centre.points) else 1])
    lines = side_by_side(*lines)

    tags, kind = lanelet.tags, _kind(lanelet.tags)
    made = {draft.add_lane(lanelet.id, kind, *lines): (left, right)}
    if kind in ("driving", "bus", "cycle") and tags.get("one_way", "").lower() in _NO:
        back = [line[::-1] for line in (lines[1], lines[0], *lines[2:])]
        (there,), twin = made, draft.add_lane(f"{lanelet.id} back", kind, *back)
        there.twin, twin.twin, made[twin] = twin, there, (right.turned(), left.turned())
    for lane in made:
        lane.speed_limit = draft.speed(tags.get("speed_limit"), "km/h", lanelet.id)
        lane.usual_speed = _usual_speed(tags)
        lane.junction = "turn_direction" in tags
    return made


def _kind(tags: Tags) -> LaneKind:
    kind = _KINDS.get(tags.get("subtype") or "road", "other")
    allowed = [
        only for user, only in _PARTICIPANTS.items() if tags.get(f"participant:{user}", "") in _YES
    ]
    if kind != "driving" or "driving" in allowed:
        return kind
    barred = tags.get("participant:vehicle") in _NO
    return allowed[0] if allowed else "other" if barred else kind


def _usual_speed(tags: Tags) -> float | None:
    subtype, location = tags.get("subtype"), tags.get("location")
    if subtype in ("highway", "play_street"):
        return MOTORWAY_SPEED if subtype == "highway" else _WALKING_PACE
    return {"urban": TOWN_SPEED, "nonurban": RURAL_SPEED}.get(location or "")


def _link(bounds: dict[LaneDraft, tuple[_Bound, _Bound]]) -> None:
    """Make successors of lanes that share their end nodes, and neighbours of those with one way."""
    starting: dict[tuple[str, ...], list[LaneDraft]] = defaultdict(list)
    along: dict[tuple[str, bool, Side], LaneDraft] = {}
    sides: tuple[Side, Side] = "left", "right"
    for lane, pair in bounds.items():
        starting[tuple(one.way.nodes[-1 if one.backwards else 0] for one in pair)].append(lane)
        for side, bound in zip(sides, pair, strict=True):
            key = bound.way.id, bound.backwards, side
            if key not in along or (lane.kind == "driving" and along[key].kind != "driving"):
                along[key] = lane
    for lane, pair in bounds.items():
        ends = tuple(one.way.nodes[0 if one.backwards else -1] for one in pair)
        lane.successors = starting.get(ends, [])[:50]
        for side, other_side, (way, backwards) in zip(sides, sides[::-1], pair, strict=True):
            same = along.get((way.id, backwards, other_side))
            if other := same or along.get((way.id, not backwards, side)):
                to_left = (side == "left") != backwards
                lane.beside[side] = Beside(other, other is same, _may_cross(way.tags, to_left))


def _may_cross(tags: Tags, to_left: bool) -> bool:
    """Tell whether a line may be crossed to its left or its right, by its nodes' order."""
    if "lane_change" in tags:
        return tags["lane_change"].lower() in _YES
    if "lane_change:left" in tags or "lane_change:right" in tags:
        return tags.get("lane_change:left" if to_left else "lane_change:right", "").lower() in _YES
    half_open = "solid_dashed" if to_left else "dashed_solid"
    painted = tags.get("type") in ("line_thin", "line_thick")
    return painted and tags.get("subtype") in ("dashed", half_open)
