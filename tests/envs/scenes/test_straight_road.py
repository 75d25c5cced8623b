import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from closecall import Cases, Convoy, Evasive, Simulator, Status, StraightRoad, make_traffic
from closecall.agents.straight_road import drivers as drivers
from closecall.agents.straight_road.drivers import ACCELERATE, BRAKE, CRUISE, LEFT, RIGHT
from closecall.envs.physics.bicycle import place
from closecall.envs.physics.geometry import box, gap
from closecall.envs.scenes.straight_road.observation import SENSORS, segment
from closecall.evaluation.storage.trajectories import record

SCENE = StraightRoad()


def arrange(*poses, scene=SCENE):
    """Agents at (x, y, speed) keep their line and speed. The ego is at x = 50 in its lane."""
    simulator = Simulator(scene, Evasive(scene), make_traffic(scene))
    state = simulator.start(Cases.grid(scene, 1, np.arange(1), 0))
    place(state.vehicles[0, 0], 50.0, scene.ego_lane, 0.0, 15.0)
    for car, (x, y, speed) in zip(
        state.vehicles[0, 1:], [*poses, *[(400, 0, 0)] * 4], strict=False
    ):
        place(car, float(x), float(y), 0.0, float(speed))
        car["script"] = -100, y, 0, speed
    return simulator, state


@pytest.mark.parametrize("scene", [SCENE, Convoy()])
def test_starts_lie_in_the_papers_ranges_and_apart(scene):
    cars = scene.reset(Cases.grid(scene, 1, np.arange(1_500), 0).starts)
    for world in cars:
        assert all(gap(box(a), box(b)) > 0 for n, a in enumerate(world) for b in world[:n])
    found = [
        [(cars[k][:, n].min(), cars[k][:, n].max()) for k in ("x", "y", "speed")] for n in (0, 1, 2)
    ]
    expected = {
        "straight-road": [
            [(30, 50), (-1.75, 1.75), (10, 15)],
            [(0, 25), (-3.5, 3.5), (0, 15)],
            [(10, 20), (-3.5, 3.5), (0, 15)],
        ],
        "convoy": [
            [(30, 30), (-5.25, -5.25), (15, 15)],
            [(30, 30), (1.25, 6), (5, 15)],
            [(40, 40), (-2.25, -1.75), (15, 15)],
        ],
    }
    np.testing.assert_allclose(found, expected[scene.name], atol=0.1)


@given(st.floats(0, 250), st.floats(-4.35, 4.35), st.floats(-0.39, 0.39))
def test_a_segment_stays_in_the_space_and_keeps_its_length(x, y, heading):
    poses = np.array(segment(x, y, heading, SCENE.rules[0]))
    assert (np.abs(poses[:, 1]) <= 4.35 + 1e-9).all() and (poses[:, 0] <= 250 + 1e-9).all()
    length = np.linalg.norm(np.diff(poses[:, :2], axis=0), axis=1).sum()
    assert length == pytest.approx(20) or x > 230


def test_a_segment_breaks_at_the_boundary():
    poses = segment(100.0, 1.35, math.atan2(3, 4), SCENE.rules[0])
    np.testing.assert_allclose(poses[1:], [(104, 4.35, 0), (119, 4.35, 0)], atol=1e-9)


@pytest.mark.parametrize(
    ("scene", "dx", "dy", "sensors"),
    [
        (SCENE, 60, 0, {"front"}),
        (SCENE, 66, 0, set()),
        (SCENE, 0, 7, {"left"}),
        (SCENE, -9, -3.5, {"rear_right"}),
        (SCENE, -16, 3.5, set()),
        (SCENE, 14, 3.5, {"front"}),
        (Convoy(), 12, 3.5, set()),
        (Convoy(), 60, 0, set()),
        (Convoy(), 0, 7, set()),
        (Convoy(), 0, 3.5, {"left"}),
    ],
)
def test_the_ego_knows_only_what_its_sensors_see(scene, dx, dy, sensors):
    _, state = arrange((50 + dx, scene.ego_lane + dy, 15), scene=scene)
    seen = scene.named(scene.observe(state)[0, 0])
    assert {name for name in SENSORS if seen[f"near1_{name}"]} == sensors
    assert (seen["near1_x"], seen["near1_y"]) == ((dx, dy) if sensors else (0, 0))


def test_an_agent_reaches_its_waypoint_within_a_cars_limits():
    simulator, state = arrange((0, -3.5, 10))
    state.vehicles["script"][0, 1] = 60, 3, 0, 12
    cars = record(simulator, state)[0].vehicles[:, 1]
    there = cars[np.abs(cars["x"] - 60).argmin()]
    assert (there["y"], there["heading"], there["speed"]) == pytest.approx((3, 0, 12), abs=0.3)

    starts = simulator.start(Cases.grid(SCENE, 1, np.arange(50), 0))
    for path in record(simulator, starts):
        cars = path.vehicles[:, 1:]
        sideways = (cars["heading"] - cars["last_heading"]) / 0.1 * cars["speed"]
        assert np.abs(sideways).max() < 8 and cars["acceleration"].min() > -8.001
        assert cars["acceleration"].max() < 3.001


@pytest.mark.parametrize(
    ("worst", "risky", "occupied", "response"),
    [
        ("FRONT", "", "", (BRAKE, LEFT)),
        ("FRONT", "", "REAR_LEFT", (BRAKE, RIGHT)),
        ("FRONT", "", "REAR_LEFT REAR_RIGHT", (BRAKE, 0)),
        ("FRONT_LEFT", "", "", (BRAKE, RIGHT)),
        ("FRONT_RIGHT", "", "REAR_LEFT", (BRAKE, 0)),
        ("REAR_LEFT", "", "", (ACCELERATE, RIGHT)),
        ("REAR_RIGHT", "", "FRONT_LEFT", (ACCELERATE, 0)),
        ("REAR_RIGHT", "FRONT_LEFT", "FRONT_LEFT", (BRAKE, LEFT)),
        ("REAR_LEFT", "", "FRONT REAR_RIGHT", (BRAKE, 0)),
    ],
)
def test_the_modes_follow_the_papers_rules(worst, risky, occupied, response):
    bits = (
        sum(getattr(drivers, name) for name in names.split()) for names in (worst, risky, occupied)
    )
    assert drivers.respond(*bits) == response


def test_the_ego_evades_a_slow_vehicle_and_its_mode_is_in_the_snapshot():
    simulator, state = arrange((80, 0, 5))
    evading = simulator.run(state, until=np.array([8]))
    assert evading.planner[["mode", "side"]].item() == (BRAKE, LEFT)
    final = simulator.run(evading)
    assert final == simulator.run(state) and not final.vehicles["failed"][0, 0]
    evading.planner["mode"], evading.planner["side"] = CRUISE, 0
    assert simulator.run(evading).vehicles.tobytes() != final.vehicles.tobytes()


def test_stanley_brings_the_ego_to_its_lane_and_the_goal():
    simulator, state = arrange((0, 3.5, 0))
    place(state.vehicles[0, 0], 30.0, 1.75, math.pi / 8, 10.0)
    ego = simulator.run(state).vehicles[0, 0]
    assert ego["status"] == Status.GOAL and (ego["y"], ego["speed"]) == pytest.approx(
        (0, 15), abs=0.01
    )


def test_a_crash_of_others_ends_the_episode_and_is_no_failure():
    simulator, state = arrange((0, 3.5, 20), (15, 3.5, 0))
    final = simulator.run(state).vehicles[0]
    assert final[["status", "failed"]].tolist() == [(Status.ENDED, False), (2, True), (2, True)]
