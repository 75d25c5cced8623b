"""The starts of episodes to come. A start costs far less in a large batch than alone."""

from collections.abc import Callable

import numpy as np

from closecall.envs.core.state import State
from closecall.envs.jit.arrays import Ints, Records, Singles
from closecall.envs.jit.intrinsics import copy
from closecall.envs.jit.kernels import kernel
from closecall.envs.jit.threads import parallel_for

# The most that it holds, past one start a world: in all, in vehicles, and for one world
_STARTS, _VEHICLES, _DEPTH = 4_096, 32_768, 16

Starts = tuple[State, Singles]  # with their observations
Maker = Callable[[Ints, Ints], Starts]  # given worlds, and the number of an episode for each


class ResetBuffer:
    """A ring of starts for each world. All the rings are filled up when one runs out."""

    def __init__(self, worlds: int, vehicles: int) -> None:
        self._depth = min(max(min(_STARTS, _VEHICLES // vehicles) // worlds, 1), _DEPTH)
        self._ends = np.zeros(worlds, np.int64)  # the first episode of each that is not held
        self._held: Starts | None = None

    def forget(self, worlds: Ints | slice = slice(None)) -> None:
        """Drop the starts of worlds whose seeds or episodes were set anew."""
        self._ends[worlds] = 0

    def begin(self, worlds: Ints, episodes: Ints, make: Maker, onto: Starts) -> None:
        """Put some worlds at their next starts. `episodes` numbers the next of every world."""
        wanted = episodes[worlds]
        if self._held is None or np.count_nonzero(wanted >= self._ends[worlds]):
            self._held = self._filled(episodes, make)
        _copy(self._held, worlds * self._depth + wanted % self._depth, onto, worlds)

    def _filled(self, episodes: Ints, make: Maker) -> Starts:
        due = episodes[:, None] + (np.arange(self._depth) - episodes[:, None]) % self._depth
        slots = np.flatnonzero(due >= self._ends[:, None])
        fresh = make(slots // self._depth, due.take(slots))
        if self._held is not None:
            _copy(fresh, np.arange(len(slots)), self._held, slots)
        self._ends = episodes + self._depth
        return self._held or fresh


def _copy(source: Starts, picks: Ints, target: Starts, rows: Ints) -> None:
    """Write some worlds over others. Every core helps with the two large arrays."""
    (ours, seen), (theirs, shown) = source, target
    theirs.steps[rows], theirs.keys[rows] = ours.steps[picks], ours.keys[picks]
    theirs.traffic[rows] = ours.traffic.take(picks, axis=0)
    parallel_for(_copy_rows, len(rows), 4, picks, rows, ours.vehicles, seen, theirs.vehicles, shown)


@kernel
def _copy_rows(
    first: int,
    end: int,
    picks: Ints,
    rows: Ints,
    cars: Records,
    seen: Singles,
    new_cars: Records,
    new_seen: Singles,
) -> None:
    for n in range(first, end):
        copy(cars[picks[n]], new_cars[rows[n]], new_cars[0].size)
        copy(seen[picks[n]], new_seen[rows[n]], new_seen[0].size)
