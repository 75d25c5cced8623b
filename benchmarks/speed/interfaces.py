"""Each observation and action on a map, beside highway-env's. On one core, timed by CPU time."""

import time
from typing import Any

import gymnasium
import numpy as np

from closecall.benchmarks.speed import timing
from closecall.envs.jit.threads import set_threads, threads
from closecall.envs.scenes.road_map.interfaces import lidar, sets
from closecall.evaluation.table import Table

_ID, _WORLDS = "closecall:closecall/Junction-v0", 256
# Each choice, and the nearest observation that highway-env has.
_CHOICES: dict[tuple[str, str], dict[str, Any]] = {
    ("vector", "continuous"): {"type": "Kinematics"},
    ("vector", "meta"): {"type": "Kinematics"},
    ("sets", "continuous"): {"type": "Kinematics", "vehicles_count": sets.USERS + 1},
    ("lidar", "continuous"): {"type": "LidarObservation", "cells": lidar.BEAMS},
    ("birds-eye", "continuous"): {"type": "OccupancyGrid"},
}


def interfaces_table(seconds: float) -> Table:
    """Measure `gym.make` and `make_vec` on the junction with each choice."""
    steppers: dict[object, timing.Stepper] = {}
    cores = threads()
    try:
        set_threads(1)
        for choice, theirs in _CHOICES.items():
            own = _steppers(*choice, settle=min(100, round(30 * seconds)))
            peer = timing.single(*timing.peer("motorway", observation=theirs))
            steppers |= {(choice, n): step for n, step in enumerate((*own, peer))}
        rate = timing.time_in_turns(steppers, seconds, time.process_time)
    finally:
        set_threads(cores)
    rows = []
    for choice, theirs in _CHOICES.items():
        single, batch, other = (rate[choice, n] for n in range(3))
        ratios = (f"{ours / other:,.0f}" for ours in (single, batch))
        rows.append([*choice, f"{single:,.0f}", f"{batch:,.0f}", theirs["type"], ", ".join(ratios)])
    columns = [
        "Observation",
        "Action",
        "make (steps/s)",
        "make_vec (steps/s)",
        "highway-env's",
        "×",
    ]
    note = (
        f"The junction with 20 road users, with resets, and {_WORLDS} worlds in make_vec. The "
        "ratios are to highway-v0 with as many vehicles and the nearest observation that it has."
    )
    return Table("Observations and actions, on one core", columns, rows, note)


def _steppers(observation: str, action: str, settle: int) -> tuple[timing.Stepper, timing.Stepper]:
    options: dict[str, Any] = {"observation": observation, "action": action}
    idle: Any = timing.IDLE if action == "meta" else np.zeros(2, np.float32)
    step = timing.single(gymnasium.make(_ID, **options), None, idle)
    envs, actions = gymnasium.make_vec(_ID, _WORLDS, **options), np.array([idle] * _WORLDS)
    envs.reset(seed=0)

    def step_batch() -> int:
        envs.step(actions)
        return _WORLDS

    for _ in range(settle):
        step_batch()
    return lambda: sum(step() for _ in range(20)), step_batch
