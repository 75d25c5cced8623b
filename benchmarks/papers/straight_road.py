"""The comparison of Tuncali and Fainekos, with our hybrid, ours beside theirs."""

from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from closecall.agents.making import make_simulator
from closecall.benchmarks.papers.published import CONVOY_COLLISIONS, CONVOY_IN_LANE, ROAD_COSTS
from closecall.benchmarks.trials import BRACKETS, Results, run_trials
from closecall.envs.scenes.straight_road import Convoy
from closecall.envs.scenes.straight_road.scene import LANE
from closecall.evaluation.execution.journal import Journal
from closecall.evaluation.search import BUDGETS, METHODS, search
from closecall.evaluation.storage.case_table import replay_best
from closecall.evaluation.table import Table

_METHODS = ("falsify", "rrt", "hybrid")


class _Trial(NamedTuple):
    cost: float
    in_lane: bool  # a1's centre enters the ego's lane in the best case
    best_collides: bool
    any_collides: bool


def _trial(name: str, method: str, budget: int, seed: int) -> _Trial:
    simulator = make_simulator(f"{name}-v0")
    tests, _ = search(simulator, METHODS[method], budget, seed, lambda _: None)
    best = tests.sort("cost", "case").head(1)
    ys = replay_best(simulator, best).filter(vehicle=1)["y"]
    return _Trial(
        best["cost"][0],
        bool(((ys - Convoy.ego_lane).abs() < LANE / 2).any()),
        best["status"][0] == "collision",
        bool((tests["status"] == "collision").any()),
    )


def road_results(journal: Journal, scale: float, seed: int) -> Results:
    """Run each method 100 times on each scene."""
    runs, budget = max(2, round(100 * scale)), max(100, round(BUDGETS["seconds"] * scale))
    trials = list(product(ROAD_COSTS, _METHODS, [budget], range(seed, seed + runs)))
    done = run_trials(journal, "Searching the roads", _trial, trials)
    straight, convoy = np.reshape(done, (len(ROAD_COSTS), len(_METHODS), runs, len(_Trial._fields)))

    def row(
        label: str, values: np.ndarray, form: str, paper: dict[str, float] | dict[str, int]
    ) -> list[str]:
        theirs = (f" ({paper[method]})" if method in paper else "" for method in _METHODS)
        return [label, *(f"{v:{form}}{t}" for v, t in zip(values, theirs, strict=True))]

    rows = []
    for name, costs in zip(ROAD_COSTS, (straight[..., 0], convoy[..., 0]), strict=True):
        rows.append(row(f"{name}, mean cost", costs.mean(axis=1), ".2f", ROAD_COSTS[name]))
        rows.append(row(f"{name}, standard deviation", costs.std(axis=1), ".2f", {}))
    _, in_lane, best, ever = convoy.sum(axis=1).T
    rows.append(
        row("convoy, a1 enters the ego's lane in the best case", in_lane, ".0f", CONVOY_IN_LANE)
    )
    rows.append(row("convoy, the best case is an ego collision", best, ".0f", CONVOY_COLLISIONS))
    rows.append(row("convoy, any case is an ego collision", ever, ".0f", {}))
    note = f"{runs} runs of {budget:,} simulated seconds each. {BRACKETS}"
    table = Table("Tree search against falsification", ["", *_METHODS], rows, note)

    panels = Figure((9, 3.4), layout="constrained").subplots(1, 2)
    for axes, name, costs in zip(panels, ROAD_COSTS, (straight, convoy), strict=True):
        diamond = {"marker": "D", "markerfacecolor": "black", "markeredgecolor": "black"}
        axes.boxplot(costs[..., 0].T, tick_labels=_METHODS, showmeans=True, meanprops=diamond)
        axes.set(title=name, ylabel="A run's least cost")
    first: Axes = panels[0]
    return Results([table], {"road-costs": first})
