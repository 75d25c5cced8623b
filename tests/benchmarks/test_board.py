import json
import sys
from pathlib import Path

import numpy as np
import pytest

from closecall import build_leaderboard, run_suite
from closecall.agents.making import make_safe_driver, make_simulator
from closecall.benchmarks.board.results import TRACKS, first_difference, load_result, with_figures
from closecall.benchmarks.board.versions import SCENES, SUITES
from closecall.cli import main
from closecall.evaluation.storage.case_table import case_rows, measure
from closecall.evaluation.verdicts.counterfactual import Judge
from closecall.evaluation.verdicts.judging import judge_failures

BOARD = Path(__file__).parents[2] / "docs" / "board"
PLANNER = """
open("ran", "w").close()
def drive(seen):
    return 1 if abs(seen.projected_gap) < 3 else 5
"""


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())


def command(text):
    return main(text.split())


def edit(file, change):
    result = json.loads(Path(file).read_text())
    Path(file).write_text(json.dumps(change(result) or result))


def test_standing_still_loses_on_every_scene():
    standing, driving = (run_suite(planner, cases=20)["scenes"] for planner in ("brake", None))
    for name in SCENES:
        assert standing[name]["score"] < driving[name]["score"] / 2
    assert standing["merge"]["ordinary"]["crash_rate"] == standing["merge"]["score"] == 0


def test_only_verify_runs_the_planner_and_it_catches_edits(capsys):
    Path("mine.py").write_text(PLANNER)
    assert command("bench run --planner mine.py:drive --cases 60 --out mine.json") == 0
    result = load_result(Path("mine.json"))
    assert list(result["scenes"]) == ["merge"] and "projected_gap" in result["skipped"]["convoy"]
    Path("ran").unlink()
    assert command("leaderboard mine.json --out a") == 0 and not Path("ran").exists()
    assert command("leaderboard mine.json --out a") == 2
    assert (
        command("leaderboard mine.json --out a --verify --overwrite") == 0 and Path("ran").exists()
    )

    assert command("leaderboard mine.json --out . --overwrite") == 2  # it holds no board

    def perfect(result):
        result["scenes"]["merge"]["adversarial"]["outcomes"] = "g" * 60
        return with_figures(result)

    for change in (
        lambda result: result["scenes"]["merge"].update(score=100.0),
        lambda result: result["scenes"]["merge"]["ordinary"].update(discomfort=0.0),
        perfect,
    ):
        Path("edited.json").write_text(json.dumps(result))
        edit("edited.json", change)
        assert command("leaderboard edited.json --out b --verify") == 1 and not Path("b").exists()
    Path("mine.py").write_text(PLANNER + "\n")
    assert command("leaderboard mine.json --out b --verify") == 1
    assert "not the file that was scored" in capsys.readouterr().out


def test_the_board_marks_noise_and_keeps_names_as_text():
    hostile = "<script>|[x](http://y)"
    for name, planner in (("a", None), (hostile, None), ("c", "brake")):
        run_suite(planner, ["merge"], name=name, cases=100, out=f"{len(name)}{planner}.json")
    (table,) = build_leaderboard(sorted(Path().glob("*.json")), "site").tables
    assert [(row[1], row[3]) for row in table.rows] == [(hostile, "#2"), ("a", "#1"), ("c", "")]
    for name in ("index.html", "README.md"):
        page = Path("site", name).read_text(encoding="utf-8")
        assert "script" in page and "<script>" not in page
    assert "](" not in page and "|[" not in page


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda r: r.update(suite="2"), "cannot mix suite versions"),
        (lambda r: r.update(suite_sha256="0" * 64), "cannot mix suite versions"),
        (lambda r: r.update(name="\x1b[32mgreen"), "printable"),
        (lambda r: r.update(format_version=2), "needs a newer closecall"),
        (lambda r: r.update(scenes={"merge": 1}), "cannot open"),
        (lambda r: r["scenes"]["merge"]["ordinary"].update(outcomes="gg"), "outcomes on merge"),
        (lambda r: r["scenes"]["merge"]["ordinary"].update(discomfort="<b>"), "discomfort"),
    ],
)
def test_a_result_that_does_not_belong_is_refused(change, cause, capsys):
    for file in ("a.json", "b.json"):
        run_suite(None, ["merge"], cases=5, out=file)
    edit("b.json", change)
    assert command("leaderboard a.json b.json --out site") == 2
    assert cause in capsys.readouterr().err and not Path("site").exists()


@pytest.mark.parametrize(("suite", "board"), [("1", BOARD / "suite-1"), ("1.1", BOARD)])
def test_a_published_board_is_of_its_suite_and_is_what_its_results_give(suite, board):
    build_leaderboard(sorted(board.glob("results/*.json")), "site")
    for name in ("README.md", "index.html"):
        assert Path("site", name).read_bytes() == (board / name).read_bytes()
    published = load_result(board / "results" / "rule-based.json")
    assert published["suite_sha256"] == SUITES[suite].digest()
    assert first_difference(published, with_figures(published)) is None
    again = run_suite(cases=30, suite=suite)["scenes"]
    for name in SCENES:
        for track in TRACKS:
            outcomes = published["scenes"][name][track]["outcomes"]
            assert outcomes[:30] == again[name][track]["outcomes"]


def test_the_board_calls_avoidable_what_a_run_does():
    suite, simulator = SUITES["1.1"], make_simulator("lane-graph", "flat-out", "adversary")
    rows = case_rows(measure(simulator, suite.cases(simulator.scene, 1, 0, 40)), np.arange(40))
    judge = Judge(simulator, make_safe_driver(simulator.scene), trials=0)
    judged, _ = judge_failures(judge, rows.filter("failed"))
    result = run_suite("flat-out", ["lane-graph"], cases=40)["scenes"]["lane-graph"]
    letters = [result["adversarial"]["outcomes"][case] for case in judged["case"]]
    assert letters == ["A" if answer else "u" for answer in judged["answer"]]
    assert "safety_driver" in judged["answer"]
