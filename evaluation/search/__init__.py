"""Searches: choose each case in the light of those before it."""

from pathlib import Path
from typing import Any

import polars as pl

from closecall.agents.making import DriverLike
from closecall.envs.errors import check_choice, check_integer, check_seed
from closecall.envs.scene import Scene
from closecall.envs.simulator import Simulator
from closecall.evaluation.campaign import finish_run, make_judge, run_path
from closecall.evaluation.files import new_folder
from closecall.evaluation.progress import Advance, progress_bar
from closecall.evaluation.search.baselines import Annealing, Subset, Uniform
from closecall.evaluation.search.box import BoxSearch, search_box
from closecall.evaluation.search.hybrid import Hybrid
from closecall.evaluation.search.method import Method
from closecall.evaluation.search.rrt import Rrt
from closecall.evaluation.search.surrogates import Coverage, Gpr
from closecall.evaluation.store import Run, plain

__all__ = ["BOX_METHODS", "BUDGETS", "METHODS", "Hybrid", "Rrt", "run_search", "search"]

Searcher = type[Method] | Rrt | Hybrid

BOX_METHODS: dict[str, type[Method]] = {
    "uniform": Uniform,
    "annealing": Annealing,
    "subset": Subset,
    "gpr": Gpr,
    "coverage": Coverage,
}
METHODS: dict[str, Searcher] = {
    **BOX_METHODS,
    "rrt": Rrt(),
    "falsify": Annealing,  # the name that it has as the tree's baseline
    "hybrid": Hybrid(),
}
BUDGETS = {"tests": 400, "seconds": 2_000}
MAX_BUDGET, MAX_MODELLED = 1_000_000, 5_000  # a GP's cost grows with the cube of its tests
_MAX_FMC_AXES = 6  # in more dimensions no two balls meet, and FMC only counts failures


def run_search(
    scene: str | Scene,
    method: str | Rrt | Hybrid,
    planner: DriverLike | None = None,
    traffic: DriverLike | None = None,
    *,
    budget: int | None = None,
    seed: int = 0,
    out: Path | str | None = None,
    rewind: float = 2.0,
    trials: int = 100,
    progress: bool = False,
) -> Run:
    """Search for a planner's failures, judge them, and write a run.

    `method` is a name from `closecall list`, or the settings of a tree search. `budget` counts
    tests, 400 by default; on the straight roads it counts simulated seconds, 2,000 by default.
    The rest is as in `run_campaign`.
    """
    chosen: Searcher
    if isinstance(method, Rrt | Hybrid):
        chosen, name = method, type(method).__name__.lower()
    else:
        chosen, name = METHODS[check_choice("method", method, METHODS)], method
    seed, judge = check_seed(seed), make_judge(scene, planner, traffic, rewind, trials)
    simulator, unit = judge.simulator, judge.simulator.scene.budget_unit
    limit = MAX_MODELLED if chosen in (Gpr, Coverage) else MAX_BUDGET
    budget = check_integer("budget", BUDGETS[unit] if budget is None else budget, 1, limit)

    with run_path(out, f"{simulator.scene.name}-{name}") as path, new_folder(path) as draft:
        with progress_bar(f"Searching ({unit})", budget, progress) as advance:
            tests, found = search(simulator, chosen, budget, seed, advance)
        findings = _coverage(found, chosen, draft)
        best = tests.sort("cost", "case").row(0, named=True)
        findings |= {"best_cost": best["cost"], "best_case": best["case"]}
        settings = {"method": name, "budget": budget, "budget_unit": unit, "seed": seed}
        settings |= plain(chosen) if isinstance(chosen, Rrt | Hybrid) else {}
        finish_run(draft, judge, tests, settings, progress, findings)
    return Run.load(path)


def search(
    simulator: Simulator, method: Searcher, budget: int, seed: int, advance: Advance
) -> tuple[pl.DataFrame, BoxSearch | None]:
    """Return the rows of a search's tests, and more if it searched a box."""
    if isinstance(method, Rrt | Hybrid):
        return method.search(simulator, budget, seed, advance).rows(), None
    found = search_box(simulator, method, budget, seed, advance)
    return found.tests, found


def _coverage(found: BoxSearch | None, method: Searcher, draft: Path) -> dict[str, Any]:
    """Return the summary's entries on a box with few enough axes to map, and store its model."""
    if found is None or found.levels[0].dimensions > _MAX_FMC_AXES:
        return {}
    if found.surrogate is not None:
        found.surrogate.write_parquet(draft / "surrogate.parquet")
    scene, fmcs = found.levels[0].simulator.scene, [level.fmc() for level in found.levels]
    levels = [
        {
            "variant": level.variant,
            "axes": {a.name: [a.low, a.high] for a in level.axes},
            "fmc": fmc,
        }
        for level, fmc in zip(found.levels, fmcs, strict=True)
    ]
    modelled = scene.failure_band.measure if method is Coverage else "badness"
    return {"fmc": sum(fmcs), "levels": levels, "modelled": modelled}
