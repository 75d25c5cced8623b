from collections import Counter

import numpy as np
import pytest

from closecall import run_suite
from closecall.agents.making import make_safe_driver, make_simulator
from closecall.benchmarks.board import mining, public
from closecall.benchmarks.board.definition import TRACKS
from closecall.benchmarks.board.scoring import for_rules, shares_kept
from closecall.benchmarks.board.suite_2 import MEMBERS, Suite2, public_cases
from closecall.cli import main
from closecall.envs.errors import InputError
from closecall.evaluation.metrics.conduct import CONDUCT
from closecall.evaluation.storage.answers import IS_AVOIDABLE, IS_EGOS_FAULT
from closecall.evaluation.storage.case_table import case_rows, measure
from closecall.evaluation.verdicts.counterfactual import Judge
from closecall.evaluation.verdicts.judging import judge_failures


def test_the_shipped_cases_are_whole_and_the_merges_are_what_mining_gives(tmp_path, monkeypatch):
    shipped = public_cases()
    assert list(shipped) == list(MEMBERS)
    for cases in (cases for tracks in shipped.values() for cases in tracks):
        assert len({case.number for case in cases}) == len(cases) == Suite2.size
    monkeypatch.setattr(public, "MEMBERS", {"merge": MEMBERS["merge"]})
    monkeypatch.setattr("closecall.evaluation.execution.launch.threads", lambda: 1)
    assert main(["bench", "mine", "--out", str(tmp_path)]) == 0
    assert (tmp_path / "suite-2.json").read_text() == public.as_json({"merge": shipped["merge"]})


def test_a_cases_escape_scores_100_and_the_planner_that_found_it_nothing():
    planner, checked = "cautious", Counter()
    scene = run_suite(planner, ["lane-graph"], cases=60)["scenes"]["lane-graph"]
    for track, cases in zip(TRACKS, public_cases()["lane-graph"], strict=True):
        for case, score in zip(cases, shares_kept(scene[track]).prod(axis=0), strict=False):
            assert case.escape != planner or score == 1
            assert case.found_by != planner or score == 0
            checked.update(escapes=case.escape == planner, crashes=case.found_by == planner)
    assert checked["escapes"] and checked["crashes"]


def test_the_suite_counts_the_crashes_that_a_run_does():
    track, cases = Suite2().tracks("lane-graph")[1], public_cases()["lane-graph"][1][:30]
    simulator = make_simulator(track.scene, "cautious", track.traffic)
    drawn = track.cases(simulator.variants, [case.number for case in cases])
    rows = case_rows(measure(simulator, drawn), np.arange(30)).filter("failed")
    judged, _ = judge_failures(Judge(simulator, make_safe_driver(track.scene), trials=0), rows)
    result = run_suite("cautious", ["lane-graph"], cases=30)["scenes"]["lane-graph"]
    letters = [result["adversarial"]["outcomes"][case] for case in judged["case"]]
    counts = judged.select(IS_AVOIDABLE | IS_EGOS_FAULT).to_series()
    assert letters and letters == ["A" if each else "u" for each in counts]


def test_sources_take_turns_with_cases_that_have_a_par(monkeypatch):
    def pars(track, numbers, pool):
        return [("p", 1.0, 0.0) if number % 10 == 0 else None for number in numbers]

    monkeypatch.setattr(mining, "_pars", pars)
    track = Suite2().tracks("merge")[1]
    sources = {"often": list(range(100)), "alike": [0, 10, 20, 500], "once": [901, 900]}
    found = mining._in_turns(track, sources, None, 7)["found"]
    assert [row[:2] for row in found] == [
        *((0, "often"), (10, "alike"), (900, "once")),
        *((20, "often"), (500, "alike"), (30, "often"), (40, "often")),
    ]
    with pytest.raises(InputError, match="completes only 12 cases"):
        mining._in_turns(track, sources, None, 13)


def test_each_red_light_halves_the_mark_for_rules():
    conduct = np.zeros(3, CONDUCT)
    conduct["red_lights"], conduct["speeding"], conduct["off_lane"] = (0, 1, 2), 0.5, 0.2
    assert for_rules(conduct) == pytest.approx([0.4, 0.2, 0.1])
