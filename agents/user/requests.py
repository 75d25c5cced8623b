"""What passes between the simulator's side of a user's planner and the side that runs it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from closecall.agents.user.faults import Fault
from closecall.envs.core.driver import Parameter
from closecall.envs.jit.arrays import Floats, Ints, Records, Singles

Theta = dict[str, float]

NO_PLAN, ACTION, CONTROL, WAYPOINTS = range(4)  # the kinds of output
KNOWN: Any = ...  # in place of a past that the planner's instance has seen already


@dataclass(frozen=True)
class About:
    """What the simulator's side must know of a planner.

    Attributes:
        defaults: The values of its parameters, unless it is a `Driver`, whose memory has them.
        interval: Ticks from one call to the next.
        remembers: It has state, and is rewound by being shown its past again.
        is_driver: It is a `Driver`, with memory of its own.
        reads_world: It is a `Driver` that needs the worlds themselves.
    """

    name: str
    parameters: Mapping[str, Parameter]
    capacity: int
    defaults: Theta = field(default_factory=dict)
    variants: int = 1
    card: Mapping[str, Any] = field(default_factory=dict)
    interval: int = 1
    remembers: bool = False
    is_driver: bool = False
    reads_world: bool = False


class Past:
    """All that a planner with state has seen: its last moment, and a link to those before.

    It never changes, so worlds that branch share it, and a tick costs the same however late it is.
    """

    __slots__ = ("before", "observation", "view")

    def __init__(self, before: "Past | None", observation: bytes, view: bytes) -> None:
        self.before, self.observation, self.view = before, observation, view

    def moments(self) -> list[tuple[bytes, bytes]]:
        """Return the observations and the views, from the first on."""
        moments, past = [], self
        while True:
            moments.append((past.observation, past.view))
            if past.before is None:
                return moments[::-1]
            past = past.before

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Past) and self.moments() == other.moments())

    def __reduce__(self) -> tuple[Any, ...]:
        return _past_of, (self.moments(),)  # or pickle would recurse once for each tick


def _past_of(moments: Iterable[tuple[bytes, bytes]]) -> Past | None:
    past = None
    for moment in moments:
        past = Past(past, *moment)
    return past


@dataclass(slots=True)
class Request:
    """Rows for a planner to answer.

    Attributes:
        thetas: The values of its parameters, (rows, parameters).
        views: The rows of `Worlds.views`, or a function that makes them if they are read.
        episodes: For a planner with state, a number for each row's instance of it.
        pasts: What each of those has seen, for any that must be made anew, or else `KNOWN`.
        recall: Returns all the pasts, in case an instance has been lost after all.
        idle: Instances that are not asked now, but will be. All the others are done with.
        memory: A `Driver`'s own.
        worlds: For a `Driver` that reads them, the vehicles, the steps and the seats.
        singly: A whole batch failed, so find the row at fault.
    """

    observations: Singles
    thetas: Floats
    views: Records | Callable[[], Records] | None = None
    episodes: Sequence[int] = ()
    pasts: Sequence[Past | None] = ()
    recall: Callable[[], Sequence[Past | None]] | None = None
    idle: Sequence[int] = ()
    memory: Records | None = None
    worlds: tuple[Records, Ints, Ints] | None = None
    singly: bool = False

    def __len__(self) -> int:
        return len(self.observations)

    def values(self) -> list[Any]:
        return [getattr(self, name) for name in self.__slots__]

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (Request, *map(_packed, self.values()))

    def moments_before(self, row: int) -> Iterator[tuple[Singles, Records | None]]:
        """Yield each earlier observation of a row, with its view if there was one."""
        if self.pasts[row] is KNOWN and self.recall is not None:
            self.pasts = self.recall()
        past, views = self.pasts[row], self.views
        for seen, view in past.moments() if past else ():
            earlier = None
            if view and isinstance(views, np.ndarray):
                earlier = np.frombuffer(view, views.dtype)
            yield np.frombuffer(seen, np.float32).copy(), earlier

    def take(self, rows: Ints) -> Self:
        """Return the request for some of the rows."""
        part = replace(
            self,
            observations=self.observations.take(rows, axis=0),
            thetas=self.thetas.take(rows, axis=0),
        )
        if callable(views := self.views):
            part.views = lambda: views().take(rows)
        elif views is not None:
            part.views = views.take(rows)
        if self.episodes:
            part.episodes = [self.episodes[row] for row in rows.tolist()]
            part.pasts = [self.pasts[row] for row in rows.tolist()]
        if self.memory is not None:
            part.memory = self.memory[rows]
        if self.worlds is not None:
            vehicles, steps, seats = self.worlds
            part.worlds = vehicles.take(rows, axis=0), steps[rows], seats
        return part


@dataclass(slots=True)
class Answers:
    """What a planner gave for each row of a request.

    Attributes:
        kinds: Which kind of output it was.
        controls: Those of an action.
        control: The acceleration and steering of a `Control`.
        plans: By row, packed `Waypoints`.
        memory: A `Driver`'s own, as it left it.
        faults: For the rows that have no answer, why.
        warnings: What its author should hear of.
    """

    kinds: NDArray[np.int8]
    controls: Singles
    control: Floats
    memory: Records | None = None
    plans: dict[int, bytes] = field(default_factory=dict)
    faults: dict[int, Fault] = field(default_factory=dict)
    warnings: set[str] = field(default_factory=set)

    @classmethod
    def blank(cls, request: Request, size: int) -> Self:
        """Return answers that are yet to be filled in, with `size` controls a row."""
        rows = len(request)
        controls = np.zeros((rows, size), np.float32)
        return cls(np.full(rows, ACTION, np.int8), controls, np.zeros((rows, 2)), request.memory)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (Answers, *(_packed(getattr(self, name)) for name in self.__slots__))

    def put(self, rows: Ints, part: "Answers") -> None:
        """Fill in some rows."""
        self.kinds[rows], self.controls[rows] = part.kinds, part.controls
        if np.count_nonzero(part.kinds == CONTROL):
            self.control[rows] = part.control
        self.plans |= {int(rows[place]): plan for place, plan in part.plans.items()}
        if self.memory is not None:
            self.memory[rows] = part.memory
        self.faults |= {int(rows[place]): fault for place, fault in part.faults.items()}
        self.warnings |= part.warnings


class _Plain(tuple[str, tuple[int, ...], bytes]):
    """An array of numbers, as its type, its shape and its bytes."""


def _packed(value: Any) -> Any:
    """This is sent on every tick, and NumPy's own pickles cost more than a small batch's step."""
    if type(value) is not np.ndarray or value.dtype.kind not in "fiu":
        return value
    return _Plain((value.dtype.char, value.shape, value.tobytes()))


def _unpacked(kind: type, *values: Any) -> Any:
    return kind(*(_array(*value) if type(value) is _Plain else value for value in values))


def _array(letter: str, shape: tuple[int, ...], content: bytes) -> Any:
    return np.frombuffer(content, letter).reshape(shape).copy()
