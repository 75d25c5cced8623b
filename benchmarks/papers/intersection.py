"""The tables of Nishiyama et al. (2020) from the shipped agents, ours beside theirs."""

from itertools import product
from typing import Any

import numpy as np
import polars as pl

from closecall.agents.making import make_simulator
from closecall.benchmarks.papers.hindsight import judged_failures
from closecall.benchmarks.papers.published import INTERSECTION, INTERSECTION_TESTS
from closecall.benchmarks.trials import (
    BRACKETS,
    KIND_LABELS,
    Results,
    run_trials,
    seeds_of,
    spread_of,
)
from closecall.evaluation.execution.journal import Journal
from closecall.evaluation.metrics.diversity import Behaviours
from closecall.evaluation.report.tables import ANGLE_BINS, angle_counts
from closecall.evaluation.table import Table
from closecall.evaluation.verdicts.counterfactual import KINDS


def _trial(scene: str, traffic: str, seed: int, cases: int, scenarios: int) -> dict[str, Any]:
    simulator = make_simulator(f"{scene}-v0", "idm", traffic)
    assert simulator.traffic is not None
    failures = judged_failures(simulator, cases, seed, hindsight=0)
    found = failures.filter(pl.col("verdict") != "unavoidable")
    seen = Behaviours.measure(simulator.scene, simulator.traffic, scenarios, seed, "benchmark")
    return {
        **seen.scores(),
        "failures": len(failures),
        **{kind: failures.filter(verdict=kind).height for kind in KINDS},
        "causes": failures["variant"].n_unique(),
        **{f"car{car}": found.filter(struck=car).height for car in (1, 2)},
        "bins": int(np.count_nonzero(angle_counts(found))),
    }


def intersection_results(journal: Journal, scale: float, seed: int) -> Results:
    """Run campaigns with five seeds for each scene and traffic, and return the tables."""
    cases, seeds = max(1, round(INTERSECTION_TESTS * scale)), seeds_of(seed, 5, scale)
    pairs = [(scene, traffic) for scene, sets in INTERSECTION.items() for traffic in sets]
    names, scenarios = ["Scene", "Traffic"], max(2, cases // 50)
    trials = [(*pair, each, cases, scenarios) for pair, each in product(pairs, seeds)]
    done = run_trials(journal, "Intersections", _trial, trials)
    over = f"Means and standard deviations over {len(seeds)} seeds. {BRACKETS}"
    policies = Table(
        "Table I. Policy sets",
        [*names, "Success rate", "Worst policy", "D_IP (m)"],
        [],
        f"{scenarios} scenarios a seed, none from training or selection. {over}",
    )
    verdicts = Table(
        "Table II. Failures by verdict",
        [*names, "Failures", *KIND_LABELS.values(), "Policies that cause them"],
        [],
        f"{cases:,} tests a seed. {over}",
    )
    struck = Table(
        "Table III. Avoidable failures by the vehicle hit",
        [*names, "car1", "car2", f"Angle bins hit, of {ANGLE_BINS}"],
        [],
    )
    for number, (scene, traffic) in enumerate(pairs):
        paper, own = INTERSECTION[scene][traffic], done[number * len(seeds) :][: len(seeds)]
        theirs = {
            "success_rate": f"{paper.success_rate:.1%}",
            "d_ip": f"{paper.d_ip:.2f}",
            **{key: getattr(paper, key) for key in ("failures", *KINDS)},
            **{f"car{car}": hits for car, hits in enumerate(paper.avoidable_by_car, 1)},
        }
        for table, forms in (
            (policies, {"success_rate": ".1%", "least_success_rate": ".1%", "d_ip": ".2f"}),
            (verdicts, dict.fromkeys(("failures", *KINDS, "causes"), ".0f")),
            (struck, dict.fromkeys(("car1", "car2", "bins"), ".0f")),
        ):
            cells = [
                spread_of([each[key] for each in own], form)
                + (f" ({theirs[key]})" if key in theirs else "")
                for key, form in forms.items()
            ]
            table.rows.append([scene, traffic, *cells])
    return Results([policies, verdicts, struck])
