import json
import random

import numpy as np
import pytest

from closecall import Cases, InputError, compare_runs, make_scene, replay_run, run_estimate
from closecall.benchmarks.rare import measure_estimates
from closecall.cli import main
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.metrics.intervals import clopper_pearson
from closecall.evaluation.pipeline import estimate

QUICK = {"trials": 0, "hindsight": 0}


def rare(out, **options):
    scene = make_scene("merge-v0", crash_gap=18)
    return run_estimate(scene, "ppo", "level-0", budget=12_000, out=out, **QUICK | options)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return rare(tmp_path_factory.mktemp("estimate") / "run")


def test_its_failures_are_judged_cases_that_replay_and_the_report_gives_no_false_rate(run):
    found = run.summary["estimate"]
    assert found["method"] == "splitting" and found["tests"] <= 12_000 < found["brute_force_tests"]
    assert len(run.failures) == run.failures["at_fault"].count() == 100
    assert len(replay_run(run.path).having("same")) == 100
    page = (run.path / "report.html").read_text()
    assert "not on the road" in page and "so this is no rate" in page
    with pytest.raises(InputError, match="is an estimate"):
        compare_runs(run, run)


def test_it_agrees_with_brute_force(run):
    simulator, failures = Setup.of_run(run).simulator, 0
    for numbers in np.arange(300_000).reshape(-1, 5_000):
        final = simulator.run(simulator.start(Cases.grid(simulator.scene, 1, numbers, seed=0)))
        failures += final.vehicles["failed"][:, 0].sum()
    low, high = clopper_pearson(failures, 300_000)
    assert 0 < low < run.summary["estimate"]["probability"] < high


def test_it_resumes_to_the_same_result_without_simulating_again(
    run, tmp_path, monkeypatch, no_report
):
    real, tests = estimate.measure, []

    def measure(simulator, cases):
        if len(tests) == 20:
            tests.append(0)
            raise KeyboardInterrupt
        tests.append(len(cases))
        return real(simulator, cases)

    monkeypatch.setattr(estimate, "measure", measure)
    with pytest.raises(KeyboardInterrupt):
        rare(tmp_path)
    resumed = rare(tmp_path, resume=True)
    assert resumed.summary["estimate"] == run.summary["estimate"]
    assert resumed.cases.equals(run.cases) and sum(tests) == run.summary["estimate"]["tests"]


def erring(observation):
    if observation[0] > 0:
        raise ValueError("lost")
    return 4


def standing(observation):
    return 0


def moody(observation):
    return random.randrange(4, 7)


@pytest.mark.parametrize(
    ("planner", "refusal"),
    [(erring, "errors"), (standing, "never arrives"), (moody, "not repeatable")],
)
def test_a_planner_that_does_not_drive_properly_gets_no_number(
    planner, refusal, tmp_path, no_report
):
    run = run_estimate("merge-v0", planner, budget=4_000, out=tmp_path, timeout=0, **QUICK)
    found = run.summary["estimate"]
    assert (found["probability"], found["interval"], found["refusal"]) == (None, None, refusal)
    assert found["tests"] == 200


def test_the_command_counts_a_frequent_failure(tmp_path, capsys, no_report):
    flags = "merge-v0 --option crash_gap=25 --budget 1500 --trials 0 --hindsight 0 --json"
    assert main(["estimate", *flags.split(), "--out", str(tmp_path)]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["probability"] == printed["random_failures"] / printed["tests"] > 0
    assert printed["interval"][0] < printed["probability"] < printed["interval"][1]
    assert printed["tests"] == 1_500 and "not on the road" in printed["statement"]
    assert main(["estimate", "merge", "--budget", "0"]) == 2
    assert "budget" in capsys.readouterr().err


def test_the_benchmark_sets_estimates_against_brute_force(threads):
    threads(1)
    (table,) = measure_estimates(["network"], scale=0.001, seed=1)
    rows = dict(table.rows)
    assert rows["Brute force"].endswith(" of 30,000") and rows["Refusals"] == "0 of 1"
    assert 5e-6 < float(rows["Mean estimate"]) < 2e-5
