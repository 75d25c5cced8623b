"""Rerun episodes with the safety driver behind the wheel from the start.

Until it takes over it changes nothing. So it watches the recorded episode, tick by tick and never
ahead, and the simulation goes on from the moment at which it takes the wheel.
"""

from dataclasses import dataclass, replace

import numpy as np

from closecall.agents.reference.safety_driver import REASONS, SafetyDriver
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import State
from closecall.envs.core.world import Worlds
from closecall.envs.jit.arrays import Ints
from closecall.evaluation.verdicts.history import History


@dataclass(frozen=True)
class Takeovers:
    """The episodes in which the safety driver takes the wheel before they end.

    Attributes:
        rows: Which they are.
        reasons: Why, in a few words.
        simulator: The simulator in which it drives.
        state: Their worlds at that moment.
    """

    rows: Ints
    reasons: list[str | None]
    simulator: Simulator
    state: State


def find_takeovers(
    driver: SafetyDriver, rerun: Simulator, history: History, among: Ints | None = None
) -> Takeovers:
    """Let the safety driver watch episodes, by default all. It would drive in `rerun`."""
    among, seats = np.arange(len(history)) if among is None else among, np.array([rerun.ego])
    steps, lasts = history.firsts[among], history.lasts[among]
    memory = driver.memory(among.astype(np.uint64), among)
    while len(rows := np.flatnonzero(~driver.takes_over(memory) & (steps < lasts))):
        moment, own = history.at(among[rows], steps[rows]), memory[rows]
        driver.watch(Worlds(rerun.scene, moment.vehicles, moment.steps, seats), own)
        memory[rows], steps[rows] = own, steps[rows] + 1
    rows = np.flatnonzero(steps < lasts)
    return Takeovers(
        among[rows],
        [REASONS[reason] for reason in memory["mind"]["reason"][rows]],
        replace(rerun, planner=driver, theta={}),
        replace(history.at(among[rows], steps[rows]), planner=memory[rows, None]),
    )
