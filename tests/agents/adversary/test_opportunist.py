"""The adversary stays within its bounds, rams nobody, and still finds crashes."""

import math

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import closecall
from closecall import Cases, Simulator, Status, make_planner, make_scene, make_traffic
from closecall.agents.adversary import situation
from closecall.agents.learned.network import Networks
from closecall.envs.core.world import ROAD_USER

ORDINARY = {"junction": "rules", "lane-graph": "human"}


def drive(name, planner, traffic, count):
    scene = make_scene(name)
    traffic = make_traffic(scene, traffic)
    simulator = Simulator(scene, make_planner(scene, planner), traffic)
    start = simulator.start(Cases.grid(scene, 1, np.arange(count), 5))
    return simulator, start, simulator.run(start)


def with_eagerness(name, more):
    scene = make_scene(name)
    shipped = make_traffic(scene, "adversary")
    *biases, last = shipped.networks.biases
    last = last + np.float32(more) * (np.arange(last.shape[1]) == last.shape[1] - 1)
    return type(shipped)(scene, Networks(shipped.networks.weights, (*biases, last)))


@pytest.mark.parametrize("name", ORDINARY)
def test_with_no_manoeuvre_it_is_the_ordinary_traffic_to_the_bit(name):
    idle, ordinary = (
        drive(name, None, t, 6)[2] for t in (with_eagerness(name, -200), ORDINARY[name])
    )
    assert idle.vehicles.tobytes() == ordinary.vehicles.tobytes()


@pytest.mark.parametrize("name", ORDINARY)
def test_however_eager_it_takes_two_road_users_four_times_and_not_at_once(name):
    simulator, start, final = drive(name, None, with_eagerness(name, 60), 20)
    begun = final.traffic["begun"]
    assert begun.sum(axis=1).max() == 4 and (begun > 0).sum(axis=1).max() == 2
    first_second = np.full(20, round(1 / simulator.scene.dt))
    assert not simulator.run(start, until=first_second).traffic["begun"].any()


@pytest.mark.parametrize("name", ORDINARY)
def test_a_case_is_the_same_alone_and_after_a_rewind(name):
    simulator, start, final = drive(name, None, "adversary", 12)
    row = int(final.traffic["begun"].sum(axis=1).argmax())
    assert final.traffic["begun"][row].any()
    assert simulator.run(start.take([row])) == final.take([row])
    assert simulator.run(simulator.run(start, until=np.arange(12) * 3)) == final


@pytest.mark.parametrize("name", ORDINARY)
def test_it_finds_crashes_but_hardly_ever_with_a_planner_that_stands(name):
    crashes = {
        planner: (
            drive(name, planner, "adversary", 150)[2].vehicles["status"][:, 0] == Status.COLLISION
        ).mean()
        for planner in ("brake", "tailgater")
    }
    assert crashes["brake"] <= 0.05 < 0.3 <= crashes["tailgater"]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.floats(15, 50), st.floats(15, 50), st.floats(4, 15), st.floats(0, math.tau))
def test_where_two_ways_cross_at_a_right_angle(own, theirs, speed, turn):
    users, way = np.zeros((2, 1), ROAD_USER), np.exp(1j * (turn + np.array([[0], [math.pi / 2]])))
    ends = np.array([[-own, 100], [-theirs, 100]]) * way
    users["x"], users["y"] = ends[:, :1].real, ends[:, :1].imag
    users["heading"], users["speed"], users["length"] = np.angle(way), speed, 4.0
    routes, out = (
        np.stack([ends.real, ends.imag], axis=2),
        np.zeros((1, situation.SIZE), np.float32),
    )
    situation.describe(users[0], users[1], routes[:1], routes[1:], out)
    assert out[0, 20] == 1 and out[0, 22:24] == pytest.approx([0, 1], abs=1e-5)
    assert 16 * out[0, 14] == pytest.approx(own - 2 - 1.7, abs=0.6)
    assert 16 * out[0, 17] == pytest.approx(theirs - 2, abs=0.51)


def test_given_only_observations_it_drives_as_the_ordinary_traffic():
    seen = gymnasium.make("closecall/LaneGraph-v1").reset(seed=0)[0]
    adversary, human = (closecall.Pilot("lane-graph", name) for name in ("adversary", "human"))
    assert [adversary(seen) for _ in range(20)] == [human(seen) for _ in range(20)]
