import numpy as np

import closecall
from closecall import run_campaign


def test_the_fix_holds_on_other_cases_too(run, tmp_path):
    fix = run.summary["fix"]
    assert fix["holds"] and fix["removed"] > fix["added"] and fix["progress_lost"] <= 0.15
    quick = {"cases": 3_000, "seed": 99, "trials": 0, "hindsight": 0, "fix_trials": 0}
    before = run_campaign(out=tmp_path / "a", **quick).summary
    after = run_campaign(out=tmp_path / "b", parameters=fix["parameters"], **quick).summary
    assert after["failures"] < before["failures"] / 2
    assert after["ends"]["goal"] > 0.85 * before["ends"]["goal"]


def test_a_trees_nodes_which_share_their_keys_get_a_fix_too(tmp_path):
    @closecall.batched
    def steady(seen, pedal=-0.2):
        return np.column_stack([pedal, 0 * pedal])

    steady.parameters = {"pedal": (-1, 1)}
    quick = {"budget": 200, "trials": 0, "hindsight": 0, "fix_trials": 2, "out": tmp_path}
    run = closecall.run_search("straight-road", "rrt", steady, **quick)
    assert run.summary["repeatable"] and run.summary["fix"] is not None


def test_standing_still_is_no_fix(tmp_path):
    @closecall.batched
    def all_or_nothing(seen, caution=0.0):
        return np.where(caution > 0.2, 0, np.where(seen.speed < 28, 5, 4))

    all_or_nothing.parameters = {"caution": (0, 1)}
    run = run_campaign("merge", all_or_nothing, "level-0", cases=200, trials=0, out=tmp_path)
    halted = closecall.replay_run(run, all_or_nothing, parameters={"caution": 1})
    assert len(halted.having("fixed")) == run.summary["failures"] > 0
    assert run.summary["fix"] == {"parameters": None, "inert": False}
