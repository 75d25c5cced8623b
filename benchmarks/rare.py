"""How well `closecall estimate` does on rare failures whose probability brute force has counted."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from closecall.agents.making import make_scene
from closecall.benchmarks.trials import Results, run_benchmark, run_trials, seeds_of
from closecall.envs.core.cases import Cases
from closecall.envs.core.simulator import Simulator
from closecall.envs.errors import check_choice, check_number, check_seed
from closecall.envs.jit.arrays import Floats, Keys
from closecall.evaluation.execution.journal import Journal
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.metrics.intervals import clopper_pearson
from closecall.evaluation.pipeline.estimate import cases_at, margins_of
from closecall.evaluation.rare.estimator import estimate
from closecall.evaluation.storage.case_table import measure
from closecall.evaluation.table import Table

_BATCH, _BATCHES = 2_500, 100  # of brute force in a task
_REPEATS = 50


class Problem(NamedTuple):
    """A planner in a scene whose options make failures rare, and the tests to spend on it."""

    scene: str
    planner: str
    traffic: str
    options: dict[str, Any]
    brute_force: int
    budget: int = 60_000


PROBLEMS = {
    "controller": Problem("merge", "design-2", "level-0", {"vut_speed_spread": 1.95}, 20_000_000),
    "network": Problem("merge-v0", "ppo", "level-0", {"crash_gap": 17.0}, 30_000_000),
    "rules": Problem(
        "straight-road-v0",
        "evasive",
        "waypoints",
        {"goal_distance": 60.0, "car_length": 2.4, "car_width": 1.2, "wheelbase": 1.7},
        10_000_000,
    ),
}


def measure_estimates(
    names: Sequence[str] = (),
    *,
    scale: float = 1.0,
    seed: int = 0,
    out: Path | None = None,
    resume: bool = False,
    ray: str | None = None,
    progress: bool = False,
) -> list[Table]:
    """Count each problem's failures by brute force, and set repeated estimates against that.

    `scale` is the share of the brute force and of the repeats to run.
    """
    names = [check_choice("problem", name, PROBLEMS) for name in names or PROBLEMS]
    scale, seed = check_number("scale", scale, 1e-6, 100), check_seed(seed)
    plan = {"problems": names, "scale": scale, "seed": seed}
    parts = [lambda journal: Results([_table(journal, names, scale, seed)])]
    return run_benchmark(parts, plan, out, resume, ray, progress)


def _table(journal: Journal, names: list[str], scale: float, seed: int) -> Table:
    columns = [_figures(journal, name, scale, seed) for name in names]
    labels = max(columns, key=len)
    rows = [[label, *(column.get(label, "") for column in columns)] for label in labels]
    note = (
        "The error is the root mean square over the repeats, and includes that of the brute force. "
        "The saving is the simulated ticks that counting would need for the same error, over those "
        "of an estimate. A refusal counts as an interval that misses."
    )
    return Table("Estimates against brute force", ["", *names], rows, note)


def _figures(journal: Journal, name: str, scale: float, seed: int) -> dict[str, str]:
    problem = PROBLEMS[name]
    tests = math.ceil(problem.brute_force * scale)
    failures, ticks = _brute_force(journal, name, tests, seed)
    seeds = [(name, each) for each in seeds_of(seed, _REPEATS, scale)]
    repeats = run_trials(journal, f"Estimating {name}", _estimate, seeds)
    given = [each for each in repeats if each["probability"] is not None]
    truth, (low, high) = failures / tests, clopper_pearson(failures, tests)
    figures = {
        "Planner and scene": f"{problem.planner} on {problem.scene}",
        "Inputs of a start": str(_simulator(name).scene.start_size),
        "Brute force": f"{failures:,} of {tests:,}",
        "Its probability": f"{truth:.2e} ({low:.2e} to {high:.2e})",
        "Budget of an estimate": f"{problem.budget:,}",
        "Refusals": f"{len(repeats) - len(given)} of {len(repeats)}",
    }
    if not given:
        return figures
    estimates = np.array([each["probability"] for each in given])
    figures["Mean estimate"] = f"{estimates.mean():.2e}"
    if not failures:
        return figures
    ends = np.array([each["interval"] for each in given]) / truth
    error = float(np.sqrt(np.mean((estimates / truth - 1) ** 2)))
    needed = (1 - truth) / (truth * error**2)
    saving = needed * ticks / tests / np.mean([each["ticks"] for each in repeats])
    held = int(((ends[:, 0] <= 1) & (ends[:, 1] >= 1)).sum())
    claimed = np.median([each["brute_force_tests"] for each in given])
    return figures | {
        "Relative error": f"{error:.1%}",
        "Random tests for that error": f"{needed / 1e6:.1f} million",
        "Median that it claims": f"{claimed / 1e6:.1f} million",
        "Saving": f"{saving:.0f} times",
        "Intervals that hold the count": f"{held} of {len(repeats)}",
        "Median interval, over the count": "{:.2f} to {:.2f}".format(*np.median(ends, axis=0)),
    }


def _estimate(name: str, seed: int) -> dict[str, Any]:
    """Return what `closecall estimate` gives with this seed, and its ticks, but write no run."""
    simulator, ticks = _simulator(name), []

    def simulate(points: Floats, keys: Keys) -> Floats:
        measured = measure(simulator, cases_at(simulator, points, keys))
        ticks.append(int(measured["steps"].sum()))
        return margins_of(measured, simulator.scene.failure_band)

    found, _ = estimate(simulate, simulator.scene.start_size + 1, PROBLEMS[name].budget, seed)
    return asdict(found) | {"ticks": sum(ticks)}


@cache
def _simulator(name: str) -> Simulator:
    problem = PROBLEMS[name]
    scene = make_scene(problem.scene, **problem.options)
    return Setup(scene, problem.planner, problem.traffic).simulator


def _count(name: str, numbers: range, seed: int) -> list[int]:
    """Return the failures and the ticks of some random tests."""
    simulator, failures, ticks = _simulator(name), 0, 0
    for first in range(0, len(numbers), _BATCH):
        own = np.array(numbers[first : first + _BATCH])
        cases = Cases.grid(simulator.scene, simulator.variants, own, seed, "brute force")
        final = simulator.run(simulator.start(cases))
        failures += int(final.vehicles["failed"][:, 0].sum())
        ticks += int(final.steps.sum())
    return [failures, ticks]


def _brute_force(journal: Journal, name: str, tests: int, seed: int) -> tuple[int, int]:
    size = _BATCH * _BATCHES
    parts = [(name, range(tests)[first : first + size], seed) for first in range(0, tests, size)]
    failures, ticks = np.sum(run_trials(journal, f"Counting {name}", _count, parts), axis=0)
    return int(failures), int(ticks)
