import shutil

import gymnasium
import numpy as np
import pytest

import closecall
from closecall import Cases, Status, make_scene
from closecall.agents.making import make_simulator
from closecall.benchmarks.roads import tally
from closecall.cli import main
from closecall.envs.scenes.road_map.users import MISTAKES


@pytest.mark.parametrize(
    ("name", "options"),
    [("junction", {}), ("junction", {"signals": True}), ("roundabout", {}), ("motorway", {})],
)
def test_rules_traffic_flows_and_the_planner_arrives(name, options):
    counts = tally(make_scene(name, **options), 100, 1)
    assert (counts.arrived, counts.others_crashed, counts.locked) == (100, 0, 0)


@pytest.mark.parametrize("name", ["junction", "roundabout", "motorway"])
def test_a_planner_that_looks_at_nobody_crashes(name):
    simulator = make_simulator(name, "flat-out", "rules")
    final = simulator.run(simulator.start(Cases.grid(simulator.scene, 1, np.arange(30), 0)))
    assert final.vehicles["failed"][:, 0].mean() > 0.3


def test_the_planner_drives_from_observations_alone():
    env, pilot = (
        gymnasium.make("closecall/Junction-v0", traffic="rules"),
        closecall.Pilot("junction"),
    )
    (observation, info), over = env.reset(seed=3), False
    while not over:
        observation, _, over, _, info = env.step(pilot(observation))
    assert info["is_success"]


@pytest.mark.parametrize("mistake", MISTAKES)
def test_an_axis_brings_its_mistake_and_no_other(mistake):
    simulator = make_simulator(make_scene("junction", signals=True, mistake_rate=0.5))
    cases = Cases.grid(simulator.scene, 1, np.arange(60), 0)
    for axis in simulator.scene.axes:
        if axis.name in MISTAKES:
            cases.starts[:, axis.index_in_start] = axis.name == mistake
    final = simulator.run(simulator.start(cases))
    assert set(final.traffic["mistake"].ravel()) == {-1, MISTAKES.index(mistake)}
    causes = simulator.scene.measures(final)["cause"]
    assert set(causes) <= {"", mistake}
    assert (causes[final.vehicles["status"][:, 0] != Status.COLLISION] == "").all()


def test_erring_without_mistakes_is_rules():
    scene = make_scene("junction", mistake_rate=0.0)
    cases = Cases.grid(scene, 1, np.arange(8), 0)
    rules, erring = (make_simulator(scene, None, name) for name in ("rules", "erring"))
    assert rules.run(rules.start(cases)) == erring.run(erring.start(cases))


def test_a_search_names_the_mistakes_behind_its_crashes(tmp_path, no_report):
    quick = {"trials": 0, "fix_trials": 0, "hindsight": 0, "out": tmp_path}
    scene = make_scene("motorway", mistake_rate=0.5)
    run = closecall.run_search(scene, "uniform", budget=150, **quick)
    assert set(MISTAKES) < set(run.cases.columns)
    assert len(run.failures) > 2 and (run.failures["cause"] != "").mean() > 0.7


def test_the_benchmark_has_a_row_for_each_road(capsys, data, tmp_path):
    shutil.copy(data / "maps" / "commonroad" / "USA_US101-4_1_T-1.xml.gz", tmp_path)
    assert main(["bench", "roads", "--tests", "2", "--maps", str(tmp_path), "--json"]) == 0
    text = capsys.readouterr().out
    assert text.count("100.00%") == 6 and "Recorded traffic" in text
