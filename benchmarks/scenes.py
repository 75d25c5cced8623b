"""Test the physical scenes: their ordinary traffic, and their safe policy beside plain braking."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from closecall.agents.catalog import traffic_names
from closecall.agents.making import make_planner, make_safe_driver, make_scene, make_simulator
from closecall.benchmarks.trials import Results, run_benchmark, run_trials
from closecall.benchmarks.verdicts import SCENES
from closecall.benchmarks.verdicts.trials import simulate
from closecall.envs.core.state import Status
from closecall.envs.errors import check_integer, check_seed
from closecall.evaluation.execution.journal import Journal
from closecall.evaluation.table import Table, counts
from closecall.evaluation.verdicts.counterfactual import Judge

_PLANNERS = (None, "flat-out", "weaver")
_MOST = 300  # of each planner's crashes that are rewound


def measure_scenes(
    scenes: Sequence[str] = (),
    *,
    cases: int = 5_000,
    seed: int = 0,
    out: Path | None = None,
    resume: bool = False,
    ray: str | None = None,
    progress: bool = False,
) -> list[Table]:
    """Return tables of how ordinary traffic fares, and of how often the safe policy escapes.

    Args:
        scenes: Any scenes, by name. By default, those of the papers.
        cases: Tests for each planner and traffic.
        seed: The root of all random numbers.
        out: A new directory for `tables.md`.
        resume: Go on with the work in that directory.
        ray: The address of a Ray cluster that shares the trials.
        progress: Show progress bars on stderr.
    """
    traffic = {name: traffic_names(make_scene(name)) for name in scenes or SCENES}
    check_integer("cases", cases, 1, 100_000)
    check_seed(seed)
    plan = {"scenes": list(traffic), "cases": cases, "seed": seed}
    part = partial(_results, traffic, cases, seed)
    return run_benchmark([part], plan, out, resume, ray, progress, processes=cases >= 1_000)


def _results(
    traffic: dict[str, tuple[str, str]], cases: int, seed: int, journal: Journal
) -> Results:
    nominal, hardest = (
        [(scene, both[which], cases, seed) for scene, both in traffic.items()] for which in (0, 1)
    )
    ordinary = Table(
        "The default planner in ordinary traffic",
        ["Scene", "Traffic", "Tests", "Arrived", "Crashed", "Others crashed"],
        run_trials(journal, "Ordinary traffic", _ordinary, nominal),
    )
    escapes = Table(
        "Escapes, by the driver that takes over 2 s before a crash",
        ["Scene", "Crashes", "greedy-safe", "brake", "Either"],
        run_trials(journal, "Escapes", _escapes, hardest),
        f"Up to {_MOST} crashes each of the default planner, flat-out and weaver, in the scene's "
        "hardest traffic.",
    )
    return Results([ordinary, escapes])


def _ordinary(scene: str, traffic: str, cases: int, seed: int) -> list[str]:
    cars = simulate(make_simulator(scene, None, traffic), cases, seed)[1].vehicles
    crashed = np.isin(cars["status"], (Status.COLLISION, Status.WALL))
    others = (crashed & (cars["struck"] != 0))[:, 1:].any(axis=1)
    marks = cars["status"][:, 0] == Status.GOAL, crashed[:, 0], others
    return [scene, traffic, *counts(cases, *(int(mark.sum()) for mark in marks))]


def _escapes(scene: str, traffic: str, cases: int, seed: int) -> list[str]:
    found = []
    for planner in _PLANNERS:
        simulator = make_simulator(scene, planner, traffic)
        start, final = simulate(simulator, cases, seed)
        rows = np.flatnonzero(final.vehicles["failed"][:, 0])[:_MOST]
        judge = Judge(simulator, make_safe_driver(simulator.scene))
        rewound = judge.rewound(start.take(rows), final.steps[rows])
        drivers = judge.safe, make_planner(simulator.scene, "brake")
        found.append([judge.escapes_with(driver, rewound) for driver in drivers])
    safe, braking = np.hstack(found)
    return [scene, *counts(len(safe), safe.sum(), braking.sum(), (safe | braking).sum())]
