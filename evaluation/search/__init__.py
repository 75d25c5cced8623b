"""Searches: choose each case in the light of those before it."""

from pathlib import Path

from closecall.agents.catalog import DriverLike
from closecall.envs.errors import check_choice, check_integer, check_seed
from closecall.envs.scene import Scene
from closecall.evaluation.campaign import finish_run, free_path, make_judge
from closecall.evaluation.files import new_folder
from closecall.evaluation.progress import progress_bar
from closecall.evaluation.search.baselines import Annealing, Subset, Uniform
from closecall.evaluation.search.box import search_box
from closecall.evaluation.search.method import Method
from closecall.evaluation.search.surrogates import Coverage, Gpr
from closecall.evaluation.store import Run

__all__ = ["METHODS", "run_search"]

METHODS: dict[str, type[Method]] = {
    "uniform": Uniform,
    "annealing": Annealing,
    "subset": Subset,
    "gpr": Gpr,
    "coverage": Coverage,
}
MAX_BUDGET, MAX_MODELLED = 1_000_000, 5_000  # a GP's cost grows with the cube of its tests


def run_search(
    scene: str | Scene,
    method: str,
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

    `method` is a key of `METHODS`, and `budget` counts tests. The rest is as in `run_campaign`.
    """
    chosen = METHODS[check_choice("method", method, METHODS)]
    budget = 400 if budget is None else budget
    budget = check_integer("budget", budget, 1, MAX_MODELLED if chosen.shares else MAX_BUDGET)
    seed, judge = check_seed(seed), make_judge(scene, planner, traffic, rewind, trials)
    made = judge.simulator.scene
    path = Path(out) if out is not None else free_path(f"{made.name}-{method}")

    with new_folder(path) as draft:
        with progress_bar("Searching", budget, progress) as advance:
            found = search_box(judge.simulator, chosen, budget, seed, advance)
        if found.surrogate is not None:
            found.surrogate.write_parquet(draft / "surrogate.parquet")
        levels = [
            {
                "variant": level.variant,
                "axes": {axis.name: [axis.low, axis.high] for axis in level.axes},
                "fmc": level.fmc(),
            }
            for level in found.levels
        ]
        findings = {
            "best_cost": found.tests["cost"].min(),
            "fmc": sum(level.fmc() for level in found.levels),
            "levels": levels,
            "modelled": made.failure_band.measure if chosen is Coverage else "score",
        }
        settings = {"method": method, "budget": budget, "seed": seed}
        finish_run(draft, judge, found.tests, settings, progress, findings)
    return Run.load(path)
