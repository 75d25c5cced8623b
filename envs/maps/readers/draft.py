"""A map while it is being read: its parts refer to each other directly, and may still change."""

import math
import re
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats, Ints
from closecall.envs.maps import polylines
from closecall.envs.maps.readers.xml_files import MAX_NUMBER
from closecall.envs.maps.recording import Recording
from closecall.envs.maps.road_map import TOWN_SPEED, LaneKind, Side, Signal, StopKind

MAX_LANES = 100_000
MAX_LENGTH = 5_000_000.0  # m of all lanes together
MAX_POINTS = 20_000_000  # that are worked out, before those on straight lines are dropped
MAX_WIDTH = 200.0  # m
TURN = 0.6  # rad from which a lane turns, and does not go straight on
RURAL_SPEED, MOTORWAY_SPEED = 80 / 3.6, 120 / 3.6  # m/s, where a map gives only the kind of road

# Signs by their codes in Germany, which the formats default to, the USA, and Spain.
SIGN_KINDS: dict[str, StopKind] = {
    **dict.fromkeys(("205", "R1-2", "r1"), "yield"),
    **dict.fromkeys(("206", "R1-1", "R1-3", "r2"), "stop"),
}
PRIORITY_SIGNS = ("301", "306")

_SAME_POINT = 1e-3  # m
_SAME_PLACE = 0.05  # m along a bound
_UNITS = {"km/h": 1 / 3.6, "kmh": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704, "m/s": 1.0, "mps": 1.0}
_SPEED = re.compile(r"\s*(\d+\.?\d*(?:[eE][+-]?\d+)?)\s*([a-zA-Z/]*)\s*")
_SPEEDS = 0.25, 140.0  # m/s that a limit can be


class Beside(NamedTuple):
    """A neighbour, as `Neighbour` but for the lane itself in place of its index."""

    lane: "LaneDraft"
    same_direction: bool
    may_change: bool


@dataclass(eq=False, repr=False)
class LaneDraft:
    """The fields of a `Lane`. Without a `speed_limit` it gets `usual_speed`, or one from nearby."""

    id: str
    kind: LaneKind
    centre: Floats
    left: Floats
    right: Floats
    height: Floats
    length: float
    speed_limit: float | None = None
    usual_speed: float | None = None
    successors: list["LaneDraft"] = field(default_factory=list)
    beside: dict[Side, Beside] = field(default_factory=dict)
    priority: int = 0
    yields_to: list["LaneDraft"] = field(default_factory=list)
    junction: bool = False
    twin: "LaneDraft | None" = None  # the other direction, on the same ground

    def pose(self, s: float) -> tuple[Floats, float]:
        """Return the point of the centre line at `s`, and the heading there."""
        along = polylines.distances(self.centre)
        point = polylines.interpolate(self.centre, along, s)
        return point, polylines.heading_at(self.centre, along, s)

    def turn(self) -> float:
        """Return the angle from its first heading to its last. To the left is positive."""
        (x0, y0), (x1, y1) = np.diff(self.centre, axis=0)[[0, -1]].tolist()
        return math.atan2(x0 * y1 - y0 * x1, x0 * x1 + y0 * y1)


@dataclass(eq=False)
class Light:
    """A traffic light. One with no `signal` is given a cycle, in step with those of its `group`."""

    id: str
    signal: Signal | None = None
    group: str | None = None


class Stop(NamedTuple):
    """A stop line, as `StopLine` but for the lane and the light themselves."""

    lane: LaneDraft
    s: float
    kind: StopKind
    light: Light | None = None


@dataclass(eq=False)
class Draft:
    """The fields of a `RoadMap`, and the `usual_speed` of lanes for which nothing else tells one.

    The goals of its `recording` count lanes by their place in `lanes`.
    """

    name: str
    source: str = ""
    lanes: list[LaneDraft] = field(default_factory=list)
    stops: list[Stop] = field(default_factory=list)
    lights: list[Light] = field(default_factory=list)
    drives_on: Side | None = None
    usual_speed: float = TOWN_SPEED
    recording: Recording | None = None
    contents: dict[str, int] = field(default_factory=dict)
    notes: dict[tuple[Literal["mended", "assumed", "left out"], str], dict[str, None]] = field(
        default_factory=dict
    )
    _length: float = 0.0
    _points: int = 0

    def note(self, kind: Literal["mended", "assumed", "left out"], text: str, *items: str) -> None:
        """Add items to the note with this text."""
        self.notes.setdefault((kind, text), {}).update(dict.fromkeys(items))

    def count_points(self, count: int) -> None:
        """Refuse a map that takes too many points. A few bytes can ask for any number of them."""
        self._points += count
        if self._points > MAX_POINTS:
            raise InputError(f"the map is over the limit of {MAX_POINTS:,} points")

    def add_lane(
        self, name: str, kind: LaneKind, left: Floats, right: Floats, centre: Floats | None = None
    ) -> LaneDraft:
        """Add a lane from N×3 lines of x, y and height, whose points lie side by side."""
        centre = (left + right) / 2 if centre is None else centre
        if not np.abs([left, right, centre]).max() <= MAX_NUMBER:
            raise InputError(f"lane {name} has a point past the limit of {MAX_NUMBER:g} m")
        if np.hypot(*(left - right).T[:2]).max() > MAX_WIDTH:
            raise InputError(f"lane {name} is wider than the limit of {MAX_WIDTH:g} m")
        along = polylines.distances(centre)
        keep = _apart(along, _SAME_POINT)
        centre, left, right = centre[keep], left[keep], right[keep]
        length = float(polylines.distances(centre)[-1])
        lane = LaneDraft(name, kind, centre[:, :2], left[:, :2], right[:, :2], centre[:, 2], length)
        self.lanes.append(lane)
        self._length += length
        check_size(len(self.lanes), self._length)
        return lane

    def speed(self, text: str | None, unit: str, item: str) -> float | None:
        """Return a limit such as `30 mph` in m/s, or None if there is none that can be used."""
        if text is None or text.strip().lower() in ("", "undefined", "no limit", "none", "inf"):
            return None
        if found := _SPEED.fullmatch(text):
            speed = float(found[1]) * _UNITS.get((found[2] or unit).lower(), 0.0)
            if _SPEEDS[0] <= speed <= _SPEEDS[1]:
                return speed
        self.note("left out", "speed limits that make no sense", item)
        return None


def check_size(lanes: int, length: float) -> None:
    """Refuse a map with too many lanes, or too many metres of them."""
    if lanes > MAX_LANES:
        raise InputError(f"the map is over the limit of {MAX_LANES:,} lanes")
    if length > MAX_LENGTH:
        raise InputError(f"the map is over the limit of {MAX_LENGTH / 1000:,.0f} km of lanes")


def _apart(along: Floats, gap: float) -> Ints:
    """Return which places to keep: both ends, and as many others as can be a gap apart."""
    if np.diff(along).min() >= gap:
        return np.arange(len(along))
    places, keep = along.tolist(), [0]
    for number, place in enumerate(places):
        if places[keep[-1]] + gap <= place <= places[-1] - gap:
            keep.append(number)
    return np.array([*keep, len(places) - 1])


def side_by_side(*lines: Floats) -> list[Floats]:
    """Give lines the same number of points, at the same shares of their lengths."""
    alongs = [polylines.distances(line) for line in lines]
    longest = max(1e-9, *(along[-1] for along in alongs))
    shares = [along / max(along[-1], 1e-9) for along in alongs]
    at = np.unique(np.concatenate([[0.0, 1.0], *shares]))
    at = at[_apart(at, min(_SAME_PLACE / longest, 0.5))]
    return [
        np.column_stack([np.interp(at, share, column) for column in line.T])
        for line, share in zip(lines, shares, strict=True)
    ]


def runs_backwards(left: Floats, right: Floats) -> bool:
    """Tell whether two bounds that run the same way have `left` on their right."""
    x, y = (np.concatenate([left, right[::-1]]) - left[0]).T[:2]
    return bool(x[:-1] @ y[1:] - x[1:] @ y[:-1] > 0)


def opposed(left: Floats, right: Floats) -> bool:
    """Tell whether two bounds of a lane are drawn in opposite directions."""
    gaps = np.linalg.norm(left[[0, -1], None, :2] - right[None, [0, -1], :2], axis=2)
    return bool(gaps[0, 1] + gaps[1, 0] < gaps[0, 0] + gaps[1, 1])
