"""Several maps as one, so that a batch, a snapshot and a run need know nothing of the number."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from closecall.envs.jit.arrays import Floats
from closecall.envs.maps.road_map import Lane, Neighbour, Note, RoadMap, Signal, StopLine

GAP = 500.0  # m between maps, which is more than anybody sees


def side_by_side(maps: Sequence[RoadMap]) -> RoadMap:
    """Return maps in a row along x, without their recordings.

    A map whose traffic keeps to the other side than that of the first is mirrored.
    """
    lanes, stop_lines, signals, notes = list[Lane](), list[StopLine](), list[Signal](), list[Note]()
    parts, left_edge, drives_on = list[tuple[str, int]](), 0.0, maps[0].drives_on
    for number, one in enumerate(maps):
        own, first = one.lanes, len(lanes)
        if one.drives_on != drives_on:
            own = tuple(map(_mirrored, own))
            notes.append(Note("mended", f"mirrored, to keep {drives_on}", (one.name,)))
        points = np.concatenate([lane.centre for lane in own])
        low, high = points.min(axis=0), points.max(axis=0)
        shift = np.array([left_edge - low[0], -(low[1] + high[1]) / 2]).round()
        left_edge += high[0] - low[0] + GAP
        parts += [(name, first + lane) for name, lane in one.parts or [(one.name, 0)]]
        lanes += [_moved(lane, shift, first, f"{number}:{lane.id}") for lane in own]
        for line in one.stop_lines:
            signal = None if line.signal is None else len(signals) + line.signal
            stop_lines.append(replace(line, lane=first + line.lane, signal=signal))
        signals += [replace(signal, id=f"{number}:{signal.id}") for signal in one.signals]
    rules = tuple(stop_lines), tuple(signals), drives_on
    name, source = f"{len(parts)} maps", ", ".join(sorted({one.source for one in maps} - {""}))
    return RoadMap(tuple(lanes), *rules, name, source, tuple(notes), parts=tuple(parts))


def _mirrored(lane: Lane) -> Lane:
    centre, left, right = (line * (1, -1) for line in (lane.centre, lane.right, lane.left))
    sides: Any = {"left_neighbour": lane.right_neighbour, "right_neighbour": lane.left_neighbour}
    return replace(lane, centre=centre, left=left, right=right, **sides)


def _moved(lane: Lane, shift: Floats, first: int, name: str) -> Lane:
    """Return a lane elsewhere, in a map where its own map's lanes begin at `first`."""

    def beside(side: Neighbour | None) -> Neighbour | None:
        return side and side._replace(lane=first + side.lane)

    return replace(
        lane,
        centre=lane.centre + shift,
        left=lane.left + shift,
        right=lane.right + shift,
        successors=tuple(first + other for other in lane.successors),
        yields_to=tuple(first + other for other in lane.yields_to),
        left_neighbour=beside(lane.left_neighbour),
        right_neighbour=beside(lane.right_neighbour),
        id=name,
    )
