import pytest

import closecall
from closecall import run_campaign
from closecall.agents.catalog import entry_named
from closecall.evaluation.search import METHODS


@pytest.mark.slow
def test_every_scene_gives_verdicts_that_replay(scene_name, tmp_path):
    traffic = entry_named(scene_name).adversarial
    planner, cases = ("design-1", 80) if scene_name == "merge" else ("random", 10)
    quick = {"trials": 0, "fix_trials": 0, "hindsight": 2, "out": tmp_path}
    run = run_campaign(scene_name, planner, traffic, cases=cases, **quick)
    summary = run.summary
    assert summary["failures"] == sum(summary["verdicts"].values()) > 0
    assert sum(summary["hindsight"].values()) == summary["verdicts"]["unavoidable"]
    assert sum(mode["failures"] for mode in summary["modes"]) == summary["failures"]
    assert closecall.replay_run(run).having("same") == run.failures["case"].to_list()


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"falsify"}))
def test_every_methods_failures_get_verdicts_that_replay(method, tmp_path):
    scene, budget = ("straight-road", 150) if method in ("rrt", "hybrid") else ("merge", 60)
    planner, traffic = ("brake", None) if scene != "merge" else ("design-1", "level-0")
    quick = {"trials": 10, "hindsight": 1, "fix_trials": 0, "out": tmp_path}
    run = closecall.run_search(scene, method, planner, traffic, budget=budget, **quick)
    assert run.summary["failures"] == sum(run.summary["verdicts"].values()) > 0
    assert closecall.replay_run(run).having("same") == run.failures["case"].to_list()
