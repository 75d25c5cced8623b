"""The shipped `diverse` of `-v1` and of maps, on cases that it never met."""

import numpy as np
import pytest

import closecall
from closecall import Cases, Status, make_scene, make_traffic
from closecall.agents.making import make_simulator
from closecall.benchmarks.traffic import measure_traffic
from closecall.evaluation.metrics.diversity import Behaviours


def drive(scene, planner, count):
    simulator = make_simulator(scene, planner, "diverse")
    start = simulator.start(Cases.draw(simulator.scene, 50, np.arange(count, dtype=np.uint64)))
    return simulator, start, simulator.run(start)


@pytest.mark.parametrize(("name", "papers"), [("crossing", 3.00), ("right-turn", 5.11)])
def test_the_styles_succeed_and_differ(name, papers):
    scene = make_scene(name)
    scores = Behaviours.measure(scene, make_traffic(scene, "diverse"), 30, 11, "check").scores()
    assert scores["policies"] == 50 and scores["success_rate"] >= 0.9 and scores["d_ip"] > papers


@pytest.mark.parametrize("name", ["crossing", "right-turn"])
def test_looking_pays_and_nobody_rams_a_planner_that_stands(name):
    idm, blind, standing = (
        drive(name, planner, 500)[2].vehicles["failed"][:, 0].sum()
        for planner in ("idm", "tailgater", "brake")
    )
    assert standing == 0 < 3 * idm <= blind


def test_on_a_map_all_arrive_and_a_case_is_the_same_alone():
    simulator, start, final = drive("junction", "diverse", 100)
    assert (final.vehicles["status"][:, 0] == Status.GOAL).mean() >= 0.97
    assert simulator.run(start.take([41])) == final.take([41])


def test_on_a_map_each_style_drives_at_the_speed_that_it_wishes_for():
    scene = make_scene("motorway", vehicles=1)
    simulator = make_simulator(scene, "diverse", "rules")
    cases = Cases(
        np.full((50, scene.start_size), 0.3), np.arange(50), np.arange(50, dtype=np.uint64)
    )
    speeds = simulator.run(simulator.start(cases)).vehicles["speed"][:, 0]
    wishes = np.array(simulator.planner.card["scores"]["styles"]["speed_share"].split(), float)
    assert np.corrcoef(speeds, wishes)[0, 1] > 0.9 and np.ptp(speeds) > 8


def test_the_benchmark_counts_what_a_campaign_does(tmp_path):
    tables = measure_traffic(["crossing", "lane-graph"], ["tailgater"], scale=0.02)
    rows = {table.title: dict(zip(table.columns, table.rows[0], strict=True)) for table in tables}
    run = closecall.run_campaign("crossing", "tailgater", cases=200, judge=False, out=tmp_path)
    failed, found = run.cases.filter("failed"), rows["diverse, round a planner"]
    assert found["Failures"] == str(len(failed)) != "0"
    assert found["Policies that cause them"] == str(failed["variant"].n_unique())
    assert float(rows["adversary"]["Times"]) > 2
