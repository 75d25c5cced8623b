"""Searches: choose each case in the light of those before it."""

from dataclasses import replace

import polars as pl

from closecall.envs.core.simulator import Simulator
from closecall.envs.errors import InputError
from closecall.evaluation.execution.progress import Advance
from closecall.evaluation.search.baselines import Annealing, Subset, Uniform
from closecall.evaluation.search.box import BoxSearch, Measurer, search_box
from closecall.evaluation.search.hybrid import Hybrid
from closecall.evaluation.search.method import Method
from closecall.evaluation.search.rrt import Rrt
from closecall.evaluation.search.surrogates import Coverage, Gpr
from closecall.evaluation.storage.case_table import measure

__all__ = [
    "BOX_METHODS",
    "BUDGETS",
    "METHODS",
    "Hybrid",
    "Rrt",
    "Searcher",
    "search",
    "tree_around_ego",
]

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


def tree_around_ego(name: str, metres: float) -> Rrt | Hybrid:
    """Return the tree search of a name, with its `around_ego` set."""
    match METHODS.get(name):
        case Rrt() as rrt:
            return replace(rrt, around_ego=metres)
        case Hybrid() as hybrid:
            return replace(hybrid, rrt=replace(hybrid.rrt, around_ego=metres))
    raise InputError(f"--around-ego is for the methods rrt and hybrid, and not for {name!r}")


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
