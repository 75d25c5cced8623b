"""A map as flat tables for kernels, and how they are packed into one array."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closecall.envs.jit.arrays import Ints, Records
from closecall.envs.jit.kernels import kernel

Packed = NDArray[np.uint8]

DRIVEN, CYCLED, PAVED, WALKED = range(4)  # who uses a lane. Nobody travels along a `PAVED` one.
GREEN, YELLOW, RED, STOP_SIGN = range(4)  # what a line asks for
NO_LINE, SIGNAL_LINE, STOP_LINE, YIELD_LINE = range(4)
STRETCH = 32.0  # m of a lane whose road users are listed together
CELL = 8.0  # m: the side of a square of the grid that finds the lanes near a place
COLUMN_HASH, ROW_HASH = 73_856_093, 19_349_663  # spread the squares over the buckets
FAR = 1_000.0  # m that stand for "none in sight"
GENTLE_BRAKING = 1.5  # m/s² for bends and lower limits


def _layout(floats: str, integers: str = "") -> np.dtype[np.void]:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i4") for name in integers.split()]
    return np.dtype(fields, align=True)


# The lanes of the `RoadMap`, and then each walkway once more, backwards. A pair `first_x`, `end_x`
# is a range of rows in the table of x. `left` and `right` are neighbours that run the same way.
# `before` is its straightest predecessor, and a `tight` lane is no place for a truck.
LANE = _layout(
    "length step per_metre limit entry_pace",
    "use first_point last_point first_zone end_zone first_twin end_twin first_stretch "
    "left right may_left may_right before is_exit tight",
)
# Evenly spaced on a centre line, with the direction to the next. `pace` is the speed that the limit
# and the bends allow there, with room to brake for the rest of the lane.
POINT = _layout("x y cos sin z half_width pace")
# A part of a lane that has conflicts, or else a line across it, perhaps with a signal's cycle.
ZONE = _layout(
    "start end pace period delay", "line first_conflict end_conflict first_phase end_phase"
)
CONFLICT = _layout("start end other_start other_end", "other_zone yields merges")
# Where a lane shares its ground with one that it forks from or merges with: s + shift is on that.
TWIN = _layout("start end shift", "lane")
PHASE = _layout("until", "light")
# How to go on from a lane to a goal. `distance` is from the lane's start to that of a goal lane.
# `side` is 1 if it must change to the left within `room` of its start, and -1 to the right.
WAY = np.dtype(
    [
        ("distance", "f4"),
        ("room", "f4"),
        ("next", "i4"),
        ("side", "i1"),
        ("changes", "i1"),
        ("arrives", "?"),
        ("dead_end", "?"),
    ]
)
MARK = _layout("s", "lane")  # a lane near a square of the grid
# A track has a pose a tick. If its last has `drives_on`, its road user stays, and drives by itself.
POSE = _layout("x y heading cos sin speed", "drives_on")


class Road(NamedTuple):
    """The tables of one map."""

    lanes: Records
    points: Records
    zones: Records
    conflicts: Records
    twins: Records
    phases: Records
    ways: Records  # a row for each goal and lane: see `way_of`
    buckets: Ints  # where the marks of each hashed square begin
    marks: Records
    poses: Records


_HEADER = 128  # bytes


def pack(road: Road) -> Packed:
    """Return all the tables as one array. A call into a kernel pays for each array it passes."""
    parts = [np.frombuffer(table.tobytes(), np.uint8) for table in road]
    header = np.zeros(_HEADER // 8, np.int64)
    header[: len(parts) + 1] = np.cumsum([_HEADER, *map(len, parts)])
    return np.concatenate([header.view(np.uint8), *parts])


@kernel
def unpack(packed: Packed) -> Road:
    """Return views of the tables that `pack` joined."""
    at = packed[:_HEADER].view(np.int64)
    return Road(
        packed[at[0] : at[1]].view(LANE),
        packed[at[1] : at[2]].view(POINT),
        packed[at[2] : at[3]].view(ZONE),
        packed[at[3] : at[4]].view(CONFLICT),
        packed[at[4] : at[5]].view(TWIN),
        packed[at[5] : at[6]].view(PHASE),
        packed[at[6] : at[7]].view(WAY),
        packed[at[7] : at[8]].view(np.int64),
        packed[at[8] : at[9]].view(MARK),
        packed[at[9] : at[10]].view(POSE),
    )
