"""The tables of Nishiyama et al. (2020) from the shipped agents, ours beside theirs."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from closecall.agents.catalog import shipped
from closecall.agents.making import make_planner, make_scene, make_traffic
from closecall.benchmarks.trials import BRACKETS, Results
from closecall.envs.simulator import Simulator
from closecall.evaluation.campaign import run_campaign
from closecall.evaluation.counterfactual import KINDS, Judge
from closecall.evaluation.diversity import Behaviours
from closecall.evaluation.outcomes import cases_of
from closecall.evaluation.published import INTERSECTION, INTERSECTION_TESTS
from closecall.evaluation.tables import (
    ANGLE_BINS,
    KIND_LABELS,
    Table,
    angle_counts,
    avoidable,
    counts,
)
from closecall.recipes.encounters import KINDS as OBSTACLES
from closecall.recipes.encounters import calibration

_ESCAPERS = ("greedy-safe", "brake", "random")


def intersection_results(scale: float = 1.0, seed: int = 0, *, progress: bool = False) -> Results:
    """Run a campaign for each scene and traffic, and return the tables."""
    cases = max(1, round(INTERSECTION_TESTS * scale))
    names, scenarios = ["Scene", "Traffic"], max(2, cases // 30)
    policies = Table(
        "Table I. Policy sets",
        [*names, "Success rate", "Worst policy", "D_IP (m)"],
        [],
        f"{scenarios} scenarios that played no part in training or selection. {BRACKETS}",
    )
    verdicts = Table(
        "Table II. Failures by verdict",
        [*names, "Failures", *KIND_LABELS.values(), "Policies that cause them"],
        [],
        f"{cases:,} tests a row. {BRACKETS}",
    )
    struck = Table(
        "Table III. Avoidable failures by the vehicle hit, and their angles",
        [*names, "car1", "car2", f"Angle bins hit, of {ANGLE_BINS}", "Angles' deviation (°)"],
        [],
        BRACKETS,
    )
    escapes = Table(
        "Escapes from all the failures, by the driver that takes over",
        [*names, "Failures", *_ESCAPERS],
        [],
    )
    for name, sets in INTERSECTION.items():
        for traffic, paper in sets.items():
            scene, label = make_scene(name), [name, traffic]
            with tempfile.TemporaryDirectory() as folder:
                out = Path(folder, "run")
                run = run_campaign(
                    scene, "idm", traffic, cases=cases, seed=seed, out=out, progress=progress
                )
            others = make_traffic(scene, traffic)
            scores = Behaviours.measure(scene, others, scenarios, seed, "benchmark").scores()
            success = f"{scores['success_rate']:.1%} ({paper.success_rate:.1%})"
            d_ip = f"{scores['d_ip']:.2f} ({paper.d_ip:.2f})"
            policies.rows.append([*label, success, f"{scores['least_success_rate']:.1%}", d_ip])

            ours = {"failures": run.summary["failures"], **run.summary["verdicts"]}
            pairs = [f"{ours[key]:,} ({getattr(paper, key)})" for key in ("failures", *KINDS)]
            verdicts.rows.append([*label, *pairs, str(run.failures["variant"].n_unique())])

            found = avoidable(run)
            hits = [
                f"{(found['struck'] == car).sum():,} ({theirs})"
                for car, theirs in enumerate(paper.avoidable_by_car, 1)
            ]
            bins = str(np.count_nonzero(angle_counts(found)))
            struck.rows.append([*label, *hits, bins, f"{_deviation(found):.1f}"])

            simulator = Simulator(scene, make_planner(scene, "idm"), others)
            escapes.rows.append([*label, *_escapes(simulator, run.failures)])
    return Results([policies, verdicts, struck, escapes, _calibration(seed, max(100, cases // 3))])


def _deviation(failures: pl.DataFrame) -> float:
    """Return the circular standard deviation of the collision angles, in degrees."""
    angles = failures["angle"].drop_nulls().to_numpy()
    resultant = min(1.0, abs(np.exp(1j * angles).mean())) if len(angles) else 1.0
    return float(np.degrees(np.sqrt(2 * np.log(1 / resultant))))


def _escapes(simulator: Simulator, failures: pl.DataFrame) -> list[str]:
    drivers = [make_planner(simulator.scene, name) for name in _ESCAPERS]
    judge = Judge(simulator, drivers[0])
    rewound = judge.rewound(simulator.start(cases_of(failures)), failures["steps"].to_numpy())
    return counts(len(failures), *(int(judge.escapes_with(d, rewound).sum()) for d in drivers))


def _calibration(seed: int, samples: int) -> Table:
    scores = calibration(shipped("threat"), seed, samples)
    return Table(
        "Calibration of the threat networks",
        ["Obstacle", "Mean absolute error", "R²", "Calibration error"],
        [[name, *(f"{value:.4f}" for value in scores[name].values())] for name in OBSTACLES],
        f"{samples:,} fresh encounters of {scores['rollouts']} rollouts each. Calibration error is "
        "the mean bias over ten bins of predicted threat, weighted by their sizes.",
    )
