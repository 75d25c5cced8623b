"""The tables and plots of Wang et al. from the shipped agents, ours beside theirs."""

import math
from collections.abc import Iterable
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from closecall.agents.learned.network import shipped
from closecall.agents.making import make_simulator
from closecall.benchmarks.papers.published import MERGE
from closecall.benchmarks.trials import BRACKETS, Results, run_trials, seeds_of, spread_of
from closecall.envs.core.cases import Cases
from closecall.envs.jit.arrays import Records
from closecall.envs.jit.rng import stream, uniforms
from closecall.envs.rendering import EGO, TRAFFIC
from closecall.envs.scenes.merge import Merge
from closecall.envs.scenes.merge.dynamics import POV, VUT
from closecall.evaluation.execution.journal import Journal
from closecall.evaluation.report.figures import legend
from closecall.evaluation.report.search_figures import allocation
from closecall.evaluation.search import BOX_METHODS
from closecall.evaluation.search.box import BoxSearch, Level, search_box
from closecall.evaluation.storage.trajectories import record
from closecall.evaluation.table import Table
from closecall.recipes.level_k.optimum import level_1_scores

FIG_5 = (-273.0, 33.0)  # the POV's position and speed


def _fmc(level: int, design: int, method: str, budget: int, seed: int) -> float:
    simulator = make_simulator("merge-v0", f"design-{design}", f"level-{level}")
    return search_box(simulator, BOX_METHODS[method], budget, seed).levels[0].fmc()


def _truth(level: int, design: int, seed: int) -> float:
    (box,) = Level.all_of(make_simulator("merge-v0", f"design-{design}", f"level-{level}"))
    numbers = np.arange(20_000 if level == 2 else 10_000)
    box.test(uniforms(stream(seed, "ground truth", numbers), box.dimensions), numbers, seed)
    return box.fmc()


def _all_levels(budget: int, seed: int) -> BoxSearch:
    return search_box(
        make_simulator("merge-v0", "design-2", "levels"), BOX_METHODS["gpr"], budget, seed
    )


def _shares(budget: int, seed: int) -> list[list[float]]:
    """Return each level's tests, failures and FMC in one search over them all."""
    found = _all_levels(budget, seed)
    tests = [found.tests.filter(variant=number)["failed"] for number in range(len(found.levels))]
    return [[len(t), int(t.sum()), box.fmc()] for t, box in zip(tests, found.levels, strict=True)]


def _agents(starts: int, seed: int) -> dict[str, dict[str, float]]:
    return level_1_scores(shipped("level-k"), starts, seed)


def merge_results(journal: Journal, scale: float, seed: int) -> Results:
    """Run every method with 10 seeds on each pair, and the experiment over all levels."""
    seeds, budget = seeds_of(seed, 10, scale), max(40, round(400 * scale))
    trials = [(*pair, m, budget, s) for m, pair, s in product(BOX_METHODS, MERGE, seeds)]
    fmcs = np.reshape(run_trials(journal, "Searching the merge", _fmc, trials), (-1, 3, len(seeds)))
    truths = run_trials(journal, "Ground truth", _truth, [(*pair, seed) for pair in MERGE])
    papers = list(MERGE.values())
    rows = [
        [
            "Ground truth, FMC",
            *(f"{t:.4f} ({p['truth']})" for t, p in zip(truths, papers, strict=True)),
        ]
    ]
    for method, by_pair in zip(BOX_METHODS, fmcs, strict=True):
        rows.append([method])
        for values, truth, paper in zip(by_pair, truths, papers, strict=True):
            theirs = f" ({paper[method] / paper['truth']:.0%})" if method in paper else ""
            rows[-1].append(spread_of(values / truth, ".0%") + theirs)
    coverage = Table(
        "Table II. Failure mode coverage, as a share of the ground truth",
        ["Method", *(f"Level {level}, design {design}" for level, design in MERGE)],
        rows,
        f"{budget} tests; the mean and standard deviation over {len(seeds)} seeds. {BRACKETS}",
    )

    seeds, starts = seeds_of(seed, 5, scale), max(5, round(200 * scale))
    over = f"Means and standard deviations over {len(seeds)} seeds."
    shares = run_trials(journal, "Sharing among levels", _shares, [(2 * budget, s) for s in seeds])
    levels = Table(
        f"A gpr search of {2 * budget} tests over all levels, on design 2",
        ["POV", "Tests", "Failures", "FMC"],
        [
            [f"Level {number}", *map(spread_of, figures, (".0f", ".0f", ".4f"))]
            for number, figures in enumerate(np.moveaxis(np.array(shares), 0, -1))
        ],
        over,
    )
    scores = run_trials(journal, "Level-1 agents", _agents, [(starts, s) for s in seeds])
    forms = {"level_0": ".2f", "level_1": ".2f", "optimum": ".2f", "gap_closed": ".1%"}
    agents = Table(
        "Level-1 agents against level 0",
        ["Agent", "Level 0's return", "Its return", "Optimum", "Gap closed"],
        [
            [name, *(spread_of([s[name][k] for s in scores], form) for k, form in forms.items())]
            for name in scores[0]
        ],
        f"{starts:,} fresh starts a seed. The optimum is by dynamic programming. {over}",
    )
    plots = {"merge-svo": _svo(), "merge-interactions": _interactions()}
    return Results(
        [coverage, levels, agents],
        plots | {"merge-allocation": allocation(_all_levels(2 * budget, seed).tests)},
    )


def _drive(planner: str, traffic: str, starts: Iterable[tuple[float, ...]]) -> list[Records]:
    """Return the trajectories from starts of (POV's position, its speed, ψ)."""
    simulator = make_simulator("merge-v0", planner, traffic)
    axes = simulator.scene.axes
    low, high = np.transpose([(axis.low, axis.high) for axis in axes])
    points = (np.array(list(starts)) - low) / (high - low)
    nothing = np.zeros(len(points), np.int64)
    cases = Cases(simulator.scene.starts_at(axes, points), nothing, nothing.astype(np.uint64))
    return [path.vehicles for path in record(simulator, simulator.start(cases))]


def _svo() -> Axes:
    speeds, efforts = Figure((9, 3.2), layout="constrained").subplots(1, 2)
    for svo in (0.0, 1.3, 1.5):
        (cars,) = _drive("level-1", "level-2", [(*FIG_5, svo)])
        speeds.plot(np.arange(len(cars)) * Merge.dt, cars["speed"][:, POV], label=f"ψ = {svo}")
    speeds.set(xlabel="Time (s)", ylabel="POV's speed (m/s)", title="From Fig. 5's start")
    svos = np.linspace(0, 1.5, 16)
    paths = _drive("level-1", "level-2", product(np.linspace(-330, -230, 41), FIG_5[1:], svos))
    means = np.reshape([cars["effort"][-1] for cars in paths], (-1, len(svos), 2)).mean(axis=0)
    for role, colour, name in ((POV, TRAFFIC, "Level-2 POV"), (VUT, EGO, "Level-1 VUT")):
        efforts.plot(svos, means[:, role], color=colour, label=name)
    efforts.set(
        xlabel="ψ (rad)", ylabel="∫a² dt (m²/s³)", title="Mean effort, from 41 starts near it"
    )
    speeds.legend(frameon=False)
    efforts.legend(frameon=False)
    first: Axes = speeds
    return first


def _stalemate() -> Records:
    """Return the crash of design 2 with level 2 whose start is nearest to Fig. 5's."""
    starts = product(np.arange(-320, -240, 2.0), np.arange(30, 37, 0.5), [0.6])
    nearest_first = sorted(
        starts, key=lambda s: math.hypot(s[0] - FIG_5[0], 10 * (s[1] - FIG_5[1]))
    )
    paths = _drive("design-2", "level-2", nearest_first)
    return next((cars for cars in paths if cars["failed"][-1, VUT]), paths[0])


def _interactions() -> Axes:
    pairs = (("level-0", "level-1"), ("level-1", "level-2"), ("design-2", "level-2"))
    panels = Figure((9, 4.6), layout="constrained").subplots(2, 3, sharex=True, sharey="row")
    paths = [*(_drive(*pair, [(*FIG_5, 0.6)])[0] for pair in pairs[:2]), _stalemate()]
    for (top, bottom), (planner, traffic), cars in zip(panels.T, pairs, paths, strict=True):
        seconds = np.arange(len(cars)) * Merge.dt
        for role, colour, name in ((VUT, EGO, "VUT"), (POV, TRAFFIC, "POV")):
            top.plot(
                seconds, cars["position"][:, role], color=colour, label=name * (top is panels[0, 0])
            )
            bottom.plot(seconds, cars["speed"][:, role], color=colour)
        gap = cars["position"][-1, POV] - cars["position"][-1, VUT]
        top.set_title(f"{planner} VUT, {traffic} POV\nat M the POV is at {gap:+.1f} m", size=10)
        bottom.set_xlabel("Time (s)")
    panels[0, 0].set_ylabel("Position (m)")
    panels[1, 0].set_ylabel("Speed (m/s)")
    legend(panels[0, 0])
    first: Axes = panels[0, 0]
    return first
