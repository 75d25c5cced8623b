"""What a planner sees through imperfect sensors, and what a run makes of its failures."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.path import Path as Outline

import closecall
from closecall import Cases, Control, InputError, Simulator
from closecall.agents.sensors import Sensors, detection
from closecall.envs.physics.geometry import corners
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.options import Options
from closecall.evaluation.report import sentences
from closecall.evaluation.verdicts.sensing import failure_causes

pytestmark = pytest.mark.usefixtures("no_report")

WORLDS = []


def shown(scene, ticks=8, cases=1, **sensors):
    """Return the worlds that a planner is shown, which brakes whatever it sees."""
    planner = closecall.make_planner(scene, lambda seen: WORLDS.append(seen.world) or Control(-1))
    simulator = Simulator(
        scene, Sensors(**sensors).around(scene, planner), closecall.make_traffic(scene)
    )
    WORLDS.clear()
    start = simulator.start(Cases.grid(scene, 1, np.arange(cases), 0))
    simulator.run(start, until=np.full(cases, ticks))
    return list(WORLDS)


def test_sight_is_that_of_points_sampled_along_each_ray():
    rng = np.random.default_rng(0)
    poses = rng.uniform([-15, -15, 0, 2, 1], [15, 15, 7, 12, 3], (40, 6, 5))
    x, y, heading, length, width = np.moveaxis(poses, 2, 0)
    boxes = np.stack([x, y, np.cos(heading), np.sin(heading), length, width], axis=2)
    ours, expected = detection.in_sight(boxes, np.ones((40, 6), bool), 0, 18.0), []
    for world in poses:
        outlines, eye = [corners(*pose) for pose in world], world[0, :2]
        for index in range(1, 6):
            walls = [Outline(each) for n, each in enumerate(outlines) if n not in (0, index)]
            points = [p for p in (world[index, :2], *outlines[index]) if np.hypot(*p - eye) <= 18]
            rays = (np.linspace(eye, point, 3000) for point in points)
            expected.append(any(not any(w.contains_points(r).any() for w in walls) for r in rays))
    assert ours[:, 1:].ravel().tolist() == expected and 0.2 < np.mean(expected) < 0.8


def test_noise_and_dropout_have_the_asked_sizes_and_spare_the_ego():
    scene = closecall.Convoy()
    truth = shown(scene, 4, 100)
    sensed = shown(scene, 4, 100, noise=0.5, speed_noise=2.0, dropout=0.25)
    assert [world.ego for world in sensed] == [world.ego for world in truth]
    pairs = zip(truth, sensed, strict=True)
    errors = [np.subtract(o[2:6], t.others[o.id - 1][2:6]) for t, s in pairs for o in s.others]
    assert len(errors) / (400 * 4) == pytest.approx(0.75, abs=0.03)
    assert np.std(errors, axis=0) == pytest.approx([0.5, 0.5, 0, 2], rel=0.07)
    assert np.mean(errors, axis=0) == pytest.approx(0, abs=0.15)


def test_late_detections_are_carried_forward():
    scene = closecall.Convoy()
    truth, late = shown(scene), shown(scene, latency=0.25)
    for now, world in enumerate(late):
        age = min(now, 3)
        for seen, then in zip(world.others, truth[now - age].others, strict=True):
            assert seen.speed == then.speed and world.ego == truth[now].ego
            assert seen.x == pytest.approx(then.x + then.speed * np.cos(then.heading) * age / 10)


def test_the_observation_hides_whom_the_world_hides(scene_name):
    scene, seen = closecall.make_scene(scene_name), []

    class Noting(closecall.Driver):
        def act(self, observations, memory):
            seen.append(observations.copy())
            return np.zeros((len(memory), len(scene.actions)), np.float32)

    for sensors in (Sensors(), Sensors(sensor_range=1e5), Sensors(dropout=1)):
        simulator = Simulator(scene, sensors.around(scene, Noting()))
        simulator.step(simulator.start(Cases.grid(scene, 1, np.arange(8), 0)))
    assert np.array_equal(seen[0], seen[1]) and not np.array_equal(seen[0], seen[2])


def test_a_case_is_the_same_alone_and_after_a_rewind():
    scene = closecall.make_scene("crossing", max_steps=30)
    sensors = Sensors(occlusion=True, noise=0.5, dropout=0.2, latency=0.3)
    planner = sensors.around(scene, closecall.make_planner(scene))
    simulator = Simulator(scene, planner, closecall.make_traffic(scene))
    start = simulator.start(Cases.grid(scene, 1, np.arange(5), 0))
    halfway = simulator.run(start.take([3]), until=np.array([11]))
    assert simulator.run(halfway) == simulator.run(start).take([3])


@pytest.mark.parametrize(
    ("panics", "cause"),
    [
        (lambda noisy, late: noisy, "sensing"),
        (lambda noisy, late: late, "latency"),
        (lambda noisy, late: noisy and late, "sensing_and_latency"),
        (lambda noisy, late: noisy or late, "sensing_and_latency"),
        (lambda noisy, late: True, "planning"),
    ],
)
def test_the_cause_is_what_the_planner_needs_to_fail(panics, cause):
    def planner(seen):
        if seen.world.time != 0.5:
            return Control(0)
        (other,) = seen.world.others  # which drives along y = 0, and has been braking
        return Control(-4 * panics(other.y != 0, other.acceleration == 0))

    scene = closecall.Merge(fail_if=lambda state: state.vehicles["acceleration"][:, 0] < -3)
    options = Options(noise=0.1, latency=1, timeout=0)
    with Setup(replace(scene, max_steps=2), planner, "brake", options=options) as setup:
        cases = Cases(np.full((1, scene.start_size), 0.5), np.zeros(1, int), np.zeros(1, "u8"))
        assert setup.simulator.run(setup.simulator.start(cases)).vehicles["failed"][0, 0]
        assert failure_causes(setup.judge, cases) == [cause]


def run_with(out, **sensors):
    planner = f"{Path(__file__).parents[3]}/examples/any_scene.py:drive"
    return closecall.run_campaign(
        "merge", planner, "random", cases=14, hindsight=0, out=out, **sensors
    )


def test_a_run_stores_causes_plans_and_detections_and_replays(tmp_path):
    run = run_with(tmp_path, sensor_range=4.0)
    summary = run.summary
    assert summary["failure_causes"]["sensing"] == summary["failures"] > 0
    assert summary["outputs"]["plans"] == run.cases["steps"].sum()
    assert "the cause was sensing in" in sentences.headline(run)
    assert not closecall.replay_run(run).having("differs")

    views = run.scan("planner_views").collect()
    assert 0 < (views["seen"].list.len() > 0).mean() < 1
    for case, step, plan, seen in views.rows():
        ego, other = run.trajectory(case).filter(step=step).to_dicts()
        assert plan[0] == pytest.approx(ego["x"] + ego["speed"] / 4, abs=0.5)
        assert seen in ([], pytest.approx([1, other["x"], other["y"], other["heading"]], abs=1e-3))
        assert bool(seen) <= (abs(other["x"] - ego["x"]) < 7)


@pytest.mark.parametrize(
    "bad", [{"sensor_range": 0}, {"dropout": 2}, {"latency": -1}, {"occlusion": "yes"}]
)
def test_a_bad_option_is_named(bad, tmp_path):
    with pytest.raises(InputError, match=next(iter(bad))):
        run_with(tmp_path, **bad)
