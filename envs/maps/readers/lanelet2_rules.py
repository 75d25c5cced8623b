"""Lanelet2's regulatory elements: lights, right of way, stop and yield signs, and speed limits."""

import math
import re
from collections import defaultdict

import numpy as np

from closecall.envs.jit.arrays import Floats
from closecall.envs.maps import polylines
from closecall.envs.maps.readers.draft import SIGN_KINDS, Draft, LaneDraft, Light, Stop
from closecall.envs.maps.readers.osm import Relation, Way
from closecall.envs.maps.road_map import StopKind

_SIGNS: dict[str, StopKind] = {**SIGN_KINDS, "stop_sign": "stop", "yield_sign": "yield"}
_ON_LINE = 1.0  # m between a lane's centre and a line that is across it
_NEAR_LINE = 15.0  # m between a lane and a line that is still meant for it


def read_rules(
    rules: dict[str, Relation],
    lanelets: list[Relation],
    lanes: dict[str, list[LaneDraft]],
    ways: dict[str, Way],
    draft: Draft,
) -> None:
    """Apply each regulatory element to the lanes that refer to it, or that it names."""
    bound: dict[str, list[LaneDraft]] = defaultdict(list)
    for lanelet in lanelets:
        for ref in lanelet.refs("regulatory_element", "relation"):
            if ref not in rules:
                draft.note("left out", "regulatory elements that are not in the file", ref)
            bound[ref] += lanes.get(lanelet.id, [])
    before: dict[LaneDraft, list[LaneDraft]] = defaultdict(list)
    for lane in draft.lanes:
        for successor in lane.successors:
            before[successor].append(lane)
    for rule in rules.values():
        _Rule(rule, lanes, ways, before, draft).apply(bound[rule.id])


class _Rule:
    """One regulatory element."""

    def __init__(
        self,
        rule: Relation,
        lanes: dict[str, list[LaneDraft]],
        ways: dict[str, Way],
        before: dict[LaneDraft, list[LaneDraft]],
        draft: Draft,
    ) -> None:
        self.rule, self.lanes, self.before, self.draft = rule, lanes, before, draft
        self.lines = [
            ways[ref].points[:, :2] for ref in rule.refs("ref_line", "way") if ref in ways
        ]
        signs = [
            ways[ref].tags.get("subtype", "") for ref in rule.refs("refers", "way") if ref in ways
        ]
        self.signs = [rule.tags["sign_type"]] if "sign_type" in rule.tags else signs
        kinds = [_SIGNS.get(re.sub("^(de|us)", "", sign)) for sign in self.signs]
        self.kind: StopKind | None = (
            "stop" if "stop" in kinds else "yield" if "yield" in kinds else None
        )

    def named(self, role: str) -> list[LaneDraft]:
        return [
            lane for ref in self.rule.refs(role, "relation") for lane in self.lanes.get(ref, ())
        ]

    def apply(self, bound: list[LaneDraft]) -> None:
        match self.rule.tags.get("subtype", ""):
            case "traffic_light":
                self.stop(bound, "signal", Light(self.rule.id))
            case "all_way_stop":
                self.stop(self.named("yield"), "stop")
            case "right_of_way":
                for lane in self.named("yield"):
                    lane.yields_to += self.named("right_of_way")
                # Autoware states priorities inside junctions this way, with no line to wait at.
                if self.lines or self.kind:
                    self.stop(self.named("yield"), self.kind or "yield")
            case "traffic_sign" if self.kind:
                self.stop(bound, self.kind)
            case "speed_limit" | "traffic_sign" if limit := self.limit():
                for lane in bound:
                    lane.speed_limit = limit
            case "crosswalk":
                pass  # pedestrians go first on every crossing
            case subtype:
                text = f"regulatory elements of the subtype {subtype:.40}"
                self.draft.note("left out", text, self.rule.id)

    def limit(self) -> float | None:
        for sign in self.signs:
            if sign in ("de274_1", "de274.1"):  # the start of a zone
                return 30 / 3.6
            if found := re.fullmatch(r"(de274(?:_1)?|usR2-1)-(\d+)", sign):
                unit = "km/h" if found[1].startswith("de") else "mph"
                return self.draft.speed(found[2], unit, self.rule.id)
            if sign[:1].isdigit():
                return self.draft.speed(sign, "km/h", self.rule.id)
        return None

    def stop(self, lanes: list[LaneDraft], kind: StopKind, light: Light | None = None) -> None:
        for lane in lanes:
            if lane.length:
                self.draft.stops.append(Stop(*self.place(lane), kind, light))

    def place(self, lane: LaneDraft) -> tuple[LaneDraft, float]:
        """Return where a lane's traffic waits: at a line across it or a lane next to it, if any."""
        if lane.kind == "crossing":
            return lane, 0.0
        gap, s = _meeting(lane, self.lines)
        if gap > _ON_LINE:
            for other in (*self.before[lane], *lane.successors):
                if other.length and (met := _meeting(other, self.lines))[0] <= _ON_LINE:
                    return other, met[1]
        return lane, s if gap <= _NEAR_LINE else 0.0 if lane.junction else lane.length


def _meeting(lane: LaneDraft, lines: list[Floats]) -> tuple[float, float]:
    """Return how near any of some lines comes to a lane's centre, and at which `s`."""
    best = math.inf, 0.0
    for line in lines[:20]:
        along = polylines.distances(line)
        for point in polylines.interpolate(line, along, np.linspace(0, along[-1], 25)):
            s, gap = polylines.project(lane.centre, point)
            best = min(best, (gap, s))
    return best
