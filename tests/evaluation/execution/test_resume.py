"""Runs that are killed, interrupted or out of disk go on to the result of an unbroken one."""

import contextlib
import errno
import itertools
import json
import os
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest

import closecall
from closecall import InputError, Run, run_campaign, run_search
from closecall.cli import main
from closecall.evaluation.pipeline import campaign, stages
from closecall.evaluation.search import cache

QUICK = {"trials": 10, "hindsight": 1, "fix_trials": 10}


def assert_same(ours, theirs):
    assert ours.cases.equals(theirs.cases)
    assert ours.scan("trajectories").collect().equals(theirs.scan("trajectories").collect())
    assert {**ours.summary, "files": 0} == {**theirs.summary, "files": 0}
    assert {f.name for f in ours.path.iterdir()} == {f.name for f in theirs.path.iterdir()}


@pytest.fixture
def disk(monkeypatch):
    """Lets so many files be written, and is then full."""
    real = os.fsync

    def limit(files):
        count = itertools.count()

        def fsync(descriptor):
            if next(count) >= files:
                raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(os, "fsync", real if files is None else fsync)

    return limit


@pytest.mark.parametrize("search", [False, True])
@pytest.mark.slow
def test_a_disk_that_fills_at_any_write_loses_nothing(
    search, tmp_path, disk, monkeypatch, no_report
):
    monkeypatch.setattr(campaign, "_AT_ONCE", 60)
    monkeypatch.setattr(stages, "_FAILURES_AT_ONCE", 8)
    monkeypatch.setattr(cache, "SAVE_EVERY", 0)

    def make(out, **more):
        drivers = {"planner": "design-1", "traffic": "level-0", "out": tmp_path / out, **QUICK}
        if search:
            return run_search("merge", "subset", budget=60, **drivers, **more)
        return run_campaign("merge", cases=120, **drivers, **more)

    whole = make("whole")
    for files in itertools.count():
        disk(files)
        try:
            make(str(files))
            break
        except OSError as error:
            assert "No space left" in str(error)
        with pytest.raises(InputError, match=r"unfinished|cannot open"):
            Run.load(tmp_path / str(files))
        disk(None)
        assert_same(make(str(files), resume=True), whole)
    assert files > 10


def test_finished_parts_are_not_done_again_nor_mixed_with_others(
    tmp_path, disk, monkeypatch, no_report
):
    monkeypatch.setattr(cache, "SAVE_EVERY", 0)
    monkeypatch.chdir(tmp_path)
    simulated, measure = [], cache.measure
    monkeypatch.setattr(cache, "measure", lambda *given: simulated.append(1) or measure(*given))
    disk(5)
    with pytest.raises(OSError, match="No space"):
        run_search("merge", "uniform", budget=100, **QUICK)
    disk(None)
    with pytest.raises(InputError, match="pass --resume"):
        run_search("merge", "uniform", budget=100, out="runs/merge-uniform-1", **QUICK)
    with pytest.raises(InputError, match="seed = 0, not 1"):
        run_search("merge", "uniform", budget=100, seed=1, resume=True, **QUICK)
    run = run_search("merge", "uniform", budget=100, resume=True, **QUICK)
    assert run.path.name == "merge-uniform-1" and len(simulated) == 5 + 1  # and the lost batch


PLANNER = """
import os, time
def drive(seen):
    if os.path.exists("stall") and os.path.exists("run/.unfinished/simulating-0.whole.json"):
        open(f"pid-{os.getpid()}", "w").close()
        time.sleep(100)
    return 5
"""


def alive(pid):
    stat = Path(f"/proc/{pid}/stat")
    return stat.exists() and stat.read_text().split()[2] != "Z"


@pytest.mark.skipif(sys.platform != "linux", reason="it looks for processes in /proc")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_a_killed_run_leaves_no_process_and_goes_on(name, tmp_path, monkeypatch, no_report, capsys):
    how = signal.Signals[name]
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(PLANNER)
    Path("stall").touch()
    flags = "test merge --planner mine.py:drive --cases 700 --timeout 200 --hindsight 0 --out"
    with subprocess.Popen([sys.executable, "-m", "closecall", *flags.split(), "run"]) as process:
        while not list(tmp_path.glob("pid-*")):
            assert process.poll() is None
            time.sleep(0.05)
        assert main([*flags.split(), "run", "--resume"]) == 2
        assert "another closecall is at work" in capsys.readouterr().err
        process.send_signal(how)
        assert process.wait(50) == (130 if how == signal.SIGINT else -how)
    for file in tmp_path.glob("pid-*"):
        assert any(not alive(file.name[4:]) or time.sleep(0.1) for _ in range(200))

    Path("stall").unlink()
    Path("mine.py").write_text(PLANNER + "# changed")
    assert main([*flags.split(), "run", "--resume"]) == 2
    Path("mine.py").write_text(PLANNER)
    assert main([*flags.split(), "run", "--resume"]) == 0
    assert main([*flags.split(), "whole", "--workers", "1"]) == 0
    closecall.set_threads(None)
    assert_same(Run.load("run"), Run.load("whole"))


def test_benchmarks_go_on_too(tmp_path, disk):
    suite = ["bench", "run", "merge", "--cases", "200", "--out"]
    paper = ["bench", "paper", "intersection", "--scale", "0.002", "--out"]
    for command, name in ((suite, ""), (paper, "tables.md")):
        whole, cut = (tmp_path / f"{each}-{command[1]}" for each in ("whole", "cut"))
        assert main([*command, str(whole)]) == 0
        disk(3)
        assert main([*command, str(cut)]) == 2
        disk(None)
        assert main([*command, str(cut)]) == 2
        for _ in range(2):
            assert main([*command, str(cut), "--resume"]) == 0
        assert (cut / name).read_bytes() == (whole / name).read_bytes()
    assert json.loads((tmp_path / "cut-run").read_text())["cases"] == 200
    assert len(list(tmp_path.iterdir())) == 4


@pytest.mark.parametrize("files", [4, None])
def test_a_planner_that_only_looks_the_same_does_not_resume(files, tmp_path, disk, no_report):
    def make(action):
        planner = partial(lambda seen, action: action, action=action)
        return run_campaign("merge", planner, cases=20, out=tmp_path, resume=True, **QUICK)

    disk(files)
    with contextlib.suppress(OSError):
        make(5)
    disk(None)
    with pytest.raises(InputError, match="does not drive the stored cases"):
        make(6)
    assert make(5).summary["repeatable"]
