"""In a scene's default traffic, a planner that looks at nobody must do worse."""

from dataclasses import replace

import numpy as np
import pytest

from closecall import Cases, InputError, make_planner, make_scene, run_search
from closecall.agents.making import make_simulator
from closecall.envs.core.state import Status
from closecall.envs.jit.rng import stream
from closecall.evaluation.storage.trajectories import record


def begin(scene, planner, cases=60, **theta):
    simulator = replace(make_simulator(scene, planner), theta=theta)
    keys = stream(3, "looking", np.arange(cases))
    return simulator, simulator.start(Cases.draw(simulator.scene, simulator.variants, keys))


def ends(*given, **more):
    simulator, start = begin(*given, **more)
    return simulator.run(start).vehicles["status"]


@pytest.mark.parametrize("share", [0.4, 0.8])
def test_the_blind_baseline_holds_its_share_of_the_limit(share):
    simulator, start = begin("convoy", "constant-speed", 1, share=share)
    ego = simulator.run(start, until=np.array([15])).vehicles[0, 0]
    assert ego["speed"] == pytest.approx(share * 15) and ego["y"] == pytest.approx(-5.25)


@pytest.mark.parametrize("name", ["straight-road", "convoy"])
def test_cut_ins_catch_the_blind_and_spare_the_careful(name):
    for share in (0.5, 1.0):
        assert (ends(name, "constant-speed", share=share)[:, 0] == Status.COLLISION).mean() > 0.6
    for planner, end in ((None, Status.GOAL), ("fsm", Status.GOAL), ("brake", Status.TIMEOUT)):
        status = ends(name, planner)
        assert (status[:, 0] == end).all()
        assert not np.isin(status, (Status.COLLISION, Status.WALL)).any()


def test_a_car_that_cuts_in_leaves_room_to_brake():
    simulator, start = begin("straight-road", "constant-speed", 30)
    seen = 0
    for path in record(simulator, start):
        ego = path.vehicles[:, 0]
        for car in path.vehicles.T[1:]:
            for tick in np.flatnonzero(np.abs(car["y"]) < 1.8)[:1]:
                braking = (ego["speed"][tick] ** 2 - car["speed"][tick] ** 2) / (2 * 8.0)
                assert car["x"][tick] - ego["x"][tick] - 4.5 > max(braking, 0) + 4
                seen += 1
    assert seen > 20


def test_the_blocking_driver_catches_the_blind_and_spares_the_careful():
    for share in (0.6, 1.0):
        assert (ends("merge", "constant-speed", share=share)[:, 0] == Status.COLLISION).mean() > 0.2
    assert (ends("merge", None)[:, 0] == Status.GOAL).all()


@pytest.mark.parametrize(("name", "traffic"), [("convoy", "cut-ins"), ("merge", "blocking")])
def test_that_traffic_cannot_be_the_planner(name, traffic):
    scene = make_scene(name)
    with pytest.raises(InputError, match=traffic):
        ends(scene, make_planner(scene, traffic), 1)


def test_a_search_still_gets_agents_that_follow_scripts(tmp_path):
    run = run_search("straight-road", "uniform", budget=25, out=tmp_path / "run")
    assert run.summary["traffic"]["name"] == "waypoints"
    with pytest.raises(InputError, match="cut-ins does not"):
        run_search("straight-road", "rrt", traffic="cut-ins", budget=25, out=tmp_path / "tree")
