"""A map's lanes as short, straight pieces, and what is near enough to a road user to be seen."""

import math

import numpy as np

from closecall.envs.jit.arrays import Record, Records
from closecall.envs.jit.kernels import helper
from closecall.envs.maps.road_map import CLEARANCE, LANE_KINDS, Lane, RoadMap

LONGEST = 4.0  # m
# By its middle. `kind` is a place in `LANE_KINDS`. Every other piece of a lane on which somebody
# travels `is_point`.
PIECE = np.dtype(
    [(name, "f8") for name in ("x", "y", "z", "cos", "sin", "length", "width", "limit")]
    + [("kind", "i4"), ("is_point", "i4")]
)
_TRAVELLED = ("driving", "bus", "cycle", "crossing")


def pieces_of(road_map: RoadMap) -> Records:
    """Return the pieces of all lanes but sidewalks, sorted by x."""
    pieces = np.concatenate([_cut(lane) for lane in road_map.lanes if lane.kind != "sidewalk"])
    return pieces[np.argsort(pieces["x"], kind="stable")]


def _cut(lane: Lane) -> Records:
    s = np.linspace(0, lane.length, math.ceil(lane.length / LONGEST) + 1)
    ends, middles, pieces = lane.point_at(s), (s[:-1] + s[1:]) / 2, np.zeros(len(s) - 1, PIECE)
    dx, dy = np.diff(ends, axis=0).T
    pieces["x"], pieces["y"] = ((ends[:-1] + ends[1:]) / 2).T
    pieces["length"], headings = np.hypot(dx, dy), np.arctan2(dy, dx)
    pieces["cos"], pieces["sin"] = np.cos(headings), np.sin(headings)
    pieces["z"] = np.interp(middles, lane.distances, lane.height)
    pieces["width"] = np.interp(middles, lane.distances, lane.widths)
    pieces["limit"], pieces["kind"] = lane.speed_limit, LANE_KINDS.index(lane.kind)
    pieces["is_point"][::2] = lane.kind in _TRAVELLED
    return pieces


@helper
def first_from(pieces: Records, x: float) -> int:
    """Return the first piece whose middle is at `x` or beyond."""
    low, high = 0, len(pieces)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if pieces[middle].x < x else (low, middle)
    return low


@helper
def squared_distance(car: Record, thing: Record) -> float:
    """Return that of a piece or a road user, which is infinite above or below a bridge.

    A road that climbs is still the same road, so the level counts only close by.
    """
    square, rise = (thing.x - car.x) ** 2 + (thing.y - car.y) ** 2, abs(thing.z - car.z)
    return float(square) if rise < CLEARANCE or 100 * rise**2 < square else math.inf
