import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from closecall import Cases, Crossing, InputError, RightTurn, Simulator, Status, make_scene
from closecall.envs.physics.bicycle import place
from closecall.envs.physics.geometry import box, gap
from closecall.envs.scenes.intersection import roads


def start(scene, count=1):
    return Simulator(scene).start(Cases.grid(scene, 1, np.arange(count), 0))


def arrange(scene, *poses):
    state = start(scene)
    for car, pose in zip(state.vehicles[0], poses, strict=False):
        place(car, *map(float, pose))
        roads.locate(car, scene.rules[0])
    return state


def hold(scene, state, action=(0, 0), ticks=1):
    actions = np.tile(np.float32(action), (*state.vehicles.shape, 1))
    return sum(scene.step(state, actions) for _ in range(ticks))


@given(
    st.sampled_from([Crossing, RightTurn]),
    st.integers(1, 12),
    st.floats(0.5, 12),
    st.floats(0.3, 0.99),
    st.floats(0.5, 6),
    st.floats(0, 8),
    st.floats(0, 1),
)
def test_no_vehicle_starts_in_a_crash(kind, vehicles, length, width, start_gap, spread, margin):
    scene = kind(
        vehicles=vehicles,
        car_length=length,
        wheelbase=length / 2,
        car_width=3.5 * width,
        start_gap=start_gap,
        start_spread=spread,
        shoulder=margin,
        corner=margin,
    )
    extremes = np.random.default_rng(0).integers(2, size=(8, scene.start_size)).astype(float)
    for cars in scene.reset(extremes):
        for index, car in enumerate(cars):
            assert all(gap(box(car), box(other)) > 0 for other in [*cars[:index], *scene.walls])


def test_traffic_keeps_left_and_takes_the_papers_routes():
    ego, car1, crosser = Crossing().map.routes
    turner = RightTurn().map.routes[2]
    assert np.allclose(ego[:, 0], -1.75) and car1[0, 1] - ego[0, 1] == 8
    assert np.allclose(crosser[:, 1], -1.75) and crosser[0, 0] > 0
    assert np.allclose([turner[0, 0], *turner[-1]], [1.75, -12, -1.75])


@given(st.integers(0, 3), st.integers(-1, 1), st.floats(-15, 20), st.floats(-1.5, 1.5))
def test_locate_inverts_the_route(arm, turn, progress, offset):
    scene = Crossing()
    car = start(scene).vehicles[0, 0]
    car["arm"], car["turn"] = arm, turn
    x, y, heading = roads.route_pose(arm, turn, progress, scene.rules[0])
    place(car, x - offset * math.sin(heading), y + offset * math.cos(heading), heading + 0.2, 0.0)
    roads.locate(car, scene.rules[0])
    found = car[["progress", "offset", "heading_error"]].item()
    assert found == pytest.approx((progress, offset, 0.2), abs=1e-6)


def test_observations_name_the_others_in_the_own_frame_nearest_first():
    scene = Crossing()
    poses = (-1.25, -10, math.pi / 2, 1), (-1.25, 5, math.pi / 2, 2), (2.75, -2, math.pi, 0.5)
    seen = scene.named(scene.observe(arrange(scene, *poses))[0, 0])
    expected = {"speed": 1, "offset": -0.5, "route_x": 4, "route_y": 0.5, "to_goal": 22, "y": -10}
    expected |= {"near1_x": 8, "near1_y": -4, "near1_sin": 1, "near1_speed": 0.5, "near2_x": 15}
    assert {name: seen[name] for name in expected} == pytest.approx(expected, abs=1e-5)


def test_passing_through_a_vehicle_or_a_wall_within_a_tick_is_a_crash():
    scene = Crossing(vehicles=2, max_speed=40, dt=0.5)
    state = arrange(scene, (-1.75, -10, math.pi / 2, 40), (-1.75, 0, math.pi / 2, 0))
    hold(scene, state)
    assert state.vehicles["y"][0, 0] == 10
    assert state.vehicles[["status", "struck"]][0].tolist() == [(2, 1), (2, 0)]

    state = arrange(scene, (0, -20, 0, 40), (-1.75, 0, math.pi / 2, 0))
    hold(scene, state)
    assert state.vehicles["status"][0].tolist() == [Status.WALL, Status.DRIVING]


def test_a_wreck_stays_as_an_obstacle_and_an_arrival_leaves():
    scene = Crossing(vehicles=2)
    state = arrange(scene, (-1.75, -20, math.pi / 2, 2), (-1.7, -10, math.pi, 2))
    hold(scene, state, ticks=40)
    assert state.vehicles["status"][0].tolist() == [Status.COLLISION, Status.WALL]

    state = arrange(scene, (-1.75, 5, math.pi / 2, 2), (-1.75, 11.9, math.pi / 2, 2))
    hold(scene, state, ticks=40)
    assert state.vehicles["status"][0].tolist() == [Status.GOAL, Status.GOAL]
    assert scene.named(scene.observe(state)[0, 0])["near1_present"] == 0


def test_the_return_is_progress_less_offset_plus_the_goal():
    scene = Crossing(vehicles=1)
    state = arrange(scene, (-0.75, 2.1, math.pi / 2, 2))
    assert hold(scene, state, ticks=80).item() == pytest.approx(0.1 * 10 - 0.05 * 5 + 1)


@pytest.mark.parametrize(
    ("options", "action", "status", "failed"),
    [
        ({}, (1, 1), Status.WALL, True),
        ({"fail_on": "collision"}, (1, 1), Status.WALL, False),
        ({"max_steps": 9}, (0, 0), Status.TIMEOUT, False),
        ({"max_steps": 9, "fail_on": ["timeout"]}, (0, 0), Status.TIMEOUT, True),
        ({"fail_if": lambda s: s.vehicles["speed"] < 0}, (-1, 0), Status.FAILED, True),
        ({"end_if": lambda s: s.steps == 7}, (0, 0), Status.ENDED, False),
    ],
)
def test_users_set_the_failures_and_ends(options, action, status, failed):
    scene = Crossing(vehicles=1, **options)
    state = start(scene)
    total = hold(scene, state, action, ticks=60).item()
    assert state.vehicles[["status", "failed"]].item() == (status, failed)
    assert (-6 < total < -4) == failed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lane_widht": 3}, "did you mean 'lane_width'"),
        ({"dt": math.nan}, "dt must be a finite number"),
        ({"max_speed": "2"}, "max_speed must be a finite number"),
        ({"vehicles": 2.5}, "vehicles must be a whole number"),
        ({"vehicles": 0}, "between 1 and 64"),
        ({"car_width": 4}, "less than lane_width"),
        ({"wheelbase": 5}, "must not exceed car_length"),
        ({"lane_width": 12}, "reach past the junction"),
        ({"fail_on": ["crash"]}, "unknown failure 'crash'"),
        ({"fail_on": None}, "unknown failure None"),
        ({"end_if": 3}, "end_if must be a function"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        make_scene("crossing", **options)


def test_a_condition_of_the_wrong_shape_is_named():
    scene = Crossing(fail_if=lambda state: state.vehicles["speed"])
    with pytest.raises(InputError, match="fail_if must return booleans"):
        hold(scene, start(scene))
