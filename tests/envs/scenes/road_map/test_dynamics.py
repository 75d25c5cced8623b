import numpy as np
import pytest

from closecall import Lane, Status
from closecall.envs.core.world import PARKED, PEDESTRIAN
from closecall.envs.maps.recording import Track
from closecall.envs.maps.road_map import Signal, StopLine
from closecall.evaluation.storage.trajectories import record

RED = Signal((("red", 30.0), ("green", 30.0)))


def alone(speed):
    return lambda stage, cars: stage.put(cars[:, 0], 10, 0, 0, speed)


def hold(simulator, state, pedal, wheel=0.0):
    """Keep the ego's controls to the end of its episode, and return the sum of its rewards."""
    actions, total = np.zeros((*state.vehicles.shape, 2), np.float32), 0.0
    actions[:, 0] = pedal, wheel
    while state.vehicles["status"][0, 0] == Status.DRIVING:
        total += simulator.scene.step(state, actions)[0, 0]
    return total


def test_arriving_returns_less_the_later_it_is_and_a_crash_less_than_standing(staged, street):
    for speed in (10.0, 2.5):
        simulator, state = staged([street], alone(speed))
        late = state.vehicles["trip"][0, 0] / speed / 90.0
        assert hold(simulator, state, 0.0) == pytest.approx(2.0 - late, abs=0.01)

    def blocked(stage, cars):
        alone(10.0)(stage, cars)
        stage.put(cars[:, 1], 185, 0, 0, kind=PARKED)

    simulator, state = staged([street], blocked)
    assert hold(simulator, state.copy(), -1.0) > 0 > -4 > hold(simulator, state, 0.0)
    assert state.vehicles[["status", "struck"]][0, 0].item() == (Status.COLLISION, 1)


def test_leaving_the_road_is_a_wall_but_the_oncoming_lane_is_road(staged, street):
    oncoming = Lane.from_centre([(200, 3.5), (0, 3.5)])
    for wheel, edge in ((0.02, 5.25), (-0.02, -1.75)):
        simulator, state = staged([street, oncoming], alone(5.0))
        hold(simulator, state, 0.0, wheel)
        assert state.vehicles["status"][0, 0] == Status.WALL
        assert 0 < abs(state.vehicles["y"][0, 0]) - abs(edge) < 0.5


@pytest.mark.parametrize("pedal", [0.0, -1.0])
def test_the_tyres_give_no_more_than_their_grip(staged, street, pedal):
    simulator, state = staged([street], alone(30.0))
    simulator.scene.step(state, np.full((1, 3, 2), (pedal, 1.0), np.float32))
    ego = state.vehicles[0, 0]
    sideways = ego["speed"] * ego["heading"] / simulator.scene.dt
    assert np.hypot(sideways, ego["acceleration"]) == pytest.approx(9.0, rel=0.02)


@pytest.mark.parametrize(("height", "end"), [(0.0, Status.COLLISION), (6.0, Status.GOAL)])
def test_a_bridge_does_not_collide_with_the_road_beneath(staged, street, height, end):
    def cast(stage, cars):
        alone(10.0)(stage, cars)
        stage.put(cars[:, 1], 60, -50, np.pi / 2, 10.0)

    across = Lane.from_centre([(60, -100), (60, 100)], height=height)
    simulator, state = staged([street, across], cast, None, None)
    assert simulator.run(state).vehicles["status"][0, 0] == end


def test_red_lights_and_speeding_are_counted_and_the_planner_does_neither(staged, street):
    rules = {"lines": [StopLine(0, 100.0, "signal", 0)], "lights": [RED]}
    simulator, state = staged([street], alone(20.0), None, **rules)
    counts = simulator.scene.measures(final := simulator.run(state))
    assert counts["red_lights"] == 1
    assert counts["speeding_seconds"] == pytest.approx(final.steps * 0.1, abs=0.01)

    simulator, state = staged([street], alone(13.0), **rules)
    waiting = simulator.run(state, until=np.array([290])).vehicles[0, 0]
    assert waiting["speed"] == 0 and 98 < waiting["x"] + waiting["length"] / 2 < 100
    counts = simulator.scene.measures(final := simulator.run(state))
    assert (final.vehicles["status"][0, 0], counts["red_lights"]) == (Status.GOAL, 0)
    assert counts["speeding_seconds"] == 0


def test_the_planner_halts_at_a_stop_sign_and_goes_on(staged, street):
    simulator, state = staged([street], alone(13.0), lines=[StopLine(0, 100.0, "stop")])
    ego = record(simulator, state)[0].vehicles[:, 0]
    assert ego["speed"].min() < 0.3 and 94 < ego["x"][ego["speed"].argmin()] < 98
    assert ego["status"][-1] == Status.GOAL


def test_a_crash_of_others_ends_nothing_and_their_wrecks_go(staged, street):
    def cast(stage, cars):
        alone(5.0)(stage, cars)
        stage.put(cars[:, 1], 100, 0, 0, 30.0)
        stage.put(cars[:, 2], 108, 0, 0, 0.0)

    simulator, state = staged([street], cast)
    cars = simulator.run(state).vehicles[0]
    assert cars["status"].tolist() == [Status.GOAL, Status.COLLISION, Status.COLLISION]
    assert not cars["present"].any()


def track(start, end, seconds, kind="car", size=(4.5, 1.8), begins=0.0):
    (dx, dy), times = np.subtract(end, start), np.array([begins, begins + seconds])
    motion = np.full(2, np.arctan2(dy, dx)), np.full(2, np.hypot(dx, dy) / seconds)
    return Track("1", kind, *size, times, np.array([start, end], float), *motion)


@pytest.mark.parametrize(("ego_speed", "leaves"), [(12.0, False), (2.0, True)])
def test_a_track_is_kept_exactly_until_the_ego_is_in_its_way(staged, street, ego_speed, leaves):
    def cast(stage, cars):
        stage.put(cars[:, 0], 50, 0, 0, ego_speed)
        stage.follow(cars[:, 1], 0)

    simulator, state = staged([street], cast, None, tracks=(track((5, 0.2), (125, 0.2), 12),))
    cars = record(simulator, state)[0].vehicles[:100]
    on_track = np.abs(cars["x"][:, 1] - (5 + np.arange(100))) < 1e-9
    assert on_track[:25].all() and on_track.all() != leaves
    assert (cars["status"] != Status.COLLISION).all()


def test_a_scripted_pedestrian_appears_on_time_and_does_not_react(staged, street):
    def cast(stage, cars):
        alone(10.0)(stage, cars)
        stage.follow(cars[:, 1], 0, reacts=False)

    walk = track((62, -4), (62, 4), 4, "pedestrian", (0.5, 0.5), begins=3.0)
    cars = record(*staged([street], cast, None, tracks=(walk,)))[0].vehicles
    assert cars["present"][:, 1].argmax() == 30 and cars["kind"][0, 1] == PEDESTRIAN
    assert (len(cars), cars["status"][-1, 0]) == (51, Status.COLLISION)
    assert (
        record(*staged([street], cast, tracks=(walk,)))[0].vehicles["status"][-1, 0] == Status.GOAL
    )
