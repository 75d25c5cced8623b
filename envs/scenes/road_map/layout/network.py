"""Turn a map's lanes, conflicts and lines into tables."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from closecall.envs.jit.arrays import Floats, Ints, Records
from closecall.envs.maps.conflicts import find_conflicts
from closecall.envs.maps.road_map import WALKWAYS, Lane, RoadMap
from closecall.envs.maps.routing import exits
from closecall.envs.scenes.road_map import tables as t
from closecall.envs.scenes.road_map.users import NONE

_USES = {"driving": t.DRIVEN, "cycle": t.CYCLED, "sidewalk": t.WALKED, "crossing": t.WALKED}
_LINES = {"signal": t.SIGNAL_LINE, "stop": t.STOP_LINE, "yield": t.YIELD_LINE}
_LIGHTS = {"green": t.GREEN, "off": t.GREEN, "yellow": t.YELLOW, "red": t.RED}
_CORNERING = 2.5  # m/s² sideways at a bend's pace
_SLOWEST_BEND = 2.5  # m/s
_TRUCK_PACE, _TRUCK_HALF_WIDTH = 6.0, 1.55  # m/s and m: a bend of 14 m radius, a lane of 3.1 m
_CORNER, _SLIGHT = 2, 0.2  # points on each side of a joint, and the radians that make it a corner
_WALKING_PACE = 1.4  # m/s
_WALKWAY_JOINT = 2.5  # m between the ends of walkways that a pedestrian steps across
_NEAR = 6.0  # m from a square within which a lane is listed for it


class Network:
    """The tables of a map that hold for every goal.

    Attributes:
        shapes: The map's lanes, and then its walkways backwards.
        successors: For each of those, the lanes that its users may go on to.
        parts: For each of those, which of several maps side by side it is on.
        unused: Sidewalks that overlap a road, on which nobody walks.
    """

    def __init__(self, road_map: RoadMap) -> None:
        self.map, count = road_map, len(road_map.lanes)
        walkways = road_map.lanes_of(*WALKWAYS)
        self._backwards = {index: count + place for place, index in enumerate(walkways)}
        self.shapes = [*road_map.lanes, *(_reversed(road_map.lanes[one]) for one in walkways)]
        firsts = [first for _, first in road_map.parts[1:]]
        self.parts = np.searchsorted(firsts, [*range(count), *walkways], "right")
        self.lanes = np.zeros(len(self.shapes), t.LANE)
        self.lanes["use"] = [_USES.get(lane.kind, t.PAVED) for lane in self.shapes]
        self.points = self._sample()
        self.unused = {
            copy
            for conflict in find_conflicts(road_map)
            for index in (conflict.yielding, conflict.priority)
            if road_map.lanes[index].kind == "sidewalk"
            for copy in (index, self._backwards[index])
        }
        self.successors = self._link()
        self._add_neighbours()
        self.zones, self.conflicts, self.phases = self._zones()
        self.twins = self._twins()
        self.buckets, self.marks = self._grid()

    def points_of(self, lane: int) -> Records:
        """Return the points of one lane."""
        return self.points[self.lanes["first_point"][lane] : self.lanes["last_point"][lane] + 1]

    def zones_of(self, lane: int) -> Records:
        """Return the zones of one lane, in order."""
        return self.zones[self.lanes["first_zone"][lane] : self.lanes["end_zone"][lane]]

    def _sample(self) -> Records:
        parts, lanes = [_points(shape) for shape in self.shapes], self.lanes
        counts = np.array([len(part) for part in parts])
        lanes["length"] = [shape.length for shape in self.shapes]
        lanes["limit"] = [shape.speed_limit for shape in self.shapes]
        lanes["step"], lanes["per_metre"] = lanes["length"] / counts, counts / lanes["length"]
        lanes["first_point"], lanes["last_point"] = counts.cumsum() - counts, counts.cumsum() - 1
        stretches = (lanes["length"] // t.STRETCH).astype(int) + 1
        lanes["first_stretch"] = stretches.cumsum() - stretches
        points = np.concatenate(parts).view(t.POINT)[:, 0]
        self._slow_for_corners(points)
        lanes["entry_pace"] = points["pace"][lanes["first_point"]]
        slowest = np.minimum.reduceat(points["pace"], lanes["first_point"])
        widest = np.maximum.reduceat(points["half_width"], lanes["first_point"])
        lanes["tight"] = (slowest < _TRUCK_PACE) | (widest < _TRUCK_HALF_WIDTH)
        return points

    def _slow_for_corners(self, points: Records) -> None:
        """Lower the pace where lanes join at an angle, on the one that has no other joint there."""
        first, last = self.lanes["first_point"], self.lanes["last_point"]
        for index, lane in enumerate(self.map.lanes):
            for other in lane.successors:
                a = points[max(last[index] - _CORNER, first[index])]
                b = points[min(first[other] + _CORNER, last[other])]
                turn = math.acos(min(max(a["cos"] * b["cos"] + a["sin"] * b["sin"], -1.0), 1.0))
                if turn < _SLIGHT:
                    continue
                squared = max(_CORNERING * (2 * _CORNER + 1) / turn, _SLOWEST_BEND**2)
                forks = len(lane.successors) > 1
                own = other if forks else index
                paces = points["pace"][first[own] : last[own] + 1]
                if forks:
                    paces[: _CORNER + 1] = np.minimum(paces[: _CORNER + 1], math.sqrt(squared))
                else:
                    before = np.maximum(np.arange(len(paces))[::-1] - _CORNER, 0)
                    paces[:] = np.minimum(paces, np.sqrt(squared + 2 * t.GENTLE_BRAKING * before))

    def _link(self) -> list[list[int]]:
        from scipy.spatial import KDTree

        use, shapes = self.lanes["use"], self.shapes
        successors = [
            [one for one in shape.successors if use[one] == use[index] <= t.CYCLED]
            for index, shape in enumerate(shapes)
        ]
        if walked := [
            one for one in np.flatnonzero(use == t.WALKED).tolist() if one not in self.unused
        ]:
            starts = KDTree([shapes[one].centre[0] for one in walked])
            for one in walked:
                near = starts.query_ball_point(shapes[one].centre[-1], _WALKWAY_JOINT)
                back = self._backwards.get(one)
                successors[one] = [
                    other
                    for other in (int(walked[place]) for place in sorted(near))
                    if other not in (one, back) and self._backwards.get(other) != one
                ]
        self.lanes["before"] = NONE
        for index in sorted(range(len(shapes)), key=lambda one: -abs(shapes[one].turn)):
            self.lanes["before"][successors[index]] = index  # the straightest comes last
        self.lanes["is_exit"] = [not ahead for ahead in successors] & (use != t.DRIVEN)
        self.lanes["is_exit"][list(exits(self.map))] = True
        return successors

    def _add_neighbours(self) -> None:
        lanes = self.lanes
        lanes["left"] = lanes["right"] = NONE
        for index in self.map.lanes_of("driving"):
            for name in ("left", "right"):
                side = getattr(self.shapes[index], f"{name}_neighbour")
                if side and side.same_direction and lanes["use"][side.lane] == t.DRIVEN:
                    lanes[name][index], lanes[f"may_{name}"][index] = side.lane, side.may_change
        near = lanes[self.map.drives_on]
        lanes["tight"] |= (near != NONE) & (
            near[near] != NONE
        )  # trucks keep to the first two lanes

    def _both_ways(self, lane: int, stretch: tuple[float, float]) -> list[tuple[int, float, float]]:
        """Return a stretch on each copy of its lane that is in use."""
        if lane in self.unused:
            return []
        start, end = stretch
        if lane not in self._backwards:
            return [(lane, start, end)]
        length = self.shapes[lane].length
        return [(lane, start, end), (self._backwards[lane], length - end, length - start)]

    def _zones(self) -> tuple[Records, Records, Records]:
        # Each conflict has two sides, which are the rows 2n and 2n + 1.
        sides = [
            (*side, yields, conflict.kind == "merge")
            for conflict in find_conflicts(self.map)
            if conflict.kind != "fork"
            for low in self._both_ways(conflict.yielding, conflict.yielding_stretch)
            for high in self._both_ways(conflict.priority, conflict.priority_stretch)
            for side, yields in ((low, True), (high, False))
        ]
        order = sorted(range(len(sides)), key=lambda row: sides[row][:2])
        found: dict[int, list[dict[str, Any]]] = defaultdict(list)
        for place, row in enumerate(order):
            lane, start, end = sides[row][:3]
            own = found[lane]
            if not own or (start > own[-1]["end"] + 1 and self.lanes["use"][lane] != t.WALKED):
                own.append({"start": start, "end": end, "first_conflict": place})
            own[-1] |= {"end": max(end, own[-1]["end"]), "end_conflict": place + 1}
        phases = self._add_lines(found)

        zones, zone_of = np.zeros(sum(map(len, found.values())), t.ZONE), np.zeros(len(sides), int)
        count = 0
        for lane in sorted(found):
            self.lanes["first_zone"][lane] = count
            paces, per_metre = self.points_of(lane)["pace"], self.lanes["per_metre"][lane]
            for zone in sorted(found[lane], key=lambda zone: (zone["start"], zone["end"])):
                for name, value in zone.items():
                    zones[name][count] = value
                first = min(max(int(zone["start"] * per_metre), 0), len(paces) - 1)
                zones["pace"][count] = paces[first : int(zone["end"] * per_metre) + 2].min()
                zone_of[order[zone.get("first_conflict", 0) : zone.get("end_conflict", 0)]] = count
                count += 1
            self.lanes["end_zone"][lane] = count
        conflicts = [
            (*sides[row][1:3], *sides[row ^ 1][1:3], zone_of[row ^ 1], *sides[row][3:])
            for row in order
        ]
        return zones, _table(conflicts, t.CONFLICT), _table(phases, t.PHASE)

    def _add_lines(self, zones: dict[int, list[dict[str, Any]]]) -> list[tuple[float, int]]:
        """Add a zone for each stop line, and return the phases of all signals."""
        phases: list[tuple[float, int]] = []
        cycles = []
        for signal in self.map.signals:
            ends = np.cumsum([seconds for _, seconds in signal.phases])
            cycle = {"period": signal.period, "delay": signal.offset, "first_phase": len(phases)}
            phases += [(end, _LIGHTS[c]) for end, (c, _) in zip(ends, signal.phases, strict=True)]
            cycles.append(cycle | {"end_phase": len(phases)})
        for line in self.map.stop_lines:
            cycle = {} if line.signal is None else cycles[line.signal]
            for lane, s, _ in self._both_ways(line.lane, (line.s, line.s)):
                s = 0.0 if self.lanes["use"][lane] == t.WALKED else s
                zones[lane].append({"start": s, "end": s, "line": _LINES[line.kind], **cycle})
        return phases

    def _twins(self) -> Records:
        rows = []
        for conflict in find_conflicts(self.map):
            if conflict.kind in ("fork", "merge"):
                a, on_a = conflict.yielding, conflict.yielding_stretch
                b, on_b = conflict.priority, conflict.priority_stretch
                joint = conflict.kind == "merge"  # they line up at the start of a fork
                shift = on_b[joint] - on_a[joint]
                rows += [(a, (*on_a, shift, b)), (b, (*on_b, -shift, a))]
        rows.sort()
        owners, every = [lane for lane, _ in rows], np.arange(len(self.lanes))
        self.lanes["first_twin"] = np.searchsorted(owners, every)
        self.lanes["end_twin"] = np.searchsorted(owners, every, "right")
        return _table([twin for _, twin in rows], t.TWIN)

    def _grid(self) -> tuple[Ints, Records]:
        """List, for each square, the paved lanes near it and about where on them it lies."""
        lanes = self.lanes
        owner = np.repeat(np.arange(len(lanes)), lanes["last_point"] - lanes["first_point"] + 1)
        number = np.arange(len(owner)) - lanes["first_point"][owner]
        paved = np.array([shape.kind != "sidewalk" for shape in self.shapes])
        paved[len(self.map.lanes) :] = False
        kept = np.flatnonzero(paved[owner] & (number % 3 == 0))
        shifts = np.array([(dx, dy) for dx in (-_NEAR, 0, _NEAR) for dy in (-_NEAR, 0, _NEAR)])
        places = np.column_stack([self.points["x"][kept], self.points["y"][kept]])[:, None]
        squares = np.floor((places + shifts) / t.CELL)
        off_centre = (((squares + 0.5) * t.CELL - places) ** 2).sum(axis=2).ravel()
        column, row = squares.reshape(-1, 2).astype(np.int64).T
        kept = kept.repeat(len(shifts))
        # Of each pass of a lane by a square, only the point nearest to the square's centre stays.
        order = np.lexsort((kept, row, column))
        column, row, kept, off_centre = column[order], row[order], kept[order], off_centre[order]
        fresh = (np.diff(column) != 0) | (np.diff(row) != 0) | (np.diff(owner[kept]) != 0)
        fresh = np.append(True, fresh | (np.diff(kept) > 6))
        best = np.lexsort((off_centre, fresh.cumsum()))[fresh]
        size = 1 << int(2 * len(best)).bit_length()
        bucket = (column[best] * t.COLUMN_HASH + row[best] * t.ROW_HASH) & (size - 1)
        order = np.argsort(bucket, kind="stable")
        kept, marks = kept[best][order], np.zeros(len(best), t.MARK)
        marks["lane"], marks["s"] = owner[kept], number[kept] * lanes["step"][owner[kept]]
        return np.searchsorted(bucket[order], np.arange(size + 1)), marks


def _table(rows: list[Any], layout: np.dtype[np.void]) -> Records:
    table = np.zeros(len(rows), layout)  # which also clears the padding
    table[:] = rows or table
    return table


def _reversed(lane: Lane) -> Lane:
    ends = {"centre": lane.centre, "left": lane.right, "right": lane.left, "height": lane.height}
    turned: dict[str, Any] = {name: values[::-1] for name, values in ends.items()}
    return replace(lane, **turned)


def _points(lane: Lane) -> Floats:
    """Return a lane's rows of `POINT`, at most a metre apart."""
    count = math.ceil(lane.length)
    s = np.linspace(0, lane.length, count + 1)
    line = lane.point_at(s)
    steps = line[1:] - line[:-1]
    headings = np.arctan2(steps[:, 1], steps[:, 0])
    s, middles = s[:-1], (s[:-1] + s[1:]) / 2
    if lane.kind in WALKWAYS:
        pace = np.full(count, _WALKING_PACE)
    else:
        # Bends are measured over a second's travel, as a driver smooths a polyline's corners.
        span, turned = max(lane.speed_limit / 4, 2.5), np.unwrap(headings)
        low, high = np.maximum(s - span, middles[0]), np.minimum(s + span, middles[-1])
        turn = np.abs(np.interp(high, middles, turned) - np.interp(low, middles, turned))
        squared = _CORNERING * np.maximum(high - low, 1.0) / np.maximum(turn, 1e-9)
        squared = np.minimum(np.maximum(squared, _SLOWEST_BEND**2), lane.speed_limit**2)
        braking = 2 * t.GENTLE_BRAKING * s
        pace = np.sqrt(np.minimum.accumulate((squared + braking)[::-1])[::-1] - braking)
    height = np.interp(middles, lane.distances, lane.height)
    half_width = np.interp(middles, lane.distances, lane.widths) / 2
    return np.column_stack(
        [line[:-1], np.cos(headings), np.sin(headings), height, half_width, pace]
    )
