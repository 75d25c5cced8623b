"""Beyond the papers: verdicts on every scene, and the hindsight search against the exact answer."""

from typing import Any

import numpy as np
import polars as pl

from closecall.agents.learned.network import shipped
from closecall.agents.making import make_planner, make_safe_driver, make_scene, make_simulator
from closecall.benchmarks.trials import KIND_LABELS, Results, run_trials
from closecall.envs.core.cases import Cases
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import DRIVING, State
from closecall.evaluation.execution.journal import Journal
from closecall.evaluation.options import Options
from closecall.evaluation.storage.case_table import case_rows, cases_of, measure
from closecall.evaluation.table import Table, counts
from closecall.evaluation.verdicts.counterfactual import KINDS, Judge
from closecall.evaluation.verdicts.judging import judge_failures, verdict_schema
from closecall.recipes.level_k.optimum import branch_out, distinct
from closecall.recipes.threat import encounters, situations

_ESCAPERS = ("greedy-safe", "brake", "random")
_TESTS = {
    "crossing": 15_000,
    "right-turn": 15_000,
    "merge": 5_000,
    "straight-road": 3_000,
    "convoy": 15_000,
    "lane-graph": 5_000,
}
_LEADS = range(1, 9)  # ticks before the crash


def judged_failures(simulator: Simulator, cases: int, seed: int, hindsight: int) -> pl.DataFrame:
    """Return a campaign's failures with their verdicts, and write no run."""
    judge = Judge(simulator, make_safe_driver(simulator.scene), hindsight=hindsight)
    tests = []
    for numbers in np.array_split(np.arange(cases), -(-cases // 2_500)):
        grid = Cases.grid(simulator.scene, simulator.variants, numbers, seed)
        tests.append(case_rows(measure(simulator, grid), numbers).filter("failed"))
    failures, none = pl.concat(tests), pl.DataFrame(schema=verdict_schema(simulator))
    verdicts = [judge_failures(judge, chunk)[0] for chunk in failures.iter_slices(128)]
    return failures.join(pl.concat([none, *verdicts]), on="case", maintain_order="left")


def escape_exists(judge: Judge, world: State) -> bool:
    """Tell whether any sequence of the VUT's actions escapes a level-0 POV, by trying them all."""
    simulator, state = judge.rerun.hand_over(world, judge.brake)
    while len(state):
        state, _ = branch_out(simulator, state)
        going = state.vehicles["status"][:, 0] == DRIVING
        if (~going & judge.escaped(state)).any():
            return True
        state = state.take(distinct(state, 0, np.flatnonzero(going)))
    return False


def against_reachability(design: str, lead: int, cases: int, seed: int) -> list[int]:
    """Count crashes with level 0: all, escapable `lead` ticks before, found so, found wrongly."""
    simulator = make_simulator("merge-v0", design, "level-0")
    judge = Judge(simulator, make_safe_driver(simulator.scene), hindsight=Options.hindsight)
    start = simulator.start(Cases.grid(simulator.scene, 1, np.arange(cases), seed))
    final = simulator.run(start)
    failed = np.flatnonzero(final.vehicles["failed"][:, 0])
    state = simulator.run(start.take(failed), until=final.steps[failed] - lead)
    exact = {row for row in range(len(state)) if escape_exists(judge, state.take([row]))}
    found = set(judge.hindsight_search.search(state, final.steps[failed]))
    return [len(state), len(exact), len(found & exact), len(found - exact)]


def _scene_rows(name: str, scale: float, seed: int) -> list[list[str]]:
    simulator, tests = make_simulator(f"{name}-v0"), max(1, round(_TESTS[name] * scale))
    failures = judged_failures(simulator, tests, seed, Options.hindsight)
    kinds, found = [failures.filter(verdict=k).height for k in KINDS], failures["plan"].count()
    leads = (
        (failures["steps"] - failures["last_escape"]).drop_nulls() * simulator.scene.dt
    ).to_numpy()
    verdicts = [
        *(name, *counts(tests, len(failures), *kinds)),
        f"{found:,} ({found / kinds[-1]:.0%})" if kinds[-1] else "",
        f"{np.median(leads):.1f}" if len(leads) else "",
    ]
    judge = Judge(simulator, make_safe_driver(simulator.scene))
    rewound = judge.rewound(simulator.start(cases_of(failures)), failures["steps"].to_numpy())
    drivers = [make_planner(simulator.scene, each) for each in _ESCAPERS]
    escapes = (int(judge.escapes_with(driver, rewound).sum()) for driver in drivers)
    return [verdicts, [name, *counts(len(failures), *escapes)]]


def _calibration(name: str, samples: int, seed: int) -> list[list[str]]:
    scores: dict[str, Any]
    if name == "crossing":
        scores = encounters.calibration(shipped("threat"), seed, 2 * samples)
    else:
        scores = situations.calibration(
            make_scene(f"{name}-v0"), shipped(f"{name}-threat"), seed, samples
        )
    own = {key: value for key, value in scores.items() if isinstance(value, dict)}
    return [
        [key if key == name else f"intersections, {key}", *(f"{v:.3f}" for v in fit.values())]
        for key, fit in own.items()
    ]


def hindsight_results(journal: Journal, scale: float, seed: int) -> Results:
    """Judge a campaign of each scene's default planner and traffic, and check the search."""
    rows = run_trials(journal, "Verdicts", _scene_rows, [(n, scale, seed) for n in _TESTS])
    verdicts = Table(
        "Verdicts on every scene",
        ["Scene", "Tests", "Failures", *KIND_LABELS.values(), "Overturned", "Last escape (s)"],
        [row[0] for row in rows],
        "Default planner and traffic. Overturned: unavoidable, yet escaped with hindsight. The "
        "last escape is the median time from the last moment with an escape to the failure.",
    )
    escapes = Table(
        "Escapes from all those failures, by the driver that takes over",
        ["Scene", "Failures", *_ESCAPERS],
        [row[1] for row in rows],
    )

    cases, designs = max(50, round(2_000 * scale)), ("design-1", "random")
    trials = [(design, lead, cases, seed) for lead in _LEADS for design in designs]
    done = run_trials(journal, "Reachability", against_reachability, trials)
    by_lead = np.reshape(done, (len(_LEADS), len(designs), -1)).sum(axis=1).tolist()
    exact = Table(
        "The hindsight search against exact reachability, on the merge with a level-0 POV",
        ["Ticks before the crash", "Crashes", "An escape exists", "Found", "Found wrongly"],
        [[str(lead), *counts(*row)] for lead, row in zip(_LEADS, by_lead, strict=True)],
        f"The crashes of {' and '.join(designs)} in {cases:,} tests each. A tick is 0.5 s.",
    )

    samples = max(20, round(1_500 * scale))
    scenes = [(name, samples, seed) for name in _TESTS if name != "right-turn"]
    fits = run_trials(journal, "Calibration", _calibration, scenes)
    calibration = Table(
        "Calibration of the threat networks",
        ["Network", "Mean absolute error", "R²", "Calibration error"],
        [row for rows in fits for row in rows],
        "Against rollouts from fresh states. Calibration error is the mean bias over ten bins of "
        "predicted threat, weighted by their sizes.",
    )
    return Results([verdicts, escapes, exact, calibration])
