"""The best return against a level-0 opponent, by dynamic programming on the simulator itself.

Level 0 ignores the other vehicle, so a world's future depends only on the step and on the agent's
position and speed. Those lie on a lattice, so paths meet, and only the best to each point goes on.
"""

from dataclasses import replace

import numpy as np

from closecall.agents.learned.network import Networks
from closecall.agents.merge.level_k import AGENTS, LevelK
from closecall.agents.scripted import menu
from closecall.envs.core.cases import Cases
from closecall.envs.core.driver import Driver
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import State, Status
from closecall.envs.jit.arrays import Floats, Ints
from closecall.envs.scenes.merge import Merge
from closecall.envs.scenes.merge.dynamics import POV, VUT


def returns(simulator: Simulator, start: State) -> Floats:
    """Return the undiscounted return of the simulator's ego in each world."""
    state, total = start.copy(), np.zeros(len(start))
    while (state.vehicles["status"][:, simulator.ego] == Status.DRIVING).any():
        total += simulator.step(state)[:, simulator.ego]
    return total


def branch_out(simulator: Simulator, state: State) -> tuple[State, Floats]:
    """Return each world a tick later under each of the ego's actions, and the ego's rewards."""
    scene, choices = simulator.scene, menu(simulator.scene)
    branches = state.take(np.arange(len(state)).repeat(len(choices)))
    actions = np.zeros((len(branches), 2, 1), np.float32)
    simulator.act(branches, scene.observe(branches), actions)
    actions[:, simulator.ego] = np.tile(choices, (len(state), 1))
    return branches, scene.step(branches, actions)[:, simulator.ego]


def distinct(state: State, role: int, rows: Ints) -> Ints:
    """Return the first of some rows at each point of the lattice."""
    cars = state.vehicles[rows, role]
    points = np.round(cars["position"] + 1j * cars["speed"], 6)
    return rows[np.unique(points, return_index=True)[1]]


def best_return(scene: Merge, role: int, start: State, known: float = -np.inf) -> float:
    """Return the optimum for one world. Paths that cannot beat a `known` return are dropped."""
    simulator = Simulator(scene, traffic=LevelK(scene, None, (0,), "level-0"), ego=role)
    state, so_far, best = start, np.zeros(1), known
    while len(state):
        state, rewards = branch_out(simulator, state)
        so_far = so_far.repeat(len(scene.controls)) + rewards

        cars = state.vehicles[:, role]
        going = cars["status"] == Status.DRIVING
        best = max(best, so_far[~going].max(initial=-np.inf))
        # The gap at M is the only reward that is ever positive.
        rows = np.flatnonzero(going & (so_far + scene.gap_weight > best))
        rows = distinct(state, role, rows[np.argsort(-so_far[rows], kind="stable")])
        state, so_far = state.take(rows), so_far[rows]
    return float(best)


def level_1_scores(networks: Networks, starts: int, seed: int) -> dict[str, dict[str, float]]:
    """Return each level-1 agent's mean return on fresh starts, beside level 0's and the best."""
    scene, scores = replace(Merge(), max_svo=0.0), {}
    naive, trained = LevelK(scene, None, (0,), "level-0"), LevelK(scene, networks, (1,), "level-1")
    cases = Cases.grid(scene, 1, np.arange(starts), seed, "level-k score")

    def earned(driver: Driver, role: int) -> Floats:
        simulator = Simulator(scene, driver, naive, role)
        return returns(simulator, simulator.start(cases))

    for role in (VUT, POV):
        low, ours = earned(naive, role), earned(trained, role)
        state = Simulator(scene, None, naive, role).start(cases)
        known = np.maximum(low, ours)
        best = np.mean([best_return(scene, role, state.take([n]), known[n]) for n in range(starts)])
        scores[AGENTS[role]] = {
            "level_0": float(low.mean()),
            "level_1": float(ours.mean()),
            "optimum": float(best),
            "gap_closed": float((ours.mean() - low.mean()) / (best - low.mean())),
        }
    return scores
