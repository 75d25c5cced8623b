"""What a release stored must open, whole, in every later one. Add samples; never change them."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import closecall
from closecall import Graph, InputError, Pilot, Run

SAMPLES = Path(__file__).parent / "formats" / "1"


@pytest.fixture
def samples(tmp_path):
    return shutil.copytree(SAMPLES, tmp_path / "samples")


@pytest.mark.parametrize(
    ("name", "tests", "failures"),
    [("search", 40, 6), ("campaign", 6, 1), ("class-planner", 100, 2), ("rrt", 37, 3)],
)
def test_a_run_opens_reports_exports_and_replays(samples, name, tests, failures):
    from closecall.evaluation.report import write_report

    run = Run.load(samples / name)
    assert (len(run.cases), len(run.failures)) == (tests, failures)
    assert run.trajectory(run.failures["case"][0])["step"].max() == run.failures["steps"][0]
    assert "What goes wrong" in write_report(run).read_text(encoding="utf-8")
    assert len(closecall.export_run(run, "csv")) == 2
    assert closecall.replay_run(run).cases["status"].to_list() == ["collision"] * failures


def test_private_paths_that_a_run_stored_read_as_the_public_names_of_a_new_run(samples, no_report):
    quick = {"trials": 0, "fix_trials": 0, "hindsight": 0}
    new = closecall.run_campaign("crossing-v0", closecall.IDM, cases=1, out=samples / "a", **quick)
    assert (
        Run.load(samples / "class-planner").summary["planner"].items()
        <= new.summary["planner"].items()
    )
    assert new.summary["planner"]["source"] == "closecall:IDM"
    new = closecall.run_search("straight-road-v0", "rrt", budget=20, out=samples / "b", **quick)
    for name in ("sampler", "choose", "cost"):
        old = Run.load(samples / "rrt").summary["settings"][name]
        assert new.summary["settings"][name] == old == f"closecall:Rrt.{name}"


@pytest.mark.parametrize("name", ["result.json", "class-result.json"])
def test_a_result_of_suite_1_still_verifies(samples, name):
    assert not closecall.build_leaderboard([samples / name], samples / "site", verify=True).rejected


def test_a_policy_and_a_graph_open():
    assert Pilot("merge", SAMPLES / "policy.safetensors")(np.ones(7)) == 5
    graph = Graph.load(SAMPLES / "graph.safetensors")
    assert graph.nodes.shape == (80, 2) and graph.card["seed"] == 0


def test_a_result_and_a_study_open(samples):
    (table,) = closecall.build_leaderboard([samples / "result.json"], samples / "site").tables
    assert table.rows[0][1] == "design-1"
    settings = {"scene": "merge", "samples": 3_000, "rollouts": 1, "epochs": 15}
    closecall.train("threat", samples / "study", tune=1, resume=True, **settings)
    assert "0.182" in (samples / "study" / "study.json").read_text()
    with pytest.raises(InputError, match="samples = 3000, not 4000"):
        closecall.train(
            "threat", samples / "study/trial-0", resume=True, **settings | {"samples": 4_000}
        )


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda old: old[:-9], "cannot read"),
        (lambda old: old[:-9] + bytes([old[-9] ^ 1]) + old[-8:], "damaged"),
        (lambda old: old.replace(b'format_version\\": 1', b'format_version\\": 2'), "newer"),
    ],
)
def test_a_cut_off_damaged_or_newer_policy_or_graph_is_named(samples, damage, message):
    readers = {"policy": lambda file: Pilot("merge", file), "graph": Graph.load}
    for name, read in readers.items():
        file = samples / f"{name}.safetensors"
        file.write_bytes(damage(file.read_bytes()))
        with pytest.raises(InputError, match=message):
            read(file)
