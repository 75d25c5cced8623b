"""What every built-in scene tells the world view: its lanes, routes, limits and controls."""

import numpy as np
import pytest

from closecall import Cases, make_scene
from closecall.agents.making import make_simulator
from closecall.envs.maps.conflicts import find_conflicts
from closecall.envs.maps.polylines import project

NAMES = ("crossing", "right-turn", "merge", "straight-road", "convoy", "lane-graph")
KEYS = [f"{name}-v{version}" for name in NAMES for version in (0, 1)]


def yielding(key):
    road_map = make_scene(key).road_map
    conflicts = [one for one in find_conflicts(road_map) if one.kind != "fork"]
    return {(road_map.lanes[one.yielding].id, road_map.lanes[one.priority].id) for one in conflicts}


@pytest.mark.parametrize("key", KEYS)
def test_lanes_join_and_routes_run_on_them(key):
    simulator = make_simulator(key)
    scene, lanes = simulator.scene, simulator.scene.road_map.lanes
    for lane in lanes:
        for successor in lane.successors:
            np.testing.assert_allclose(lane.centre[-1], lanes[successor].centre[0], atol=1e-9)
    cars = simulator.start(Cases.grid(scene, 1, np.arange(4), 0)).vehicles
    for seat in range(scene.vehicles):
        assert (scene.speed_limits(cars[:, seat]) == lanes[0].speed_limit).all()
        for car, route in zip(cars[:, seat], scene.routes(cars[:, seat], seat), strict=True):
            assert project(route, (car["x"], car["y"]))[1] <= 1.75
            for point in route[::8]:
                assert min(project(lane.centre, point)[1] for lane in lanes) < 1.7
    assert (cars["speed"][:, 0] <= scene.max_speed).all()


def test_the_ramp_and_a_turn_across_oncoming_traffic_yield():
    assert yielding("merge-v0") == {("ramp", "highway 1 right")}
    assert yielding("merge-v1") == {("lane change", "highway 2 right")}
    pairs = yielding("right-turn-v0")
    assert ("north right", "south straight on") in pairs
    assert ("east straight on", "south straight on") in pairs  # traffic from the left goes first
    assert not yielding("convoy-v0")


def test_a_route_on_the_lane_graph_is_where_the_vehicle_then_drives():
    simulator = make_simulator("lane-graph-v0")
    scene = make_scene("lane-graph-v0", vehicles=1, max_steps=300)
    state = make_simulator(scene).start(Cases.grid(scene, 1, np.arange(30), 0))
    routes, near = (scene.routes(state.vehicles[:, 0], 0, ahead) for ahead in (np.inf, 20.0))
    np.testing.assert_array_equal(near, routes[:, : near.shape[1]])
    assert near.shape[1] == 8 and simulator.scene.road_map.drives_on == "right"
    while (state.vehicles["status"] == 0).any():
        scene.step(state, np.tile(np.float32([0.25, 0]), (30, 1, 1)))
        for car, route in zip(state.vehicles[:, 0], routes, strict=True):
            assert project(route, (car["x"], car["y"]))[1] < (0.25 if car["present"] else 3.5)
    ends = np.column_stack([state.vehicles[name][:, 0] for name in "xy"])
    assert np.hypot(*(ends - routes[:, -1]).T).max() < 3.5


def test_controls_give_the_steering_angle_at_any_speed_on_a_straight_road():
    simulator = make_simulator("straight-road-v0")
    scene, state = simulator.scene, simulator.start(Cases.grid(simulator.scene, 1, np.arange(9), 0))
    state.vehicles["speed"][:, 0] = np.linspace(1, 14, 9)
    actions = np.zeros((9, 3, 2), np.float32)
    actions[:, 0] = scene.controls_for(state.vehicles[:, 0], np.full(9, -2.0), np.full(9, 0.05))
    scene.step(state, actions)
    np.testing.assert_allclose(state.vehicles["steering"][:, 0], 0.05, rtol=1e-6)
    np.testing.assert_allclose(state.vehicles["acceleration"][:, 0], -2.0, rtol=1e-6)
