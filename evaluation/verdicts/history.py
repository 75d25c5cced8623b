"""Every moment of some episodes, from which reruns set out without calling the planner again."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from closecall.envs.core.simulator import Simulator, Watcher
from closecall.envs.core.state import State
from closecall.envs.jit.arrays import Ints
from closecall.evaluation.storage.trajectories import Trajectory


class History:
    """The moments of a batch of episodes, but for the planner's memory.

    Attributes:
        firsts: The step of each episode's first moment.
        lasts: The step at which each ended.
    """

    def __init__(self, rows: Sequence[Ints], moments: Sequence[State]) -> None:
        """`moments[n]` holds the episodes `rows[n]`. They come in the order of time."""
        worlds = np.concatenate(rows)
        self._order = worlds.argsort(kind="stable")
        self._moments = State.join([without_planner(moment) for moment in moments])
        counts = np.bincount(worlds)
        self._starts = counts.cumsum() - counts
        self.firsts: Ints = self._moments.steps[self._order[self._starts]]
        self.lasts: Ints = self.firsts + counts - 1

    @classmethod
    def record(
        cls,
        simulator: Simulator,
        start: State,
        marks: Ints | None = None,
        watch: Watcher | None = None,
    ) -> tuple[Self, State]:
        """Run episodes, and return them with each one's whole state at `marks`, or at its end."""
        worlds, moments, marked = list[Ints](), list[State](), start.copy()

        def keep(rows: Ints, state: State) -> None:
            if watch is not None:
                watch(rows, state)
            worlds.append(rows)
            moments.append(without_planner(state).copy())
            if marks is not None and len(due := np.flatnonzero(state.steps == marks[rows])):
                marked.put(rows[due], state.take(due))

        final = simulator.run(start, keep)
        return cls(worlds, moments), final if marks is None else marked

    def __len__(self) -> int:
        return len(self.firsts)

    def at(self, rows: Ints, steps: Ints) -> State:
        """Return some episodes as they were at some steps."""
        return self._moments.take(self._order[self._starts[rows] + steps - self.firsts[rows]])

    def trajectory(self, row: int) -> Trajectory:
        """Return one episode's vehicles at every tick."""
        places = self._order[self._starts[row] :][: self.lasts[row] - self.firsts[row] + 1]
        return Trajectory(int(self.firsts[row]), self._moments.vehicles[places])


def without_planner(state: State) -> State:
    return replace(state, planner=np.zeros((len(state), 1), np.uint8))
