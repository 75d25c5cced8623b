"""The processes that a planner runs in: how they start, what they print, and how they end."""

import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import closecall
from closecall import InputError, Merge
from closecall.agents.user.isolation import host
from closecall.agents.user.processes import children, printed

SETTING = {"action": 0}


@pytest.fixture(params=["nursery", "spawn"])
def either_way(request, monkeypatch):
    """Start processes as where there is `fork`, and as on Windows, which also has no alarm."""
    if request.param == "spawn":
        monkeypatch.setattr(children, "CAN_FORK", False)
        monkeypatch.setattr(host, "ALARM", None)


def with_polars(seen):
    import polars as pl

    table = pl.DataFrame({"key": np.arange(2000) % 7})
    return len(table.group_by("key").len().sort("key")) - 2


@pytest.mark.parametrize("named", [True, False])
def test_a_thread_pool_of_the_parent_is_not_inherited(tested, named):
    with_polars(None)
    planner = f"{__file__}:with_polars" if named else with_polars
    assert not any(tested(planner, 1)["error"])


def by_setting(seen):
    assert not hasattr(sys, "only_in_the_parent") and os.environ["CLOSECALL_SET_LATE"]
    return SETTING["action"]


def test_a_clean_process_has_the_programs_globals_as_they_are_now(tested, either_way, monkeypatch):
    monkeypatch.setattr(sys, "only_in_the_parent", True, raising=False)
    monkeypatch.setenv("CLOSECALL_SET_LATE", "1")
    monkeypatch.setitem(SETTING, "action", 5)
    assert (tested(by_setting)["digest"] == tested(lambda seen: 5, timeout=0)["digest"]).all()


def test_without_fork_a_hang_and_a_crash_cost_one_case_each(tested, monkeypatch):
    monkeypatch.setattr(children, "CAN_FORK", False)
    monkeypatch.setattr(host, "ALARM", None)
    monkeypatch.setattr(host, "GRACE", 0.0)
    speeds = sorted(20 + 20 * closecall.Cases.grid(Merge(), 1, np.arange(4), 0).starts[:, 1])

    def planner(seen):
        if seen.world.time == 0 and abs(seen.other_speed - speeds[0]) < 0.01:
            time.sleep(60)
        if seen.world.time == 0 and abs(seen.other_speed - speeds[1]) < 0.01:
            os._exit(3)
        return 5

    errors = sorted(filter(None, tested(planner, 4, timeout=1)["error"]))
    assert errors == ["gave no action within 1 s", "the planner's process died: exit status 3"]
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be pickled"):
        tested(lambda seen: lock and 5)


@pytest.mark.skipif(not children.CAN_FORK, reason="needs fork")
def test_what_cannot_be_unpickled_is_forked(tested):
    class Fragile:
        def __reduce__(self):
            return int, ("no number",)

    fragile = Fragile()
    assert not any(tested(lambda seen: fragile and 5)["error"])


def test_a_script_without_a_main_guard_runs_once(write):
    script = write(
        "script.py",
        """
        import closecall
        from closecall.agents.making import make_isolated
        from closecall.agents.user.processes import children
        print("ran")
        for children.CAN_FORK in {children.CAN_FORK, False}:
            make_isolated(closecall.Merge(), lambda seen: 5, 10, 1)
        """,
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout, done.stderr) == (0, "ran\n", "")


def test_only_the_first_lines_that_it_prints_are_shown(tested, capfd):
    def chatty(seen):
        print("from Python")
        os.write(1, b"from C\n" * 3000)
        return 5

    tested(chatty, 12)
    out, err = capfd.readouterr()
    lines = [line for line in err.splitlines() if "compiling" not in line]
    assert not out and lines[:2] == ["from Python", "from C"] and "hidden" in lines[-1]
    assert len(lines) == printed.MOST_LINES + 1


LOGGING = """
    import closecall

    def note(word):
        with open("log", "a") as log:
            print(word, file=log)

    class Planner:
        def __init__(self):
            note("made")

        def __call__(self, seen):
            return 5

        def close(self):
            note("closed")

    def make():
        return Planner()

    class Batch(Planner):
        batched = True

        def __call__(self, seen):
            return [5] * len(seen)

    class Own(Planner, closecall.Driver):
        def act(self, observations, memory):
            return observations[:, :1]

    def make_batch():
        return Batch()
"""


@pytest.mark.parametrize("timeout", [0, 10])
@pytest.mark.parametrize("name", ["Planner", "make", "make_batch", "Own"])
def test_all_that_was_made_is_closed_once(write, tested, name, timeout):
    write("mine.py", LOGGING)
    log = write("log")
    tested(f"mine.py:{name}", timeout=timeout)
    assert log.read_text().count("made") == log.read_text().count("closed") > 0


def test_a_close_that_fails_loses_nothing(tested, capfd):
    class Planner:
        def __call__(self, seen):
            return 5

        def close(self):
            raise OSError("busy")

    assert not any(tested(Planner)["error"]) and "close() failed: OSError" in capfd.readouterr().err
