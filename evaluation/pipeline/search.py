"""A search as a run: choose each case in the light of those before it, and judge the failures."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from closecall.agents.catalog import entry_of
from closecall.agents.making import DriverLike, make_scene
from closecall.envs.core.scene import Scene
from closecall.envs.errors import check_choice, check_integer
from closecall.evaluation.execution.journal import Journal, Result
from closecall.evaluation.execution.progress import Advance, progress_bar
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.options import Options
from closecall.evaluation.pipeline.stages import Tests, make_run
from closecall.evaluation.search import BUDGETS, METHODS, Searcher, search
from closecall.evaluation.search.box import BoxSearch
from closecall.evaluation.search.cache import OutcomeCache
from closecall.evaluation.search.hybrid import Hybrid
from closecall.evaluation.search.rrt import Rrt
from closecall.evaluation.search.surrogates import Coverage, Gpr
from closecall.evaluation.storage.case_table import replay_best
from closecall.evaluation.storage.plain import plain_fields
from closecall.evaluation.storage.run import Run

MAX_BUDGET, MAX_MODELLED = 1_000_000, 5_000  # a GP's cost grows with the cube of its tests
_MAX_FMC_AXES = 6  # in more dimensions no two balls meet, and FMC only counts failures


def run_search(
    scene: str | Scene | type[Scene],
    method: str | Rrt | Hybrid,
    planner: DriverLike | None = None,
    traffic: DriverLike | None = None,
    *,
    budget: int | None = None,
    parameters: Mapping[str, float] | None = None,
    progress: bool = False,
    **options: Any,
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
    if traffic is None and (entry := entry_of(scene := make_scene(scene))):
        traffic = entry.searched
    setup = Setup(make_scene(scene), planner, traffic, parameters or {}, Options.of(options))
    unit, limit = setup.scene.budget_unit, MAX_MODELLED if chosen in (Gpr, Coverage) else MAX_BUDGET
    spend = check_integer("budget", BUDGETS[unit] if budget is None else budget, 1, limit)
    settings = {"method": name, "budget": spend, "budget_unit": unit}
    settings |= plain_fields(chosen) if isinstance(chosen, Rrt | Hybrid) else {}

    def simulate(journal: Journal) -> Tests:
        if not (part := journal.part("search")).done:
            with progress_bar(f"Searching ({unit})", spend, progress) as advance:
                part.store(_search_stage(setup, chosen, spend, advance, OutcomeCache(journal)))
        files = {"trajectories": [part.file("best")]}
        if part.file("surrogate").exists():
            files["surrogate"] = [part.file("surrogate")]
        return Tests([part], part.data, files)

    return make_run(setup, f"{setup.scene.name}-{name}", settings, simulate, progress)


def _search_stage(
    setup: Setup, method: Searcher, budget: int, advance: Advance, cache: OutcomeCache
) -> Result:
    """Return a search's tables, and its entries in the summary."""
    tests, found = search(setup.simulator, method, budget, setup.options.seed, advance, cache)
    best = tests.sort(pl.col("status") == "error", "cost", "case").head(1)
    return {
        "tests": tests,
        "best": replay_best(setup.simulator, best),
        **_coverage(found, method),
        **{"best_cost": best["cost"][0], "best_case": best["case"][0]},
    }


def _coverage(found: BoxSearch | None, method: Searcher) -> Result:
    """Return the summary's entries on a box with few enough axes to map, and its model."""
    if found is None or found.levels[0].dimensions > _MAX_FMC_AXES:
        return {}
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
    model = {} if found.surrogate is None else {"surrogate": found.surrogate}
    return {"fmc": sum(fmcs), "levels": levels, "modelled": modelled, **model}
