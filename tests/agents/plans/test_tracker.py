"""`Control`, `Waypoints` and "no plan", against trajectories that the scenes themselves drove."""

from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import closecall
from closecall import Cases, Control, InputError, Pilot, Simulator, Waypoints, make_planner
from closecall.agents.making import make_simulator
from closecall.agents.user.driver import HELD
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.storage.trajectories import record


def drive(scene, planner, seconds=6.0, cases=1):
    """Return the ego's records in each case, and what its planner's outputs came to."""
    simulator = Simulator(scene, make_planner(scene, planner), closecall.make_traffic(scene))
    start = simulator.start(Cases.grid(scene, 1, np.arange(cases), 0))
    simulator = replace(simulator, scene=replace(scene, max_steps=round(seconds / scene.dt)))
    paths = [path.vehicles[:, 0] for path in record(simulator, start)]
    return paths, simulator.run(start).planner[HELD][:, 0]


def places(path):
    return np.column_stack([path["x"], path["y"]])


def ahead(ego, distances):
    return np.add([ego.x, ego.y], np.outer(distances, [np.cos(ego.heading), np.sin(ego.heading)]))


def tracking_error(scene, seed, stride, replan_every):
    """Drive with random controls, then follow what was driven. Return the worst miss."""
    rng = np.random.default_rng(seed)
    pedals, wheels = rng.uniform(-0.7, 0.7, (2, 20))

    def wander(seen):
        leg, speed = int(seen.world.time), seen.world.ego.speed
        full = scene.max_acceleration if pedals[leg] > 0 else -scene.min_acceleration
        sway = np.cos(2 * seen.world.time) * wheels[0]
        return Control(pedals[leg] * full, sway * min(0.5, 12 / max(speed, 1) ** 2))

    ((driven,), _) = drive(scene, wander)
    driven = driven[: max(len(driven) - 1, 2)]  # the last tick may be cut short
    times, points = np.arange(len(driven)) * scene.dt, places(driven)

    def follow(seen):
        later = np.flatnonzero(times > seen.world.time - 1e-9)[::stride]
        if len(later) > 2:
            return Waypoints((times[later] - seen.world.time).clip(0), points[later])
        return None

    follow.replan_every = replan_every
    (followed,), held = drive(scene, follow)
    count = min(len(driven) - stride, len(followed) - 1)
    apart = np.hypot(*(places(followed[:count]) - points[:count]).T)
    return apart.max(initial=0), held["infeasible_plans"][0]


@pytest.mark.parametrize(("seed", "gap", "replan_every"), [(0, 0, 0), (1, 0.5, 1), (2, 0.2, 60)])
def test_a_trajectory_that_was_driven_is_held_to_20_cm(scene_name, seed, gap, replan_every):
    scene = closecall.make_scene(scene_name)
    miss, infeasible = tracking_error(scene, seed, max(1, round(gap / scene.dt)), replan_every)
    assert miss < 0.2 and not infeasible


def test_a_control_is_in_si_units(scene_name):
    scene = closecall.make_scene(scene_name)
    ((path,), _) = drive(scene, lambda seen: Control(-1, 0.004), 2 * scene.dt)
    assert path["acceleration"][1] == pytest.approx(-min(1, path["speed"][0] / scene.dt))
    assert path["steering"][1] == pytest.approx(0.004 if scene.steers else 0)


@pytest.mark.parametrize("output", [Control(-100.0), None])
def test_braking_ends_at_a_halt(scene_name, output):
    scene = closecall.make_scene(scene_name)
    ((path,), _) = drive(scene, lambda seen: output, 10)
    expected = path["speed"][0] + scene.min_acceleration * scene.dt * np.arange(len(path))
    assert path["speed"][:-1] == pytest.approx(expected.clip(0)[:-1], abs=1e-4)


def test_with_no_plan_the_last_is_kept_and_then_the_ego_brakes():
    def once(seen):
        ego, times = seen.world.ego, np.array([0.5, 1.0, 1.5])
        return None if seen.world.time else Waypoints(times, ahead(ego, ego.speed * times))

    scene = closecall.Convoy()
    (path,), held = drive(scene, once, 2)
    assert path["acceleration"][1:16] == pytest.approx(0, abs=1e-3)
    assert path["acceleration"][16:] == pytest.approx(scene.min_acceleration)
    assert (held["plans"], held["no_plans"], held["infeasible_plans"]) == (1, 19, 0)


def test_braking_with_no_plan_turns_back_to_the_way_of_the_route():
    def veering(seen):
        return Control(0, 0.02) if seen.world.time < 0.5 else None

    (path,), _ = drive(closecall.Convoy(), veering, 2)
    assert path["heading"][5] > 0.03 and abs(path["heading"][-1]) < 0.003


TIMES = np.arange(1, 9) / 4


@pytest.mark.parametrize(
    ("distances", "sideways", "feasible"),
    [
        (lambda v: v * TIMES - 2 * TIMES**2, 0, True),
        (lambda v: v * TIMES, TIMES**2, True),
        (lambda v: v * TIMES + 3 * TIMES**2, 0, False),  # 6 m/s²
        (lambda v: 0 * TIMES, 0, False),  # a halt on the spot
        (lambda v: v * TIMES, 6 * TIMES**2, False),  # 12 m/s² across
        (lambda v: v * TIMES, 3.5, False),  # it starts in the next lane
        (lambda v: -TIMES, 0, False),
    ],
)
def test_an_infeasible_trajectory_is_counted_and_driven_within_limits(
    distances, sideways, feasible
):
    def planner(seen):
        ego = seen.world.ego
        left = np.outer(sideways + 0 * TIMES, [-np.sin(ego.heading), np.cos(ego.heading)])
        return Waypoints(TIMES, ahead(ego, distances(ego.speed)) + left)

    planner.replan_every = 60
    (path,), held = drive(closecall.Convoy(), planner, 1)
    assert held["infeasible_plans"] == (not feasible) and np.isfinite(places(path)).all()


class Slow:
    replan_every = 0.3

    def __init__(self):
        self.times = []

    def __call__(self, seen):
        self.times.append(seen.world.time)
        assert self.times == pytest.approx(0.3 * np.arange(len(self.times)))
        return Control(-0.1 * len(self.times))


def test_a_planner_that_replans_less_often_is_rewound_between_its_calls():
    scene = closecall.Convoy(max_steps=12)
    with Setup(scene, Slow) as setup:
        simulator = setup.simulator
        start = simulator.start(Cases.grid(scene, 1, np.arange(4), 0))
        final = simulator.run(start)
        assert simulator.run(simulator.run(start, until=np.arange(4, 8))) == final
    assert final.vehicles["acceleration"][:, 0] == pytest.approx(-0.4)
    assert not final.planner["fault"].any()


def slowing(world):
    return Waypoints(TIMES, ahead(world.ego, world.ego.speed * TIMES - TIMES**2))


@pytest.mark.parametrize(
    ("one", "many"),
    [
        (lambda seen: Control(-seen.speed / 8), lambda seen: Control(-seen.speed / 8)),
        (lambda seen: slowing(seen.world), lambda seen: list(map(slowing, seen.world))),
        (
            lambda seen: slowing(seen.world),
            lambda seen: Waypoints(TIMES, [slowing(world).points for world in seen.world]),
        ),
    ],
)
def test_a_batch_drives_as_its_rows_do(one, many):
    scene = closecall.Convoy()
    rows, batch = (drive(scene, each, 0.5, 3)[0] for each in (one, closecall.batched(many)))
    assert np.array_equal(rows, batch)


def test_a_pilot_follows_waypoints_in_an_environment():
    env = gym.make("closecall/Convoy-v0")
    pilot, (seen, _) = Pilot(env.unwrapped.scene, lambda seen: slowing(seen.world)), env.reset()
    env.step(pilot(seen, env))
    assert closecall.world_of(env).ego.acceleration == pytest.approx(-2, abs=1e-3)
    with pytest.raises(InputError, match=r"pilot\(observation, env\)"):
        Pilot(env.unwrapped.scene, lambda seen: Control(1))(seen)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (Control(float("nan")), "acceleration of a Control must be finite"),
        (Control(1, "left"), "steering of a Control must be numbers"),
        (Waypoints([], []), "return None"),
        (Waypoints(1.0, [0, 0]), "return None"),
        (Waypoints([1, 2], [[0, 0]]), r"must have shape \(2, 2\)"),
        (Waypoints([2, 1], [[0, 0], [1, 1]]), "and rise"),
        (Waypoints([-1, 1], [[0, 0], [1, 1]]), "from now"),
        (Waypoints([1], [[1e200, 0]]), "must lie within"),
    ],
)
def test_a_bad_output_is_named(output, message):
    with pytest.raises(InputError, match=message):
        drive(closecall.Convoy(), lambda seen: output)


def test_the_planner_in_the_docs_drives_every_scene(scene_name):
    root = Path(__file__).parents[3]
    code = (root / "examples/any_scene.py").read_text(encoding="utf-8").split('"""\n\n')[1]
    assert code in (root / "docs/your-planner.md").read_text(encoding="utf-8")
    simulator = make_simulator(scene_name, f"{root}/examples/any_scene.py:drive")
    final = simulator.run(simulator.start(Cases.grid(simulator.scene, 1, np.arange(2), 0)))
    egos, held = final.vehicles[:, 0], final.planner[HELD]
    arrived = egos["status"] == closecall.Status.GOAL
    assert arrived.any() or not simulator.scene.has_goal
    assert held["infeasible_plans"].sum() < 0.1 * held["plans"].sum()
