"""A road map as plain, immutable data: lanes, how they join, and the rules on them.

All is in SI units and in the map's frame, with y to the left of x. A lane is referred to by its
index in `RoadMap.lanes`, and a place on it by `s`, the distance along its centre line. Left and
right are as seen in the lane's direction of travel.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from closecall.envs.errors import InputError, check_choice
from closecall.envs.jit.arrays import Floats
from closecall.envs.maps import polylines
from closecall.envs.maps.recording import Recording

LaneKind = Literal[
    "driving", "bus", "cycle", "sidewalk", "crossing", "parking", "shoulder", "other"
]
Side = Literal["left", "right"]
Colour = Literal["green", "yellow", "red", "off"]
StopKind = Literal["signal", "stop", "yield"]

LANE_KINDS: tuple[LaneKind, ...] = get_args(LaneKind)
COLOURS: tuple[Colour, ...] = get_args(Colour)
WALKWAYS: tuple[LaneKind, ...] = ("sidewalk", "crossing")
TOWN_SPEED = 50 / 3.6  # m/s
CLEARANCE = 2.5  # m: places further apart in height than this are on different levels


class Neighbour(NamedTuple):
    """The lane that lies beside a lane, for all of its length.

    Attributes:
        lane: Its index.
        same_direction: False for an oncoming lane.
        may_change: Whether the markings allow moving over into it. For an oncoming lane, that
            means overtaking.
    """

    lane: int
    same_direction: bool = True
    may_change: bool = True


@dataclass(frozen=True, eq=False)
class Lane:
    """A strip of road with one direction of travel. `Lane.from_centre` is the easy way to one.

    Attributes:
        centre: N×2 points in the direction of travel. N is at least 2, and no point repeats the
            one before. They are not evenly spaced: a long straight may have only two.
        left: N×2, the left bound. Its point i lies beside point i of `centre`.
        right: N×2, the right bound, likewise. A lane that opens or closes narrows to nothing.
        height: N heights of the centre's points. Left empty, they are all 0.
        kind: `driving` is for all vehicles. `bus` and `cycle` are reserved lanes. `sidewalk` and
            `crossing` are for pedestrians, who walk them both ways: a crossing runs from kerb to
            kerb. `parking` and `shoulder` are paved, but not for driving along. `other` is the
            rest, such as a tram's track.
        successors: The lanes that start where this one ends, and that traffic may go on to.
        speed_limit: In m/s, always finite and above 0.
        left_neighbour: The lane beside it on the left, if there is one.
        right_neighbour: The same on the right.
        priority: Where two lanes cross or merge, that with the higher number goes first: 1 on a
            main road, −1 behind a stop or yield sign, and 0 where the map does not say.
        yields_to: Lanes that this one gives way to, whatever their `priority`.
        junction: Whether the source, or the code that made it, puts it inside a junction.
        id: Its name in the source. For OpenDRIVE that is `road/section/lane`.
    """

    centre: Floats
    left: Floats
    right: Floats
    height: Floats = field(default_factory=lambda: np.zeros(0))
    kind: LaneKind = "driving"
    successors: tuple[int, ...] = ()
    speed_limit: float = TOWN_SPEED
    left_neighbour: Neighbour | None = None
    right_neighbour: Neighbour | None = None
    priority: int = 0
    yields_to: tuple[int, ...] = ()
    junction: bool = False
    id: str = ""

    def __post_init__(self) -> None:
        put = object.__setattr__
        if not np.size(self.height):
            put(self, "height", np.zeros(len(self.centre)))
        for name in ("centre", "left", "right", "height"):
            put(self, name, polylines.frozen(getattr(self, name)))
            if not np.isfinite(getattr(self, name)).all():
                raise InputError(f"lane {self.id!r}: its {name} has a value that is not finite")
        for name in ("successors", "yields_to"):
            put(self, name, tuple(map(int, getattr(self, name))))
        count = len(self.centre)
        shapes = self.centre.shape, self.left.shape, self.right.shape, (*self.height.shape, 2)
        if count < 2 or set(shapes) != {(count, 2)}:
            raise InputError(
                f"lane {self.id!r}: centre, left and right must each be N×2, with N heights, "
                "and N at least 2"
            )
        if (self.centre[1:] == self.centre[:-1]).all(axis=1).any():
            raise InputError(f"lane {self.id!r}: a point of its centre repeats the one before")
        if not 0 < self.speed_limit < math.inf:
            raise InputError(f"lane {self.id!r}: its speed limit must be finite and above 0")
        check_choice("kind of lane", self.kind, LANE_KINDS)

    @classmethod
    def from_centre(cls, centre: ArrayLike, width: ArrayLike = 3.5, **fields: Any) -> Self:
        """Make a lane from its centre line and its width, which is one number or one a point.

        Points that repeat the one before are dropped. `fields` are any other fields of a lane.
        """
        line = np.asarray(centre, dtype=np.float64)
        if line.ndim != 2 or line.shape[1] != 2 or not np.diff(line, axis=0).any():
            raise InputError("a centre line must be N×2, with at least two different points")
        keep = np.append(True, np.hypot(*np.diff(line, axis=0).T) > 1e-9)
        halves = np.broadcast_to(np.asarray(width, dtype=np.float64) / 2, len(line))[keep]
        heights = np.broadcast_to(fields.pop("height", 0.0), len(line))[keep]
        line = line[keep]
        to_left = polylines.left_offsets(line) * halves[:, None]
        return cls(line, line + to_left, line - to_left, heights, **fields)

    @cached_property
    def distances(self) -> Floats:
        """The `s` of each point of the centre line."""
        return polylines.frozen(polylines.distances(self.centre))

    @property
    def length(self) -> float:
        """The length of the centre line."""
        return float(self.distances[-1])

    @cached_property
    def widths(self) -> Floats:
        """The width at each point of the centre line, at right angles to it."""
        normals = polylines.left_offsets(self.centre)
        across = np.abs(((self.left - self.right) * normals).sum(axis=1))
        return polylines.frozen(across / np.maximum(np.hypot(*normals.T), 1e-12))

    @cached_property
    def turn(self) -> float:
        """Radians by which it turns from start to end. To the left is positive."""
        steps = np.diff(self.centre, axis=0)
        headings = np.unwrap(np.arctan2(steps[:, 1], steps[:, 0]))
        return float(headings[-1] - headings[0])

    def point_at(self, s: ArrayLike) -> Floats:
        """Return the point of the centre line at each `s`, which is clipped to the lane."""
        return polylines.interpolate(self.centre, self.distances, s)

    def heading_at(self, s: float) -> float:
        """Return the direction of travel at `s`, in radians anticlockwise from the x axis."""
        return polylines.heading_at(self.centre, self.distances, s)


@dataclass(frozen=True)
class Signal:
    """A traffic light, or a group that always shows the same colour, on a fixed cycle.

    Attributes:
        phases: The cycle, as pairs of a colour and its seconds. Red with yellow counts as red.
            Under `off` the signs and the right of way apply.
        offset: The time at which the first phase starts. The cycle repeats before and after.
        id: Its name in the source.
    """

    phases: tuple[tuple[Colour, float], ...]
    offset: float = 0.0
    id: str = ""

    def __post_init__(self) -> None:
        phases = tuple((colour, float(seconds)) for colour, seconds in self.phases)
        object.__setattr__(self, "phases", phases)
        for colour, _ in phases:
            check_choice("colour", colour, COLOURS)
        if not phases or not all(0 < seconds < math.inf for _, seconds in phases):
            raise InputError(f"signal {self.id!r} needs phases that each last a finite time")

    @property
    def period(self) -> float:
        """The seconds that one cycle takes."""
        return sum(seconds for _, seconds in self.phases)

    def colour_at(self, time: float) -> Colour:
        """Return what it shows at a time."""
        left = (time - self.offset) % self.period
        for colour, seconds in self.phases:
            if left < seconds:
                return colour
            left -= seconds
        return self.phases[0][0]

    def phases_from(self, time: float) -> list[tuple[Colour, float]]:
        """Return one whole cycle that starts at a time, which may cut a phase in two."""
        start, period, found = (time - self.offset) % self.period, self.period, []
        begin = 0.0
        for colour, seconds in self.phases * 2:
            shown = min(begin + seconds, start + period) - max(begin, start)
            found += [(colour, shown)] if shown > 1e-9 else []
            begin += seconds
        return found


@dataclass(frozen=True)
class StopLine:
    """A line across one lane, which a road user's front stays behind when it has to wait.

    It holds for all who pass that place. So where the turns out of one lane have different
    signals, each turn has its own line, at the start of its own lane. On a crossing, a line holds
    pedestrians at both kerbs.

    Attributes:
        lane: The index of the lane.
        s: Where on the lane it is.
        kind: `signal`: wait as the light says. `stop`: halt, then give way. `yield`: give way.
        signal: The index in `RoadMap.signals` of its light, for the kind `signal` only.
    """

    lane: int
    s: float
    kind: StopKind = "yield"
    signal: int | None = None


@dataclass(frozen=True)
class Note:
    """What a reader did about a gap or a fault in a map.

    Attributes:
        kind: `mended` a fault, `assumed` what the map does not say, or `left out` a part of it.
        text: What, in words that hold for any number of items.
        items: The source's ids of the things concerned. A note on the whole map has none.
    """

    kind: Literal["mended", "assumed", "left out"]
    text: str
    items: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class RoadMap:
    """Lanes and the rules on them. Lists may be given for the tuples.

    Attributes:
        lanes: Every lane, pedestrian crossings among them.
        stop_lines: Where road users wait for a signal or at a sign. A lane may have several.
        signals: The traffic lights. All their cycles run on one clock.
        drives_on: The side of the road that traffic keeps to.
        name: The map's own name, or its file's.
        source: The format and version that it was read from. Empty if code made it.
        notes: What was mended, assumed or left out in reading it.
        recording: The road users and planning problems that came with it, if any did.
        contents: How many of each thing its file holds, as pairs such as `("lanelets", 12)`.
        parts: If it is several maps side by side, the name and the first lane of each.
    """

    lanes: tuple[Lane, ...]
    stop_lines: tuple[StopLine, ...] = ()
    signals: tuple[Signal, ...] = ()
    drives_on: Side = "right"
    name: str = ""
    source: str = ""
    notes: tuple[Note, ...] = ()
    recording: Recording | None = None
    contents: tuple[tuple[str, int], ...] = ()
    parts: tuple[tuple[str, int], ...] = ()

    def __post_init__(self) -> None:
        for name in ("lanes", "stop_lines", "signals", "notes"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        check_choice("side of the road", self.drives_on, get_args(Side))
        for index, lane in enumerate(self.lanes):
            beside = [one.lane for one in (lane.left_neighbour, lane.right_neighbour) if one]
            for other in (*lane.successors, *lane.yields_to, *beside):
                if not 0 <= other < len(self.lanes):
                    raise InputError(f"lane {index} refers to lane {other}, which the map lacks")
        for line in self.stop_lines:
            check_choice("kind of stop line", line.kind, get_args(StopKind))
            if not 0 <= line.lane < len(self.lanes):
                raise InputError(f"a stop line is on lane {line.lane}, which the map lacks")
            if not 0 <= line.s <= self.lanes[line.lane].length + 1e-6:
                raise InputError(f"a stop line at {line.s:g} m is off its lane, {line.lane}")
            allowed = range(len(self.signals)) if line.kind == "signal" else [None]
            if line.signal not in allowed:
                raise InputError(
                    f"a {line.kind} line on lane {line.lane} cannot have signal {line.signal}"
                )

    def __repr__(self) -> str:
        return f"<RoadMap {self.name!r} of {len(self.lanes)} lanes>"

    @cached_property
    def predecessors(self) -> tuple[tuple[int, ...], ...]:
        """For each lane, the lanes that have it as a successor."""
        before: list[list[int]] = [[] for _ in self.lanes]
        for index, lane in enumerate(self.lanes):
            for successor in lane.successors:
                before[successor].append(index)
        return tuple(map(tuple, before))

    @property
    def crossings(self) -> tuple[int, ...]:
        """The indices of the pedestrian crossings."""
        return self.lanes_of("crossing")

    def lanes_of(self, *kinds: LaneKind) -> tuple[int, ...]:
        """Return the indices of the lanes of some kinds."""
        return tuple(index for index, lane in enumerate(self.lanes) if lane.kind in kinds)
