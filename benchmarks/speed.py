"""Steps per second through the Gymnasium API, beside highway-env in the same run."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import gymnasium
import highway_env
import numpy as np

from closecall.envs.errors import check_number
from closecall.evaluation.progress import progress_bar
from closecall.evaluation.tables import Table

WORLDS = 1_024
_ROUNDS = 5  # the contenders take turns, so that a slow moment of the machine hits them all

Stepper = Callable[[], int]  # steps once, and returns the number of world-steps done


def _peer() -> gymnasium.Env[Any, Any]:
    gymnasium.register_envs(highway_env)
    config = {
        "simulation_frequency": 10,
        "policy_frequency": 10,
        "initial_vehicle_count": 3,
        "spawn_probability": 0.0,
    }
    return gymnasium.make("intersection-v2", config=config)


def _seed_with_vehicles(peer: Any, vehicles: int) -> int:
    """Return a seed under which highway-env places this many vehicles: it drops some at random."""
    for seed in range(1_000):
        peer.reset(seed=seed)
        if len(peer.unwrapped.road.vehicles) == vehicles:
            return seed
    raise RuntimeError(f"highway-env never placed {vehicles} vehicles")


def _single(env: gymnasium.Env[Any, Any], action: Any, seed: int | None = None) -> Stepper:
    env.reset(seed=seed or 0)

    def step() -> int:
        _, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            env.reset(seed=seed)
        return 1

    return step


def _vector(envs: gymnasium.vector.VectorEnv[Any, Any, Any], action: Any) -> Stepper:
    envs.reset(seed=0)
    actions = np.tile(action, (envs.num_envs, 1))

    def step() -> int:
        envs.step(actions)
        return envs.num_envs

    return step


def _rate(step: Stepper, seconds: float) -> float:
    done, began = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - began) < seconds or not done:
        done += step()
    return done / elapsed


def speed_table(seconds: float = 5.0, *, progress: bool = False) -> Table:
    """Measure each environment for `seconds`, with observations, default traffic and resets."""
    check_number("seconds", seconds, 0.001, 3600)
    peer, straight_on = _peer(), np.array([1.0, 0.0], np.float32)
    steppers = {"highway-env intersection-v2": _single(peer, 1, _seed_with_vehicles(peer, 3))}
    for env_id in ("closecall/Crossing-v0", "closecall/RightTurn-v0"):
        steppers[f"{env_id}, make"] = _single(gymnasium.make(env_id), straight_on)
        envs = gymnasium.make_vec(env_id, WORLDS)
        steppers[f"{env_id}, make_vec of {WORLDS:,}"] = _vector(envs, straight_on)

    rates: dict[str, list[float]] = {name: [] for name in steppers}
    with progress_bar("Measuring", _ROUNDS * len(steppers), progress) as advance:
        for step in steppers.values():
            for _ in range(100):  # compile, and get past the first resets
                step()
        for _ in range(_ROUNDS):
            for name, step in steppers.items():
                rates[name].append(_rate(step, seconds / _ROUNDS))
                advance(1)
    medians = {name: statistics.median(values) for name, values in rates.items()}
    base = next(iter(medians.values()))
    rows = [[name, f"{rate:,.0f}", f"{rate / base:,.0f}"] for name, rate in medians.items()]
    note = f"Three vehicles and one 0.1 s tick a step. The median of {_ROUNDS} rounds."
    return Table("Speed", ["Environment", "Steps/s", "× highway-env"], rows, note)
