"""What a scenario's script returns: road users, each with a path and a few manoeuvres."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from itertools import pairwise
from typing import NamedTuple, Self

from closecall.envs.core.world import KINDS
from closecall.envs.errors import InputError, check_choice, check_number

MOST_CUES, MOST_POINTS = 6, 6  # for one actor, whose record has a fixed size
_FAR, _FAST = 1e7, 100.0  # m and m/s
_SIZES = {
    "car": (4.5, 1.8),
    "truck": (8.0, 2.4),
    "motorcycle": (2.1, 0.8),
    "cyclist": (1.8, 0.6),
    "pedestrian": (0.5, 0.5),
    "parked": (4.5, 1.8),
}


class Cue(NamedTuple):
    """A manoeuvre and its triggers. One with a `sideways` speed is a shift."""

    at: float
    within: float
    after: float
    target: float
    sideways: float
    rate: float


@dataclass
class Actor:
    """A road user of a scenario, in SI units and by its centre. Give it a `lane` or a `path`.

    Attributes:
        kind: "car", "truck", "motorcycle", "cyclist", "pedestrian" or "parked".
        lane: The lane on which it starts, by its id or its index in the map.
        to: A lane that it heads for. By default it takes the straightest way on.
        path: In place of lanes, 2 to 6 points (x, y). Past the last it goes straight on.
        s: How far along its lane or path it starts.
        offset: How far to the left of its lane's centre line, or of its path.
        speed: Its speed at the start, which it holds until a manoeuvre changes it.
        length: By default, that of its kind.
        width: Likewise.
        turns: If False, it keeps pointing along its path while it shifts sideways.
        speed_limit: For the ego, a limit below the road's, such as the speed of a test.
    """

    kind: str = "car"
    _: KW_ONLY
    lane: str | int | None = None
    to: str | int | None = None
    path: Sequence[Sequence[float]] | None = None
    s: float = 0.0
    offset: float = 0.0
    speed: float = 0.0
    length: float | None = None
    width: float | None = None
    turns: bool = True
    speed_limit: float | None = None
    cues: list[Cue] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        length, width = _SIZES[check_choice("kind of road user", self.kind, KINDS)]
        self.length = length if self.length is None else _check("length", self.length, 0.01, 50)
        self.width = width if self.width is None else _check("width", self.width, 0.01, 10)
        _check("s", self.s, 0, _FAR)
        _check("offset", self.offset, -1_000, 1_000)
        _check("speed", self.speed, 0, 0 if self.kind == "parked" else _FAST)
        if self.speed_limit is not None:
            _check("speed_limit", self.speed_limit, 0.01, _FAST)
        if (self.lane is None) == (self.path is None):
            raise InputError("an actor needs either a lane or a path")
        if self.path is not None:
            if self.to is not None:
                raise InputError("an actor with a path cannot also head `to` a lane")
            self.path = _points(self.path)

    def change_speed(
        self,
        to: float,
        rate: float = math.inf,
        *,
        at: float = 0.0,
        within: float = math.inf,
        after: float = 0.0,
    ) -> Self:
        """Speed up or brake, once every trigger that is given holds. Return the actor.

        Args:
            to: The new speed.
            rate: The acceleration or the braking, as a positive number. By default, at once.
            at: Not before this time.
            within: Once its centre is no further than this from the ego's.
            after: Once it has travelled this far.
        """
        return self._add(Cue(at, within, after, _check("the new speed", to, 0, _FAST), 0.0, rate))

    def shift(
        self,
        to: float,
        speed: float,
        rate: float = math.inf,
        *,
        at: float = 0.0,
        within: float = math.inf,
        after: float = 0.0,
    ) -> Self:
        """Move sideways, as in a lane change. The triggers are those of `change_speed`.

        Args:
            to: The new `offset`: metres to the left of the lanes or the path that it follows.
            speed: The top speed sideways.
            rate: The acceleration with which that speed builds up and dies down.
            at: Not before this time.
            within: Once its centre is no further than this from the ego's.
            after: Once it has travelled this far.
        """
        _check("the new offset", to, -1_000, 1_000)
        speed = _check("the speed sideways", speed, 0, _FAST)
        return self._add(Cue(at, within, after, to, speed, rate)) if speed else self

    def _add(self, cue: Cue) -> Self:
        _check("at", cue.at, 0, _FAR)
        _check("after", cue.after, 0, _FAR)
        for name, value, least in (("within", cue.within, 0.0), ("rate", cue.rate, 1e-6)):
            if value != math.inf:
                _check(name, value, least, _FAR)
        if self.kind == "parked":
            raise InputError("a parked car never moves: make it a car with no speed")
        if len(self.cues) == MOST_CUES:
            raise InputError(f"an actor can have {MOST_CUES} manoeuvres at the most")
        self.cues.append(cue)
        return self


def _check(name: str, value: float, low: float, high: float) -> float:
    """Do as `check_number`, but quickly for a good float: a script runs once for every case."""
    good = type(value) is float and low <= value <= high
    return value if good else check_number(name, value, low, high)


def _points(path: Sequence[Sequence[float]]) -> list[tuple[float, float]]:
    try:
        pairs = [(x, y) for x, y in path]
    except (TypeError, ValueError):
        pairs = []
    if not 2 <= len(pairs) <= MOST_POINTS:
        raise InputError(f"a path is 2 to {MOST_POINTS} points (x, y), got {path!r:.60}")
    points = [(_check("x", x, -_FAR, _FAR), _check("y", y, -_FAR, _FAR)) for x, y in pairs]
    if any(one == other for one, other in pairwise(points)):
        raise InputError("a point of a path repeats the one before")
    return points
