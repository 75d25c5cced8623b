"""What reinforcement learning counts of an episode: its return, and whether it was a success."""

import numpy as np

from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import DRIVING, State, Status
from closecall.envs.jit.arrays import Floats, Mask


def episode_returns(simulator: Simulator, start: State) -> tuple[Floats, Mask]:
    """Return the ego's undiscounted return in each world, and the `is_success` of its end."""
    returns, successes = np.zeros(len(start)), np.zeros(len(start), bool)
    state, rows = start.copy(), np.arange(len(start))
    while len(rows):
        returns[rows] += simulator.step(state)[:, simulator.ego]
        egos = state.vehicles[:, simulator.ego]
        if not (going := egos["status"] == DRIVING).all():
            arrived = egos["status"] == Status.GOAL
            successes[rows] = ~egos["failed"] & (arrived | (not simulator.scene.has_goal))
            state, rows = state.take(np.flatnonzero(going)), rows[going]
    return returns, successes
