"""Conflicts between lanes, and who gives way at each.

The map's own rules come first. Where it has none, the usual rules of the road decide, mirrored for
the side that it drives on.
"""

import heapq
import itertools
import math
import weakref
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal, NamedTuple, get_args

import numpy as np

from closecall.envs.maps import polylines
from closecall.envs.maps.overlaps import Overlap, OverlapKind, Stretch, find_overlaps
from closecall.envs.maps.road_map import WALKWAYS, Lane, Note, RoadMap
from closecall.envs.maps.routing import abreast

Rule = Literal[
    "fork", "pedestrians", "map", "roundabout", "turning", "main road", "near side", "arbitrary"
]

_ASSUMED: dict[Rule, str] = {
    "roundabout": "traffic that enters a roundabout yields",
    "turning": "traffic that turns across or into another's way yields",
    "main road": "the road that ends, is slower or has fewer lanes yields",
    "near side": "traffic from the {side} goes first",
    "arbitrary": "nothing tells two lanes apart, so the earlier in the map goes first",
}
_APPROACH = 30.0  # m before a conflict in which signs count for it
_VIEW = 12.0  # m before and after a conflict over which a turn is measured
_JUNCTION_LANE = 50.0  # m: the whole of a shorter lane counts for its turn
_STRAIGHT = math.radians(35)
_RING = 450.0  # m round the largest roundabout
_FASTER = 4.0  # m/s by which a main road's limit is higher


@dataclass(frozen=True)
class Conflict:
    """A place where road users on two lanes could touch. Two lanes may have several.

    A road user whose body is outside its own lane's stretch is clear of all who keep to the other
    lane. A stretch ends with its lane: where the overlap goes on, the next lane has a conflict too.
    Signals are not considered: this says who yields when both may go.

    Attributes:
        yielding: The index of the lane that gives way.
        priority: The index of the lane that goes first.
        yielding_stretch: From and to which `s` the yielding lane is in the way, to within 0.75 m.
        priority_stretch: The same on the other lane.
        kind: They `cross`; `merge` into one lane; `fork` from one, where nobody yields and
            whoever is behind follows; or are `oncoming` on ground too narrow for both.
        rule: What decided. `map` is the map's own right of way, priorities and signs.
    """

    yielding: int
    priority: int
    yielding_stretch: Stretch
    priority_stretch: Stretch
    kind: OverlapKind
    rule: Rule


class _Movement(NamedTuple):
    """How traffic comes to a conflict and goes on."""

    lanes: list[int]  # the conflict's, then those that lead only to it, backwards
    rank: int
    heading: float  # on the way in
    turn: float  # positive across the oncoming traffic
    offset: tuple[float, float]  # a point on the way in
    through: bool  # whether its road goes straight on
    speed_limit: float
    lanes_abreast: int


class _Judge:
    """Decides the overlaps of one map."""

    def __init__(self, road_map: RoadMap) -> None:
        self.map, self.lanes = road_map, road_map.lanes
        self.far = 1 if road_map.drives_on == "right" else -1  # the sign of a turn across traffic
        self.signs: dict[int, list[float]] = {}
        for line in road_map.stop_lines:
            if line.kind != "signal":
                self.signs.setdefault(line.lane, []).append(line.s)
        self.on_ring = cache(self._on_ring)

    def decide(self, overlap: Overlap) -> Conflict:
        rule, lead = next((rule, lead) for rule, lead in self._leads(overlap) if lead)
        first = 0 if lead > 0 else 1
        lanes, stretches = overlap.lanes, overlap.stretches
        return Conflict(
            lanes[1 - first],
            lanes[first],
            stretches[1 - first],
            stretches[first],
            overlap.kind,
            rule,
        )

    def _leads(self, overlap: Overlap) -> Iterator[tuple[Rule, float]]:
        """Yield each rule in order, with a number that is positive if the first lane goes first."""
        first, second = overlap.lanes
        yield "fork", overlap.kind == "fork"
        walked = [self.lanes[index].kind in WALKWAYS for index in overlap.lanes]
        yield "pedestrians", walked[0] - walked[1]
        yield "map", self._yields([second], [first]) - self._yields([first], [second])
        a, b = map(self._movement, overlap.lanes, overlap.stretches)
        yield "map", self._yields(b.lanes, a.lanes) - self._yields(a.lanes, b.lanes)
        yield "map", a.rank - b.rank
        yield "roundabout", self.on_ring(first) - self.on_ring(second)
        yield "turning", (b.turn > 4 * _STRAIGHT) - (a.turn > 4 * _STRAIGHT)  # a U-turn
        angle = polylines.wrap(b.heading - a.heading)
        alongside, opposite = abs(angle) < _STRAIGHT, abs(angle) > math.pi - _STRAIGHT
        if opposite:
            yield "turning", (b.turn > _STRAIGHT) - (a.turn > _STRAIGHT)
            yield "turning", _beyond(b.turn - a.turn, _STRAIGHT / 2)
        elif alongside:
            yield "turning", (abs(b.turn) > _STRAIGHT) - (abs(a.turn) > _STRAIGHT)
        yield "main road", a.through - b.through
        yield "main road", _beyond(a.speed_limit - b.speed_limit, _FASTER)
        yield "main road", _beyond(a.lanes_abreast - b.lanes_abreast, 0 if alongside else 1)
        if alongside:
            yield "turning", _beyond(abs(b.turn) - abs(a.turn), 0.03)
            dx, dy = np.subtract(b.offset, a.offset)
            to_left = math.cos(a.heading) * dy - math.sin(a.heading) * dx
            yield "main road", _beyond(-self.far * to_left, 0.5)  # ramps join from the near side
        elif not opposite:
            yield "near side", -self.far * angle
        yield "arbitrary", 1

    def _yields(self, lanes: list[int], to: list[int]) -> bool:
        return any(other in to for index in lanes for other in self.lanes[index].yields_to)

    def _movement(self, index: int, stretch: Stretch) -> _Movement:
        lanes, before = self.lanes, self.map.predecessors
        chain, starts = [index], [0.0]  # each lane's start, in the `s` of the first
        while stretch[0] - starts[-1] < _APPROACH and len(before[chain[-1]]) == 1:
            if (previous := before[chain[-1]][0]) in chain:
                break
            chain.append(previous)
            starts.append(starts[-1] - lanes[previous].length)
        whole = lanes[index].length < _JUNCTION_LANE
        s_in = min(stretch[0] - _VIEW, 0.0 if whole else math.inf)
        s_out = max(stretch[1] + _VIEW, lanes[index].length if whole else 0.0)
        at = next((at for at, start in enumerate(starts) if start <= s_in), len(chain) - 1)
        way_in, s_in = lanes[chain[at]], s_in - starts[at]
        turn = self._turn(chain[at], s_in, s_out - starts[at], chain[:at][::-1])
        road = next((one for one in chain[1:] if len(lanes[one].successors) > 1), None)
        road = chain[min(1, len(chain) - 1)] if road is None else road
        driven = [one for one in abreast(self.map, road) if lanes[one].kind == lanes[road].kind]
        options = [option for one in driven for option in lanes[one].successors]
        turns = [self._turn(one, 0.0, max(min(lanes[one].length, 40), 15), []) for one in options]
        x, y = way_in.point_at(s_in)
        return _Movement(
            chain,
            self._rank(chain, starts, stretch),
            way_in.heading_at(s_in),
            self.far * turn,
            (x, y),
            any(abs(one) < _STRAIGHT for one in [turn, *(turns if road != index else [])]),
            lanes[road].speed_limit,
            len(driven),
        )

    def _rank(self, chain: list[int], starts: list[float], stretch: Stretch) -> int:
        """Return the priority that was last set on the way to a conflict."""
        for index, start in zip(chain, starts, strict=True):
            if self.lanes[index].priority:
                return self.lanes[index].priority
            signs = self.signs.get(index, ())
            if any(stretch[0] - _APPROACH <= start + s <= stretch[1] for s in signs):
                return -1
        return 0

    def _turn(self, index: int, start: float, end: float, via: list[int]) -> float:
        """Return the turn between two `s` of a lane: past its end by `via`, then straightest."""
        turn, ahead = 0.0, list(via)
        for _ in range(50):
            lane = self.lanes[index]
            s = np.linspace(max(start, 0.0), min(end, lane.length), 4)
            headings = [lane.heading_at(one) for one in s]
            turn += sum(map(polylines.wrap, np.diff(headings).tolist()))
            if end <= lane.length or not lane.successors:
                break
            start, end = 0.0, end - lane.length
            straightest = min(lane.successors, key=lambda one: abs(self.lanes[one].turn))
            if not ahead and len(lane.successors) > 1:
                break  # whatever comes after a fork is another movement
            index = ahead.pop(0) if ahead else straightest
            turn += polylines.wrap(self.lanes[index].heading_at(0.0) - headings[-1])
        return turn

    def _on_ring(self, index: int) -> bool:
        """Tell whether the shortest loop through a lane is short, and round rather than a block."""
        queue: list[tuple[float, tuple[int, ...]]] = [(self.lanes[index].length, (index,))]
        seen: set[int] = set()
        while queue and queue[0][0] < _RING:
            length, path = heapq.heappop(queue)
            if index in self.lanes[path[-1]].successors:
                return self._is_round([self.lanes[one] for one in path])
            for successor in set(self.lanes[path[-1]].successors) - seen:
                seen.add(successor)
                heapq.heappush(queue, (length + self.lanes[successor].length, (*path, successor)))
        return False

    def _is_round(self, lanes: list[Lane]) -> bool:
        """Tell whether a loop is one-way, and bends gently and nearly all the way round."""
        sides = [side for lane in lanes for side in (lane.left_neighbour, lane.right_neighbour)]
        if any(side and not side.same_direction for side in sides):
            return False
        loop = np.concatenate([lane.centre for lane in lanes])
        along = polylines.distances(loop)
        dx, dy = np.diff(
            polylines.interpolate(loop, along, np.linspace(0, along[-1], 25)), axis=0
        ).T
        bends = (
            self.far * np.diff(np.unwrap(np.arctan2(dy, dx))) / (2 * np.pi / 24)
        )  # a circle's: 1
        return bool(np.mean(bends > 0.25) > 0.75 and bends.max() < 3)


def _beyond(difference: float, margin: float) -> float:
    return difference if abs(difference) > margin else 0.0


def _turned(conflict: Conflict) -> Conflict:
    return Conflict(
        conflict.priority,
        conflict.yielding,
        conflict.priority_stretch,
        conflict.yielding_stretch,
        conflict.kind,
        conflict.rule,
    )


def _agreed(road_map: RoadMap, conflicts: list[Conflict]) -> tuple[Conflict, ...]:
    """Make the parts of an overlap that runs over a lane's end agree, or both sides would wait.

    The part that the earliest rule decided speaks for all, and among equals the longest.
    """
    # Each conflict is listed from both sides: as it is, and turned round.
    sides: dict[tuple[int, int], list[tuple[int, bool, Conflict]]] = defaultdict(list)
    for number, conflict in enumerate(conflicts):
        for turned, one in ((False, conflict), (True, _turned(conflict))):
            if conflict.kind != "fork":
                sides[one.yielding, one.priority].append((number, turned, one))
    joined: dict[int, list[tuple[int, bool]]] = defaultdict(list)
    for (index, other), listed in sides.items():
        lane = road_map.lanes[index]
        onward = sides.get((lane.successors[0], other), []) if len(lane.successors) == 1 else []
        for (a, a_turned, first), (b, b_turned, second) in itertools.product(listed, onward):
            starts, ends = zip(first.priority_stretch, second.priority_stretch, strict=True)
            apart = lane.length - first.yielding_stretch[1] + second.yielding_stretch[0]
            if (
                max(apart, max(starts) - min(ends)) < 1
                and len(road_map.predecessors[second.yielding]) == 1
            ):
                joined[a].append((b, a_turned != b_turned))
                joined[b].append((a, a_turned != b_turned))

    def weakness(number: int) -> tuple[int, float]:
        start, end = conflicts[number].yielding_stretch
        return get_args(Rule).index(conflicts[number].rule), start - end

    turns: dict[int, bool] = {}
    for leader in sorted(joined, key=weakness):
        parts = [] if leader in turns else [leader]
        turns.setdefault(leader, False)
        for part in parts:
            for number, opposed in joined[part]:
                if number not in turns:
                    turns[number] = turns[part] != opposed
                    parts.append(number)
                    if turns[number]:
                        conflicts[number] = replace(
                            _turned(conflicts[number]), rule=conflicts[leader].rule
                        )
    return tuple(conflicts)


_found: weakref.WeakKeyDictionary[RoadMap, tuple[Conflict, ...]] = weakref.WeakKeyDictionary()


def find_conflicts(road_map: RoadMap) -> tuple[Conflict, ...]:
    """Return all conflicts between lanes on one level. They are worked out once for each map."""
    if road_map not in _found:
        _found[road_map] = _agreed(
            road_map, list(map(_Judge(road_map).decide, find_overlaps(road_map)))
        )
    return _found[road_map]


def priority_notes(road_map: RoadMap) -> list[Note]:
    """Say which rules were assumed where the map gives no right of way, and at which conflicts."""
    conflicts, lanes = find_conflicts(road_map), road_map.lanes
    used = Counter(conflict.rule for conflict in conflicts)
    return [
        Note(
            "assumed",
            f"where no right of way is given, {text.format(side=road_map.drives_on)}",
            tuple(
                f"{lanes[one.yielding].id} to {lanes[one.priority].id}"
                for one in conflicts
                if one.rule == rule
            ),
        )
        for rule, text in _ASSUMED.items()
        if used[rule]
    ]
