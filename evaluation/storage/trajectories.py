"""Record what worlds did, tick by tick."""

from dataclasses import dataclass

import numpy as np

from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import State
from closecall.envs.jit.arrays import Ints, Records


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One world's vehicles, (ticks, vehicles), from the step `first` on."""

    first: int
    vehicles: Records


def record(simulator: Simulator, state: State) -> list[Trajectory]:
    """Run worlds until the ego's episode ends, and return the trajectory of each."""
    return record_to_end(simulator, state)[0]


def record_to_end(simulator: Simulator, state: State) -> tuple[list[Trajectory], State]:
    """Return what `record` does, and the worlds at their end."""
    worlds: list[Ints] = []
    ticks: list[Records] = []
    whole = np.dtype((np.void, state.vehicles.itemsize))  # or NumPy copies field by field

    def keep(rows: Ints, running: State) -> None:
        worlds.append(rows)
        ticks.append(running.vehicles.view(whole).copy())

    if not len(state):
        return [], state
    final = simulator.run(state, keep)
    rows = np.concatenate(worlds)
    by_world = np.concatenate(ticks).take(rows.argsort(kind="stable"), axis=0)
    parts = np.split(by_world.view(state.vehicles.dtype), np.bincount(rows).cumsum()[:-1])
    return list(map(Trajectory, state.steps.tolist(), parts)), final
