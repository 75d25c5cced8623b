"""No planner that nobody would ship gets through a gate, and every command gives one answer."""

import json
import sys
from pathlib import Path
from xml.etree import ElementTree

import polars as pl
import pytest
from scipy.stats import binomtest

import closecall
from closecall import Run
from closecall.cli import main

PLANNERS = """
def blind(seen):
    return 5
def erring(seen):
    return seen.no_such_entry if seen.other_speed > 39 else 5
def typo(seen):
    return seen.projectedgap
"""
MERGE = "test merge-v0 --traffic level-0 --cases 200 --fix-trials 0 --trials 10"
GATES = ("avoidable", "fault", "any")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch, no_report):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("mine.py").write_text(PLANNERS)


def command(text):
    return main(text.split())


def junit():
    (suite,) = ElementTree.parse("out.xml").getroot()
    return {name: int(suite.get(name)) for name in ("tests", "failures", "errors", "skipped")}


def test_each_gate_counts_what_it_says(run):
    rows = run.failures
    avoidable = rows["answer"].is_in(["safety_driver", "with_warning"])
    at_fault = rows["at_fault"] != "other"
    wanted = {"avoidable": avoidable | at_fault, "fault": at_fault, "any": rows["failed"]}
    for gate, against in wanted.items():
        assert closecall.gate_failures(run, gate) == rows["case"].filter(against).to_list()
        closecall.write_junit(run, "out.xml", gate)
        assert (junit()["failures"], junit()["skipped"]) == (against.sum(), (~against).sum())
    assert 0 <= at_fault.sum() < avoidable.sum()


def test_the_terminal_json_and_junit_agree(capsys):
    line = f"{MERGE} --planner mine.py:erring --out a --fail-on avoidable --junit out.xml --resume"
    assert command(line) == 1
    text = capsys.readouterr().out
    assert command(f"{line} --json") == 1
    told = json.loads(capsys.readouterr().out)
    avoidable = told["answers"]["safety_driver"] + told["answers"]["with_warning"]
    assert f"could have avoided {avoidable}." in text and told["errors"] == junit()["errors"] > 0
    assert Path("out.xml").read_text().count("; avoidable;") == avoidable > 0
    assert told["gate"]["failed_by"] == junit()["failures"] + junit()["errors"]


@pytest.mark.parametrize(
    ("planner", "words", "status"),
    [("brake", "never reached", 0), ("mine.py:typo", "every test", 1)],
)
def test_a_planner_that_does_not_drive_says_so_first_and_fails_every_gate(
    planner, words, status, capsys
):
    line = f"test merge --planner {planner} --cases 5 --out run --resume"
    assert command(line) == status
    assert words in capsys.readouterr().out.splitlines()[0]
    for gate in GATES:
        assert command(f"{line} --fail-on {gate} --junit out.xml") == 1
        assert junit()["failures"] + junit()["errors"] > 0


def test_a_skipped_search_is_never_said_to_have_found_nothing(capsys):
    line = f"{MERGE} --planner design-1 --rewind 0.5"
    assert command(f"{line} --hindsight 0 --out a") == 0
    skipped, text = Run.load("a"), capsys.readouterr().out
    unanswered = skipped.failures["answer"].null_count()
    assert unanswered and "found" not in text.partition("Failure modes")[0] and "skipped" in text
    assert (
        skipped.summary["answers"]["none_found"] == skipped.summary["hindsight"]["none_found"] == 0
    )
    assert command(f"{line} --hindsight 1 --out b") == 0
    answers = Run.load("b").summary["answers"]
    assert answers["none_found"] + answers["with_hindsight"] == unanswered


def test_compare_counts_crashes_removed_and_added(capsys):
    for out, planner in ("a", "design-1"), ("b", "mine.py:blind"), ("c", "brake"):
        assert command(f"{MERGE} --planner {planner} --hindsight 0 --out {out}") == 0
    a, b = (set(Run.load(out).failures["case"]) for out in "ab")
    comparison = closecall.compare_runs("a", "b")
    assert (set(comparison.removed), set(comparison.added)) == (a - b, b - a) and b - a
    assert comparison.p_value == pytest.approx(binomtest(len(a - b), len(a ^ b)).pvalue)

    capsys.readouterr()
    assert command("compare a b --fail-on added --json") == 1
    assert json.loads(capsys.readouterr().out)["added"] == len(b - a)
    assert command("compare a b") == command("compare a a --fail-on added") == 0
    assert "removes 0 failures and adds 0. That is within noise" in capsys.readouterr().out
    assert command("compare a c --fail-on added") == 1  # standing still adds no crash

    assert command(f"{MERGE} --planner brake --seed 1 --out d") == 0
    assert command("compare a d") == 2
    assert "the seed is 0 in one and 1 in the other" in capsys.readouterr().err


def test_a_first_format_run_gets_the_answers_that_its_columns_tell():
    run = Run.load(Path(__file__).parents[2] / "release" / "formats" / "1" / "class-planner")
    warned = run.failures.filter((pl.col("verdict") != "unavoidable") | pl.col("braking_escapes"))
    assert run.summary["answers"]["with_warning"] == len(warned) > 0
    assert closecall.gate_failures(run, "avoidable") == warned["case"].to_list()
    assert closecall.gate_failures(run, "fault") == run.failures["case"].to_list()  # not judged
