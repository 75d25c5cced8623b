"""A real Ray cluster of two nodes, on the loopback interface."""

import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

from closecall import Run
from closecall.cli import main

pytestmark = pytest.mark.slow

# Even with the dashboard and usage statistics off, Ray starts a process for them, which asks the
# clouds' metadata services where it is. So the head starts without that process.
NODES = """
import sys
from ray._private.node import Node
from ray.cluster_utils import Cluster

Node.start_api_server = lambda *given, **options: None
cluster = Cluster()
shared = {"node_ip_address": "127.0.0.1", "include_dashboard": False}
quick = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 500}
cluster.add_node(num_cpus=1, no_monitor=True, _system_config=quick, **shared)
worker = cluster.add_node(num_cpus=1, env_vars={"DOOMED": "1"}, **shared)
print(cluster.address, flush=True)
for line in sys.stdin:
    cluster.remove_node(worker, allow_graceful=False)
    print("killed", flush=True)
cluster.shutdown()
"""
PLANNER = """
import os, time
from beside import ROOM

class Planner:
    parameters = {"room": (0, 40)}

    def __init__(self, room=ROOM):
        self.room, self.ticks = room, 0
        if os.environ.get("DOOMED") and os.path.exists(%(stall)r):
            open(%(stall)r + "ed", "w").close()
            time.sleep(100)

    def __call__(self, seen):
        self.ticks += 1
        return 2 if self.ticks > 8 and abs(seen.projected_gap) < self.room else 5
"""
SCENARIO = """
from closecall import Actor, scenario

@scenario(gap_m=(10, 80))
def blocked(gap_m):
    return Actor(lane="right", speed=15), Actor("parked", lane="right", s=gap_m)
"""
ENVIRONMENT = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # keeps to the loopback interface
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_AUTH_MODE": "token",
    "RAY_AUTH_TOKEN": secrets.token_hex(),
}


@pytest.fixture(scope="module")
def cluster():
    folder = tempfile.mkdtemp(prefix="ray")  # a socket's path must be short
    environment = os.environ | ENVIRONMENT | {"RAY_TMPDIR": folder}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", NODES]
    with subprocess.Popen(command, env=environment, cwd=folder, **pipes) as nodes:
        address = nodes.stdout.readline().strip()
        assert address.startswith("127.0.0.1:")

        def start(arguments, cwd):
            words = [sys.executable, "-m", "closecall", *arguments.split(), "--ray", address]
            return subprocess.Popen(words, env=environment, cwd=cwd)

        yield start, nodes
    shutil.rmtree(folder, ignore_errors=True)


def test_trials_and_training_runs_come_out_as_they_do_here(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small = "--base-samples 1 --run-samples 1 --runs 1 --gap-runs 1 --snapshots 1 --scenarios 2"
    train = f"train diverse {small} --success 0 --ramming 1 --size 2 --wave 2 --out"
    for command, file in (
        ("bench paper intersection --scale 0.001 --out", "tables.md"),
        (train, "crossing-diverse.safetensors"),
    ):
        with cluster[0](f"{command} there", tmp_path) as process:
            assert main(f"{command} here".split()) == 0
        assert process.returncode == 0
        assert Path("there", file).read_bytes() == Path("here", file).read_bytes()
        for folder in ("here", "there"):
            shutil.rmtree(folder)


def test_a_search_and_a_score_come_out_as_they_do_here(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given = "merge --planner design-1"
    search = f"search {given} --method uniform --budget 200 --traffic level-0 --trials 10"
    for command, out, file in (
        (f"{search} --hindsight 1 --fix-trials 0", "{}", "{}/summary.json"),
        (f"bench run {given} --cases 20 --seed 3", "{}.json", "{}.json"),
    ):
        with cluster[0](f"{command} --out {out.format('there')}", tmp_path) as process:
            assert main(f"{command} --out {out.format('here')}".split()) == 0
        assert process.returncode == 0
        assert Path(file.format("there")).read_text() == Path(file.format("here")).read_text()
    assert Run.load("here").summary["failures"]


def test_an_estimate_comes_out_as_it_does_here(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given = "merge-v0 --planner ppo --traffic level-0 --option crash_gap=19"
    command = f"estimate {given} --budget 4000 --trials 0 --hindsight 0 --out"
    with cluster[0](f"{command} there", tmp_path) as process:
        assert main(f"{command} here".split()) == 0
    assert process.returncode == 0
    assert Run.load("there").summary == Run.load("here").summary
    assert Run.load("there").summary["estimate"]["levels"] > 0


def test_a_users_scenario_and_table_come_out_as_they_do_here(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("blocked.py").write_text(SCENARIO)
    Path("table.csv").write_text("gap_m\n10\n80\n")
    command = "test blocked.py:blocked --planner fsm --cases-from table.csv --no-judge --out"
    with cluster[0](f"{command} there", tmp_path) as process:
        assert main(f"{command} here".split()) == 0
    assert process.returncode == 0
    assert Run.load("there").cases.equals(Run.load("here").cases)
    assert Run.load("there").cases["failed"].to_list() == [True, False]


def test_a_node_dies_in_mid_run_and_nothing_is_lost_or_doubled(
    cluster, tmp_path, monkeypatch, threads
):
    start, nodes = cluster
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(PLANNER % {"stall": str(tmp_path / "stall")})
    Path("beside.py").write_text("ROOM = 2.0")
    Path("stall").touch()
    test = "test merge --planner mine.py:Planner --cases 1100 --timeout 200 --trials 10"
    test += " --hindsight 1 --fix-trials 10 --traffic level-0 --out"
    with start(f"{test} ray", tmp_path) as process:
        while not Path("stalled").exists():  # the second node holds a task
            assert process.poll() is None
            time.sleep(0.1)
        print(file=nodes.stdin, flush=True)
        assert nodes.stdout.readline() == "killed\n"
        for workers in (1, 2):
            assert main(f"{test} {workers} --workers {workers}".split()) == 0
    assert process.returncode == 0

    there = Run.load("ray")
    assert there.cases["case"].to_list() == list(range(1_100)) and there.summary["failures"] > 10
    for here in map(Run.load, "12"):
        assert here.summary == there.summary  # which holds the hashes of the tables
