"""Searches: choose each case in the light of those before it."""

import polars as pl

from closecall.envs.core.simulator import Simulator
from closecall.evaluation.execution.progress import Advance
from closecall.evaluation.search.baselines import Annealing, Subset, Uniform
from closecall.evaluation.search.box import BoxSearch, Measurer, search_box
from closecall.evaluation.search.hybrid import Hybrid
from closecall.evaluation.search.method import Method
from closecall.evaluation.search.rrt import Rrt
from closecall.evaluation.search.surrogates import Coverage, Gpr
from closecall.evaluation.storage.case_table import measure

__all__ = ["BOX_METHODS", "BUDGETS", "METHODS", "Hybrid", "Rrt", "Searcher", "search"]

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


def search(
    simulator: Simulator,
    method: Searcher,
    budget: int,
    seed: int,
    advance: Advance,
    measurer: Measurer = measure,
) -> tuple[pl.DataFrame, BoxSearch | None]:
    """Return the rows of a search's tests, and more if it searched a box."""
    if isinstance(method, Rrt | Hybrid):
        return method.search(simulator, budget, seed, advance).rows(), None
    found = search_box(simulator, method, budget, seed, advance, measurer)
    return found.tests, found
