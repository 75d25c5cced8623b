import pickle
from itertools import combinations

import gymnasium
import numpy as np
import pytest

from closecall import Cases, InputError, Status, make_scene
from closecall.agents.making import make_simulator
from closecall.envs.core.world import KINDS
from closecall.envs.maps import polylines
from closecall.envs.physics.collision import sweep, touched
from closecall.envs.rendering import LIGHTS

ROADS = ["junction", "roundabout", "motorway", "map"]


def begin(name, count, planner=None, traffic="rules", **options):
    simulator = make_simulator(make_scene(name, **options), planner, traffic)
    return simulator, simulator.start(Cases.grid(simulator.scene, 1, np.arange(count), 5))


@pytest.mark.parametrize("name", ROADS)
def test_no_start_is_lost_or_won_before_the_ego_can_act(name):
    simulator, state = begin(name, 200, None, "erring", mistake_rate=0.5)
    assert (state.vehicles["present"].sum(axis=1) == 20).all()
    early = simulator.run(state, until=np.full(200, 12)).vehicles
    assert not np.isin(early["status"], (Status.COLLISION, Status.WALL)).any()
    assert (early["status"][:, 0] == Status.DRIVING).all()


def test_every_kind_turns_up_and_their_number_varies_under_one_observation():
    simulator, state = begin("junction", 200, vehicles=30, min_vehicles=3)
    cars = state.vehicles
    assert set(cars["kind"][cars["present"]]) == set(range(len(KINDS)))
    assert set(cars["present"].sum(axis=1)) == set(range(3, 31))
    assert simulator.scene.observation_space() == make_scene("motorway").observation_space()


@pytest.mark.parametrize("name", ROADS)
def test_the_ego_alone_is_observed_as_among_all(name):
    simulator, state = begin(name, 20, None, "erring")
    for _ in range(12):
        state = simulator.run(state, until=state.steps + 15)
        alone = simulator.observe(state)
        assert alone.shape[1] == 1 and (alone[:, 0] == simulator.scene.observe(state)[:, 0]).all()


def test_contacts_and_the_nearest_others_are_those_of_brute_force():
    simulator, state = begin("junction", 4, "random", "random", vehicles=24, wreck_seconds=1e6)
    crashes = 0
    for _ in range(40):
        before = state.vehicles.copy()
        simulator.step(state)
        for old, cars in zip(before, state.vehicles, strict=True):
            close = np.hypot(*(cars[at] - cars[at][:, None] for at in "xy")) < 12
            hit = {
                user
                for a, b in combinations(np.flatnonzero(cars["present"]), 2)
                if close[a, b] and min(cars["kind"][[a, b]]) < 4
                if touched(sweep(cars[a]), sweep(cars[b]))
                for user in (a, b)
                if old["status"][user] == Status.DRIVING and cars["status"][user] != Status.WALL
            }
            fresh = (cars["status"] == Status.COLLISION) & (old["status"] == Status.DRIVING)
            assert hit == set(np.flatnonzero(fresh))
            crashes += len(hit)
    assert crashes > 5
    seen, cars = simulator.scene.named(simulator.scene.observe(state)[0, 0]), state.vehicles[0]
    apart = np.hypot(cars["x"] - cars["x"][0], cars["y"] - cars["y"][0])[cars["present"]]
    listed = [np.hypot(seen[f"other_{n}_ahead"], seen[f"other_{n}_left"]) for n in range(6)]
    assert listed == pytest.approx(np.sort(apart)[1:7], abs=1e-3)


@pytest.mark.parametrize("name", ROADS)
def test_a_route_leads_from_the_ego_to_where_it_arrives(name):
    simulator, state = begin(name, 12, vehicles=1)
    lines = simulator.scene.routes(state.vehicles[:, 0], 0)
    for line, start, end in zip(lines, state.vehicles, simulator.run(state).vehicles, strict=True):
        assert polylines.project(line, (start["x"][0], start["y"][0]))[1] < 0.05
        assert np.hypot(*np.diff(line, axis=0).T).max() < 2.5
        assert np.hypot(*(line[-1] - (end["x"][0], end["y"][0]))) < 8.5  # any lane abreast will do


def test_a_frame_shows_the_lights():
    env = gymnasium.make("closecall/Junction-v0", signals=True, render_mode="rgb_array")
    env.reset(seed=1)
    for _ in range(40):
        env.step(np.zeros(2, np.float32))
    assert (env.render() == tuple(bytes.fromhex(LIGHTS["red"][1:]))).all(axis=2).any()


def test_a_scene_travels_without_its_tables():
    scene = make_scene("roundabout", vehicles=7)
    assert len(scene.packed) > 50_000 > len(payload := pickle.dumps(scene))
    assert (pickle.loads(payload).packed == scene.packed).all()


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("junction", {"trucks": 0.9}, "add up to"),
        ("junction", {"min_vehicles": 21}, "min_vehicles"),
        ("junction", {"min_vehicles": 9, "max_vehicles": 8}, "min_vehicles"),
        ("nowhere.xodr", {}, "nowhere.xodr"),
        ("map", {"map": 3}, "name of a file"),
        ("scene.py", {}, "scene.py:Class"),
    ],
)
def test_bad_options_are_named(name, options, cause):
    with pytest.raises(InputError, match=cause):
        make_scene(name, **options)
