"""The promises of -v1, checked on recorded poses by geometry that the simulator does not share."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from closecall import Cases, Graph, Simulator, batched, make_scene, make_traffic
from closecall.agents.catalog import traffic_names
from closecall.agents.making import make_simulator
from closecall.benchmarks.verdicts.audit import off_road, overlaps
from closecall.envs.core.state import Status
from closecall.envs.jit.rng import stream
from closecall.evaluation.scenes.lane_graph.corner_cases import explain
from closecall.evaluation.storage.trajectories import record

NAMES = ("crossing", "right-turn", "merge", "straight-road", "convoy", "lane-graph")
CRASHES = (Status.COLLISION, Status.WALL)


def begin(scene, planner=None, traffic=None, cases=100):
    simulator = make_simulator(scene, planner, traffic)
    keys = stream(5, "physical", np.arange(cases))
    return simulator, simulator.start(Cases.draw(simulator.scene, simulator.variants, keys))


def ends(*given, **more):
    simulator, start = begin(*given, **more)
    return simulator.run(start).vehicles["status"]


def with_halfway_poses(vehicles):
    halfway = vehicles[1:].copy()
    for name in ("x", "y", "heading"):
        halfway[name] = (vehicles[name][1:] + vehicles[name][:-1]) / 2
    return np.concatenate([vehicles, halfway])


def faults_of_passes(scene, planner, traffic, cases):
    """Count the episodes that are no crash, and their poses on another body and off the road."""
    simulator, start = begin(scene, planner, traffic, cases)
    paths = [path.vehicles for path in record(simulator, start)]
    passes = [with_halfway_poses(own) for own in paths if own["status"][-1, 0] not in CRASHES]
    if not passes:
        return np.zeros(3, int)
    poses = np.concatenate(passes)
    return np.array(
        [len(passes), overlaps(poses).sum(), off_road(simulator.scene, poses[:, 0]).sum()]
    )


@batched
def verge(seen):
    """Full throttle beside the road."""
    heading = np.clip(0.06 * (-seen.scene.lanes * 1.75 - 1.4 - seen.y), -0.25, 0.25)
    return np.column_stack([np.ones(len(seen)), np.clip(8 * (heading - seen.heading), -1, 1)])


@pytest.mark.parametrize("name", NAMES)
def test_no_pass_overlaps_a_body_or_leaves_the_road(name):
    traffic = traffic_names(make_scene(name))[1]
    planners = None, "random", "flat-out", "weaver"
    passes, *faults = sum(faults_of_passes(name, planner, traffic, 30) for planner in planners)
    assert passes > 20 and faults == [0, 0]


def test_that_check_finds_the_papers_shortcuts():
    assert faults_of_passes("lane-graph-v0", None, "adversary", 60)[1] > 0
    assert faults_of_passes("convoy-v0", verge, None, 3)[2] > 0


@pytest.mark.parametrize("name", NAMES)
def test_the_default_planner_arrives_and_ordinary_traffic_does_not_crash(name):
    status = ends(name, None, traffic_names(make_scene(name))[0], 300)
    assert not np.isin(status, CRASHES).any()
    assert (status[:, 0] == Status.GOAL).mean() > 0.95


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in NAMES),
        ("crossing", {"max_speed": 6}),
        ("right-turn", {"max_speed": 15, "vehicles": 6}),
    ],
)
def test_no_start_is_lost_or_won_already(name, options):
    """Braking at once ends in neither a crash nor the goal, and ordinary traffic goes unharmed."""
    scene = make_scene(name, **options)
    simulator, start = begin(scene, "brake", traffic_names(scene)[0], 200)
    assert not overlaps(start.vehicles).any() and not off_road(scene, start.vehicles[:, 0]).any()
    status = simulator.run(start).vehicles["status"]
    assert (status[:, 0] == Status.TIMEOUT).all() and not np.isin(status, CRASHES).any()


def test_the_adversary_cannot_hit_an_ego_before_it_can_react():
    simulator, start = begin("lane-graph", "brake", "adversary", 1_000)
    early = simulator.run(start, until=np.full(len(start), 3))
    assert (early.vehicles["status"][:, 0] == Status.DRIVING).all()


@pytest.mark.parametrize(
    ("name", "traffic"),
    [("straight-road", "waypoints"), ("convoy", "waypoints"), ("lane-graph", "adversary")],
)
def test_a_crash_of_others_does_not_end_the_test(name, traffic):
    status = ends(name, None, traffic, 60)
    others = (status[:, 1:] == Status.COLLISION).any(axis=1)
    assert (status[others, 0] == Status.GOAL).any() and (status[:, 0] != Status.ENDED).all()


@cache
def returns(name, planner, traffic):
    """Return each episode's return, undiscounted and at 0.99 a step, and how it ended."""
    simulator, state = begin(name, planner, traffic, 100)
    totals = np.zeros((2, len(state)))
    for step in range(simulator.scene.max_steps):
        totals += np.outer([1, 0.99**step], simulator.step(state)[:, 0])
    return totals, state.vehicles["status"][:, 0]


@pytest.mark.parametrize("name", NAMES)
def test_a_crash_returns_less_than_any_safe_stop(name):
    nominal, adversarial = traffic_names(make_scene(name))
    stops, _ = returns(name, "brake", nominal)
    runs = [returns(name, planner, adversarial) for planner in ("flat-out", "weaver", "random")]
    crashes = np.hstack([totals[:, np.isin(status, CRASHES)] for totals, status in runs])
    assert crashes.size and (crashes.max(axis=1) < stops.min(axis=1)).all()


@pytest.mark.parametrize("name", [name for name in NAMES if name != "merge"])
def test_nor_does_the_best_crash_imaginable(name):
    """It gains all the progress at top speed from the first tick on, and crashes on the last."""
    scene = make_scene(name)
    _, start = begin(name)
    routes = scene.routes(start.vehicles[:, 0], 0)
    ego = np.column_stack([start.vehicles[axis][:, 0] for axis in "xy"])
    to_go = 1.1 * np.hypot(*(routes[:, -1] - ego).T).max()
    metres = np.diff((np.arange(scene.max_steps + 1) * scene.max_speed * scene.dt).clip(0, to_go))
    rewards = scene.progress_reward * metres
    rewards[-1] -= scene.failure_penalty
    best = np.array([rewards.sum(), rewards @ 0.99 ** np.arange(scene.max_steps)])
    assert (best < returns(name, "brake", traffic_names(scene)[0])[0].min(axis=1)).all()


@pytest.mark.parametrize("name", ["straight-road", "convoy"])
def test_the_verge_is_a_crash_and_the_limit_binds_only_the_ego(name):
    assert (ends(name, verge, None, 20)[:, 0] == Status.WALL).all()
    simulator, start = begin(name, "flat-out", "waypoints", 40)
    cars = np.concatenate([path.vehicles for path in record(simulator, start)])
    assert cars["speed"][:, 0].max() == 15 == simulator.scene.speed_limits(cars[:1, 0])[0]
    assert cars["speed"][:, 1].max() > 18 and (cars["status"] != Status.WALL).all()


def test_the_merge_is_smooth_and_goes_on_for_2_s_after_the_lane_change():
    simulator, start = begin("merge", "yielding", "level-0", 30)
    dt = simulator.scene.dt
    for path in record(simulator, start):
        ego = path.vehicles[:, 0]
        steps = np.diff(ego["x"] + 1j * ego["y"])
        mean = {name: (ego[name][1:] + ego[name][:-1]) / 2 for name in ("speed", "heading")}
        np.testing.assert_allclose(np.abs(steps), mean["speed"] * dt, rtol=2e-3)
        np.testing.assert_allclose(np.angle(steps), mean["heading"], atol=4e-3)
        assert ego["y"][0] == -4 and ((ego["y"] == 0).sum() - 1) * dt == 2
        front_left = ego["y"] + 0.95 * np.cos(ego["heading"]) + 2.5 * np.sin(ego["heading"])
        assert (front_left[ego["x"] < 0] < -2).all()


def test_the_highways_driver_brakes_for_a_car_in_its_lane_and_not_for_one_on_the_ramp():
    scene = make_scene("merge", vut_position=-20, vut_speed=10, pov_min_speed=35, pov_max_speed=35)
    simulator = Simulator(scene, None, make_traffic(scene, "level-0"))
    state = simulator.start(Cases(np.full((2, 4), 0.5), np.zeros(2, int), np.zeros(2, np.uint64)))
    actions = np.zeros((2, 2, 1), np.float32)
    for _ in range(scene.max_steps):
        actions[:, 0, 0] = -1.0 * (state.vehicles["x"][:, 0] > (15, -30))
        simulator.act(state, scene.observe(state), actions)
        scene.step(state, actions)
    (in_lane, behind), (on_ramp, gone) = state.vehicles
    assert in_lane["y"] > -1.5 and 5 < in_lane["x"] - behind["x"] < 15 and behind["speed"] == 0
    assert on_ramp["x"] < 0 and gone["status"] == Status.GOAL and gone["effort"] == 0


def test_a_merge_that_looks_at_nobody_crashes_and_the_band_holds_just_the_crashes():
    simulator, start = begin("merge", "level-0", "level-0", 500)
    final, band = simulator.run(start), simulator.scene.failure_band
    gaps, crashed = simulator.scene.measures(final)["gap"], final.vehicles["failed"][:, 0]
    assert 0.02 < crashed.mean() < 0.2
    np.testing.assert_array_equal((band.low < gaps) & (gaps < band.high), crashed)


@pytest.mark.parametrize("name", NAMES)
def test_versions_share_their_class_and_spaces(name):
    old, new = make_scene(f"{name}-v0"), make_scene(name)
    assert (old.version, new.version) == (0, 1) and old == type(new)()
    assert old.observation_space() == new.observation_space()
    assert old.action_space() == new.action_space()


def test_an_explanation_is_of_the_egos_collision_or_else_of_the_first():
    simulator = make_simulator("lane-graph", None, "adversary")
    cases = Cases.draw(simulator.scene, 1, stream(5, "physical", np.arange(20)))
    final = simulator.run(simulator.start(cases))
    hit = final.vehicles["status"] == Status.COLLISION
    rows = np.flatnonzero(hit.any(axis=1))
    assert 0 < hit[rows, 0].sum() < len(rows)
    for row, story in zip(rows, explain(simulator, cases.take(rows), rows).to_dicts(), strict=True):
        parties = [party["vehicle"] for party in story["parties"]]
        assert story["bodies_touched"] and hit[row, parties].all() and (0 in parties) == hit[row, 0]


def test_recorded_starts_are_made_fair():
    graph = Graph.load()
    node, at_exit = (int(pick(graph.distances.min(axis=0) > 80)) for pick in (np.argmax, np.argmin))
    ahead = graph.plan(node, int(graph.distances[:, node].argmin()), np.random.default_rng(0))[3]

    def start(*vehicles):
        return [(place, 0, speed, 0, 4.5, 1.8, -1) for place, speed in vehicles]

    recorded = start((node, 15), (node, 5), (ahead, 0)), start((at_exit, 9), (-1, 0), (-1, 0))
    scene = make_scene("lane-graph", graph=replace(graph, starts=np.array(recorded, float)))
    simulator, state = begin(scene, "brake", "brake", 8)
    assert (state.vehicles["present"][:, :3] == [True, False, True]).all()
    assert (simulator.run(state).vehicles["status"][:, 0] == Status.TIMEOUT).all()
