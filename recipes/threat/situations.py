"""Situations from a scene's own episodes, and their threats by Monte Carlo in its simulator.

The ego holds a given action for `HOLD` seconds, and then random ones, among the scene's traffic.
On `-v1` it brakes instead.
"""

from collections.abc import Iterator
from itertools import count, product
from typing import Any

import numpy as np

from closecall.agents.catalog import traffic_names
from closecall.agents.learned.network import Networks
from closecall.agents.making import make_simulator
from closecall.agents.scripted import Scripted, menu
from closecall.envs.core.cases import Cases
from closecall.envs.core.scene import Scene
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import DRIVING, State
from closecall.envs.jit.arrays import Floats, Ints, Singles
from closecall.envs.jit.rng import stream
from closecall.evaluation.verdicts.counterfactual import for_reruns
from closecall.recipes.threat.encounters import DISCOUNT, Encounters, fit_scores

HOLD, HORIZON, LEAD_UP = 0.5, 5.0, 3.0  # s
ACTIONS = 7  # that are tried in each situation
CHECK_ROLLOUTS = 32
_CASES, _SITUATIONS = 400, 200  # that are simulated at once, and taken from them


def baseline_brakes(scene: Scene) -> bool:
    """Tell whether the baseline is braking. Under a random one, most first actions look alike."""
    return scene.version > 0


def roll_out(
    scene: Scene, seed: int, purpose: str, samples: int, rollouts: int
) -> Iterator[Encounters]:
    """Yield observations with each action's threat, or NaN, until `samples` threats are known."""
    choices = menu(scene)
    planners: list[str | None] = [None, "random"]
    if baseline_brakes(scene):
        planners, rollouts = [*planners, "flat-out"], 1  # a second rollout would be the same
    pairs = product(planners, traffic_names(scene))
    simulators = [make_simulator(scene, *pair) for pair in pairs]
    for batch in count():
        if samples <= 0:
            return
        keys = stream(seed, f"threat {purpose}", batch * _CASES + np.arange(_CASES))
        simulator, random = simulators[batch % len(simulators)], np.random.default_rng(keys[0])
        state = _situations(simulator, Cases.draw(scene, simulator.variants, keys), random)
        tried = random.random((len(state), len(choices))).argsort(axis=1)[:, :ACTIONS]
        threats = np.full((len(state), len(choices)), np.nan)
        means = np.mean([_worth(simulator, state, tried, random) for _ in range(rollouts)], axis=0)
        np.put_along_axis(threats, tried, means, axis=1)
        samples -= max(tried.size, 1)
        yield Encounters(scene.observe(state)[:, 0].copy(), threats)


def _situations(simulator: Simulator, cases: Cases, random: np.random.Generator) -> State:
    """Return moments of episodes, most from the lead-up to a failure, and half after a jolt."""
    scene, start = simulator.scene, simulator.start(cases)
    final = simulator.run(start)
    failed = final.vehicles["failed"][:, 0]
    weights = np.where(failed, 2 / max(failed.sum(), 20), 1 / len(failed))
    rows = random.choice(len(failed), _SITUATIONS, p=weights / weights.sum())
    ends = final.steps[rows]
    back = np.where(failed[rows], np.minimum(LEAD_UP / scene.dt, ends), ends)
    state = simulator.run(
        start.take(rows), until=(ends - back * random.random(len(rows))).astype(int)
    )

    # Greedy-safe soon leaves the paths that planners take.
    ticks = max(1, round(2 / scene.dt))
    plans = random.choice(menu(scene), len(rows))[:, None].repeat(ticks, axis=1)
    plans[random.random(len(rows)) < 0.3] = np.nan
    until = state.steps + random.integers(-ticks, ticks, len(rows))
    state = _follow(simulator, state, plans, until)
    return state.take(np.flatnonzero(state.vehicles["status"][:, 0] == DRIVING))


def _follow(simulator: Simulator, state: State, plans: Singles, until: Ints) -> State:
    scripted, start = for_reruns(simulator).hand_over(state, Scripted(simulator.scene, plans))
    return scripted.run(start, until=until)


def _worth(simulator: Simulator, state: State, tried: Ints, random: np.random.Generator) -> Floats:
    """Return one rollout's worth for each action. What follows is the same for all of a row's."""
    dt, choices = simulator.scene.dt, menu(simulator.scene)
    hold, holds = max(1, round(HOLD / dt)), round(HORIZON / HOLD)
    picks = random.integers(0, len(choices), (len(state), holds)).repeat(tried.shape[1], axis=0)
    picks[:, 0] = tried.ravel()
    start = state.take(np.arange(len(state)).repeat(tried.shape[1]))
    plans = choices[picks].repeat(hold, axis=1)
    if baseline_brakes(simulator.scene):
        plans = plans[:, :hold]
    final = _follow(simulator, start, plans, start.steps + hold * holds)
    tenths = (final.steps - start.steps - 1) * dt / 0.1
    return np.asarray(final.vehicles["failed"][:, 0] * DISCOUNT**tenths).reshape(tried.shape)


def calibration(scene: Scene, networks: Networks, seed: int, samples: int) -> dict[str, Any]:
    """Compare a threat network with `CHECK_ROLLOUTS` rollouts each of fresh situations."""
    parts = list(roll_out(scene, seed, "calibration", 3 * samples, CHECK_ROLLOUTS))
    threats = np.concatenate([part.threats for part in parts])
    logits = networks(np.concatenate([p.inputs for p in parts]), np.zeros(len(threats), np.int64))
    known = np.isfinite(threats)
    scores = fit_scores(logits[known], threats[known])
    rollouts = 1 if baseline_brakes(scene) else CHECK_ROLLOUTS
    return {"samples": int(known.sum()), "rollouts": rollouts, scene.name: scores}
