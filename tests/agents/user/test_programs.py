"""Planners in other programs, through `exec:`."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import closecall
from closecall import Cases, Control, InputError, Merge
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.verdicts.counterfactual import with_parameters

pytestmark = pytest.mark.usefixtures("no_report")

# Its action depends on all that it has seen. It runs argv[1] in mid-episode, in the fastest POV's.
PROGRAM = """
    import os, sys, time

    totals, heard = dict(), open("heard", "a", buffering=1)
    for line in sys.stdin:
        heard.write(line)
        keyword, *words = line.split()
        if keyword == "ready":
            print("parameter gain 0 2 1\\nready 1", flush=True)
        elif keyword == "begin":
            totals[words[0]] = 0.0
        elif keyword == "end":
            del totals[words[0]]
        elif keyword == "step":
            episode, now = words[0], float(words[1])
        elif keyword == "other":
            speed = float(words[5])
        elif keyword == "parameter":
            gain = float(words[1])
        elif keyword == "plan":
            if now == 0 and speed > {fastest}:
                doomed = episode
            if now == 1 and episode == globals().get("doomed"):
                exec(sys.argv[1])
                continue
            totals[episode] += gain * speed
            print("control", episode, int(totals[episode]) % 3, 0, flush=True)
"""
CASES = Cases.grid(Merge(), 1, np.arange(6), 0)


class Twin:
    parameters = {"gain": (0, 2)}  # noqa: RUF012
    total = 0.0

    def __call__(self, seen, gain=1.0):
        self.total += gain * seen.world.others[0].speed
        return Control(int(self.total) % 3)


def command(file, *words):
    return "exec:" + shlex.join([Path(sys.executable).as_posix(), "-S", file.name, *words])


def program(write, fault=None):
    fastest = 20 + 20 * CASES.starts[:, 1].max() - 0.01 if fault else 99
    return command(write("program.py", PROGRAM.format(fastest=fastest)), fault or "")


def test_a_program_is_rewound_and_branched_as_a_class_is(write, threads):
    def branches(planner):
        with Setup(Merge(), planner, "level-0") as setup:
            simulator = setup.simulator
            halfway = simulator.run(simulator.start(CASES), until=np.full(6, 4))
            gains = [{"gain": gain} for gain in (1, 1, 0.3)]
            return simulator.run(with_parameters(halfway.take([2, 5, 2]), gains)).vehicles.tobytes()

    threads(1)
    assert branches(program(write)) == branches(Twin)
    said = [line.split()[0] for line in Path("heard").read_text().splitlines()]
    assert said[0] == "closecall" and said.count("closecall") == 1
    assert said.count("begin") == said.count("end") == said.count("route") > len(CASES)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("sys.exit('no solution')", "died: exit status 1. Its last words: no solution"),
        ("print('stuck', file=sys.stderr); time.sleep(60)", "within 1 s. Its last words: stuck"),
        ("print('debug: 3', flush=True)", "garbled line, 'debug: 3'"),
        ("print('control', episode, 1, flush=True)", "garbled line"),
        ("print('control 999 1 0', flush=True)", "garbled line"),
        ("print('waypoints', episode, 2, 1, 0, 0, flush=True)", "garbled line"),
        ("os.write(1, b'\\xff\\xfe\\n')", "garbled line"),
        ("os.write(1, b'1' * 10**7)", "garbled line"),
        ("print('control', episode, 'nan 0', flush=True)", "must be finite"),
        ("print('action', episode, 9, flush=True)", "whole number from 0 to 6"),
        ("print('error', episode, 'lost my way', flush=True)", "gave up: lost my way"),
    ],
)
def test_a_fault_costs_its_one_case(write, tested, fault, cause):
    ours, sound = tested(program(write, fault), timeout=1), tested(Twin, timeout=0)
    (broken,) = np.flatnonzero(ours["digest"] != sound["digest"])
    assert cause in ours["error"][broken] and np.count_nonzero(ours["error"]) == 1


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import sys; sys.exit('no licence')", "exit status 1. Its last words: no licence"),
        ("print('ready 2'); input()", "not 'ready 1'"),
        ("print('Welcome!'); input()", "garbled line, 'Welcome!'"),
        ("print('parameter gain 0 1 5'); input()", "default of gain"),
    ],
)
def test_a_program_that_cannot_start_is_refused_at_once(write, tested, code, message):
    flushed = code.replace("'); input()", "', flush=True); list(open(0))")
    with pytest.raises(InputError, match=message):
        tested(command(write("program.py", flushed)))


@pytest.mark.parametrize(
    ("text", "message"),
    [("exec:", "needs a command"), ("exec:./gone", "cannot start"), ("exec:'a", "cannot read")],
)
def test_a_bad_command_is_named(tested, text, message):
    with pytest.raises(InputError, match=message):
        tested(text)


@pytest.mark.skipif(os.name == "nt", reason="needs a shell")
def test_no_process_of_a_program_is_left(write, tested):
    name = program(write).removeprefix("exec:")
    write("start.sh", f"sleep 60 > /dev/null & echo $! > pid; {name}")
    tested("exec:sh start.sh")
    state = subprocess.run(["ps", "-o", "stat=", "-p", Path("pid").read_text().strip()], stdout=-1)
    assert state.stdout.strip()[:1] in (b"", b"Z")


@pytest.fixture(scope="module")
def follow(tmp_path_factory):
    if os.name == "nt" or not (compiler := shutil.which("c++")):
        pytest.skip("there is no C++ compiler")
    source = Path(__file__).parents[3] / "examples/cpp/follow.cpp"
    built = tmp_path_factory.mktemp("cpp") / "follow"
    subprocess.run([compiler, "-std=c++17", "-Wall", "-Werror", "-o", built, source], check=True)
    return f"exec:{built}"


def test_the_cpp_example_drives_a_run_that_replays(follow, tmp_path):
    quick = {"cases": 12, "hindsight": 0, "trials": 2, "fix_trials": 0, "out": tmp_path}
    run = closecall.run_campaign("merge", follow, **quick)
    summary = run.summary
    assert summary["repeatable"] and not summary["errors"] and summary["ends"]["goal"] > 6
    assert summary["planner"]["parameters"] == {"headway": 1.2} and summary["planner"]["sha256"]
    assert not closecall.replay_run(run).having("differs")


def test_the_cpp_example_keeps_to_the_route_of_a_map(follow):
    with Setup(closecall.make_scene("roundabout", vehicles=1), follow) as setup:
        start = setup.simulator.start(Cases.grid(setup.scene, 1, np.arange(3), 0))
        assert (setup.simulator.run(start).vehicles["status"] == closecall.Status.GOAL).all()
