"""Replays, gates and JUnit files, from the command line."""

import hashlib
import json
import sys
from pathlib import Path
from xml.etree import ElementTree

import polars as pl
import pytest

from closecall import Run
from closecall.cli import main

PLANNER = """
def drive(seen, room={room}):
    if seen.other_speed > {limit}:
        raise ValueError("<too> fast \\x00")
    return 0 if abs(seen.projected_gap) < room else 5
drive.parameters = {{"room": (0, 40)}}
def late(state):
    return state.steps > 50
"""
TEST = "test merge-v0 --traffic level-0 --planner mine.py:drive --cases 150 --fix-trials 0"
TEST += " --trials 10"


def write(room=0.0, limit=99):
    Path("mine.py").write_text(PLANNER.format(room=room, limit=limit))


def command(text):
    return main(text.split())


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch, no_report):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    write()


def junit():
    (suite,) = ElementTree.parse("out.xml").getroot()
    return {name: int(suite.get(name)) for name in ("tests", "failures", "errors", "skipped")}


def test_a_replay_tells_same_from_changed_and_fixed_from_remaining(capsys, monkeypatch):
    assert command(f"{TEST} --option fail_if=mine.py:late --out run") == 0
    failures = Run.load("run").summary["failures"]
    assert command("replay run --junit out.xml") == 0 and junit()["tests"] == failures > 0
    assert command("replay run --fail-on any") == 1
    monkeypatch.chdir("run")
    assert command("replay .") == 0
    monkeypatch.chdir("..")

    capsys.readouterr()
    assert command("replay run --planner mine.py:drive") == 0
    printed = capsys.readouterr().out
    assert f"fixes 0 of {failures} failures" in printed and "did not rerun the run's" in printed
    assert command("replay run --planner brake --fail-on any") == 1  # it gets nowhere
    assert command("replay run --planner mine.py:drive --fail-on avoidable") == 1
    assert command("replay run --planner widest-gap --fail-on avoidable") == 0
    write(room=9.0)
    assert command("replay run") == 1
    capsys.readouterr()
    write(limit=25)
    assert command("replay run --junit out.xml") == 1
    assert "diverges at step" in capsys.readouterr().out and junit()["errors"] > 0


@pytest.mark.parametrize("kind", ["failure", "escape", "safety_driver"])
def test_a_stored_path_that_the_simulator_does_not_give_differs(kind, capsys):
    assert command(f"{TEST} --out run") == 0
    file, summary = Path("run/trajectories.parquet"), Run.load("run").summary
    rows = pl.read_parquet(file)
    target = rows.filter(kind=kind).row(-1, named=True)
    hit = (pl.col("case") == target["case"]) & (pl.col("kind") == kind)
    rows.with_columns(pl.col("x") + 1e-9 * hit).write_parquet(file)
    assert command("replay run") == 2  # it is no longer the file that was sealed
    summary["files"][file.name] = hashlib.sha256(file.read_bytes()).hexdigest()
    Path("run/summary.json").write_text(json.dumps(summary))
    assert command("replay run") == 1
    assert f"the {kind.replace('_', ' ')} diverges" in capsys.readouterr().out


def test_an_error_comes_with_a_command_that_shows_its_traceback(capsys):
    write(limit=39)
    assert command(f"{TEST} --out run") == 0
    printed = capsys.readouterr().out
    assert command(printed.partition("For the traceback: closecall")[2].splitlines()[0]) == 0
    assert "line 4, in drive" in capsys.readouterr().out
