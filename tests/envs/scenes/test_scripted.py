"""Scripted scenarios: actors against closed forms, bad scripts, and a user's file end to end."""

import math
import pickle
import sys

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import closecall
from closecall import Actor, Cases, InputError, Status, scenario
from closecall.agents.making import make_simulator
from closecall.cli import main
from closecall.envs.maps import built_in
from closecall.envs.maps.storage import pack_map
from closecall.evaluation.storage.trajectories import record

MINE = """
import closecall
from closecall import Actor

@closecall.scenario("town.safetensors", seconds=12, ego_kmh=[30, 50], gap_m=[6, 12, 40])
def stepping_out(ego_kmh, gap_m):
    ego = Actor(lane="west in", s=60, speed=ego_kmh / 3.6)
    child = Actor("pedestrian", path=[(-60, -7.5), (-60, 0)])
    return ego, child.change_speed(2.0, within=gap_m)
"""


def ego(**more):
    return Actor(**{"lane": "right", "s": 10, "speed": 10} | more)


def played(*actors, road="straight", planner="hold-speed", seconds=8, goal=None, **options):
    """Return every tick of one episode, (ticks, actors)."""
    kind = scenario(road, seconds=seconds, goal=goal)(lambda: actors)
    simulator = make_simulator(kind(**{"settle_seconds": 1e3} | options), planner)
    cases = Cases.grid(simulator.scene, 1, np.arange(1), 0)
    return record(simulator, simulator.start(cases))[0].vehicles


@settings(max_examples=15)
@given(st.floats(0, 30), st.floats(0, 30), st.floats(0.5, 9), st.floats(0, 3))
def test_a_change_of_speed_is_exact_whenever_it_begins(first, last, rate, at):
    car = Actor(lane="left", speed=first).change_speed(last, rate, at=at)
    cars = played(ego(), car, seconds=4)[:, 1]
    time = 0.1 * np.arange(len(cars))
    changing, sign = (time - at).clip(0, abs(last - first) / rate), np.sign(last - first)
    gained = sign * rate * (changing**2 / 2 + changing * (time - at - changing))
    np.testing.assert_allclose(cars["x"], first * time + gained, atol=1e-9)
    np.testing.assert_allclose(cars["speed"], first + sign * rate * changing, atol=1e-9)


@pytest.mark.parametrize("turns", [True, False])
def test_a_shift_is_a_trapezoid_of_speed(turns):
    car = Actor(lane="left", s=200, speed=10, turns=turns).shift(-3.5, 1.0, 2.0, at=1.0)
    cars = played(ego(), car)[:, 1]
    np.testing.assert_allclose(cars["y"][[10, 15, 30, 45, 50, 80]], [7, 6.75, 5.25, 3.75, 3.5, 3.5])
    assert cars["heading"][30] == pytest.approx(-math.atan(0.1) * turns)
    assert cars["x"][80] == pytest.approx(280) and cars["lane"][0] != cars["lane"][80]


def test_triggers_by_distance_and_a_path_with_a_corner():
    near = Actor("pedestrian", path=[(60, -10), (60, -9), (0, -9)]).change_speed(1.0, within=26.1)
    far = Actor("cyclist", path=[(0, 20), (1, 20)], speed=5).change_speed(0.0, after=9.9)
    both = Actor(lane="left", s=10, speed=10).change_speed(0.0, at=2.0, within=50, after=1)
    cars = played(ego(), near, far, both)
    assert np.flatnonzero(cars["speed"][:, 1])[0] == 27  # the ego is 24 m short at step 26
    np.testing.assert_allclose([cars[-1, 1]["x"], cars[-1, 1]["y"]], [60 - 4.4, -9])
    assert cars[-1, 1]["heading"] == pytest.approx(math.pi)
    np.testing.assert_allclose(cars["x"][-1, 2:], [10, 30])


def test_actors_follow_lanes_and_an_ego_with_a_goal_arrives():
    turning = Actor(lane="east in", to="north out", s=140, speed=8)
    through = Actor(lane="south in", s=150, speed=12)
    start = Actor(lane="west in", s=100, speed=10)
    cars = played(
        start, turning, through, road="junction", planner="fsm", seconds=20, goal=("east out", 5)
    )
    assert cars[-1, 0]["status"] == Status.GOAL
    np.testing.assert_allclose(cars["x"][-1, 1:], 1.75, atol=1e-6)
    np.testing.assert_allclose(cars["heading"][-1, 1:], math.pi / 2, atol=1e-6)


def test_a_test_ends_once_it_has_played_out_and_not_before():
    leaving = Actor(lane="right", s=30, speed=12)
    assert len(played(ego(), leaving, settle_seconds=3)) == 31
    leaving.change_speed(0.0, 8.0, at=5.0)
    cars = played(ego(), leaving, seconds=20, settle_seconds=3)
    assert cars[-1, 0]["status"] == Status.COLLISION


def test_the_planner_sees_the_speed_limit_of_the_test():
    kind = scenario()(lambda: ego(speed_limit=12.0))
    env = gym.make("closecall/Ncap-v0", scene=kind)
    seen, _ = env.reset(seed=0)
    assert (
        env.unwrapped.scene.named(seen)["speed_limit"] == closecall.world_of(env).speed_limit == 12
    )
    assert played(ego(speed_limit=12.0), planner="rule-based")["speed"].max() <= 12


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (lambda v: None, "must return the ego"),
        (lambda v: [ego(lane="rigth")], "did you mean 'right'"),
        (lambda v: [ego(speed=v - 5)], r"\(v=.*\): speed must lie between"),
        (lambda v: [ego(s=1e4)], "the way from 'right' is 2500 m"),
        (lambda v: [ego().shift(1, 1)], "the first actor is the ego"),
        (lambda v: [ego(), Actor()], "either a lane or a path"),
        (lambda v: [ego(), Actor(path=[(0, 0), (0, 0)])], "repeats"),
        (lambda v: [ego(), Actor(path=[1, 2])], "2 to 6 points"),
        (lambda v: [ego(), Actor(lane="left", to="right")], "without a lane change"),
        (lambda v: [ego(), Actor("parked", lane=1).change_speed(1)], "never moves"),
        (lambda v: [ego(), Actor(lane=1).change_speed(0, -3)], "rate must lie between"),
        (lambda v: [ego(s=1 / 0)], "ZeroDivisionError"),
        (lambda w: [ego()], "does not fit its ranges"),
    ],
)
def test_a_bad_script_is_refused_at_once(script, cause):
    with pytest.raises(InputError, match=cause):
        closecall.make_scene(scenario(v=(0, 10))(script))


def test_bad_ranges_options_and_traffic_are_refused():
    for ranges in ((3, 1), 5, [], "abc", (0, math.nan)):
        with pytest.raises(InputError, match=r"v must|range of v"):
            scenario(v=ranges)(lambda v: ego())()
    with pytest.raises(InputError, match="takes a map first"):
        scenario(lambda: ego())
    with pytest.raises(InputError, match="pedestrians cannot be set"):
        closecall.make_scene("ncap", pedestrians=0.5)
    with pytest.raises(InputError, match="follow its script"):
        make_simulator("ncap", traffic="brake")


def test_a_users_file_is_tested_searched_replayed_and_exported(tmp_path, monkeypatch, no_report):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (folder := tmp_path / "mine").mkdir()
    (folder / "my.py").write_text(MINE)
    (folder / "town.safetensors").write_bytes(pack_map(built_in.junction()))
    quick = ["mine/my.py:stepping_out", "--planner", "hold-speed", "--hindsight", "0"]
    assert main(["test", *quick, "--out", "run"]) == 0
    assert main(["search", *quick, "--method", "uniform", "--budget", "8", "--out", "found"]) == 0
    run, scene = closecall.Run.load("run"), closecall.make_scene(quick[0])
    assert run.cases["gap_m"].to_list() == [6, 12, 40] * 2 and run.summary["failures"] > 0
    assert run.failures["reference_failed"].null_count() == 0

    (folder / "town.safetensors").unlink()  # the run has its own copy, and so has a pickle
    assert len(pickle.loads(pickle.dumps(scene)).road_map.lanes) == len(scene.road_map.lanes)
    assert main(["replay", "run"]) == main(["replay", "found"]) == 0
    assert main(["export", "run", "--format", "commonroad"]) == 0
