import math
from types import MappingProxyType

import numpy as np
import pytest

import closecall
from closecall import Cases, Crossing, Driver, Parameter, Simulator, Status, make_planner
from closecall.envs.physics.bicycle import place
from closecall.evaluation.storage.case_table import cases_of
from closecall.evaluation.storage.trajectories import record
from closecall.evaluation.verdicts.counterfactual import Judge


class Steady(Driver):
    """Holds its pedal and wheel. The pedal is its parameter."""

    parameters = MappingProxyType({"pedal": Parameter(-1, 1)})

    def __init__(self, wheel=0.0):
        self.wheel = wheel

    def memory(self, keys, variants):
        return np.zeros(len(keys), [("pedal", "f8")])

    def act(self, observations, memory):
        return np.column_stack([memory["pedal"], np.full(len(memory), self.wheel)])


def judged(other, *, safe="greedy-safe", trials=100, ego_speed=2.0, **options):
    """Judge an ego that rolls north from y = -15, with one more vehicle that rolls as given."""
    scene = Crossing(vehicles=2, **options)
    simulator = Simulator(scene, Steady(), Steady())
    state = simulator.start(Cases.grid(scene, 1, np.arange(1), 0))
    place(state.vehicles[0, 0], -1.75, -15.0, math.pi / 2, ego_speed)
    place(state.vehicles[0, 1], -1.75, *map(float, other))
    final = simulator.run(state)
    assert final.vehicles["status"][0, 0] == Status.COLLISION
    judge = Judge(simulator, make_planner(scene, safe), trials=trials)
    return judge.judge(judge.rewound(state, final.steps), final.steps)[0], final.steps[0]


PARKED = (0, math.pi / 2, 0)


def test_braking_in_time_is_planner_specific():
    verdict, crash = judged(PARKED)
    assert (verdict.kind, verdict.rewound_to) == ("planner_specific", crash - 20)
    assert verdict.theta["pedal"] < -0.49  # v² / 2d, with 4 m to stop in
    assert not verdict.short_rewind and verdict.escape.first == verdict.rewound_to


def test_the_safe_policy_makes_it_generic():
    verdict, _ = judged(PARKED, trials=0)
    assert (verdict.kind, verdict.theta, verdict.trials) == ("generic", None, 0)


def test_a_crash_that_nothing_escapes_is_unavoidable_and_rewinds_to_the_start():
    verdict, crash = judged((-9, -math.pi / 2, 2), trials=25)
    assert crash < 20
    assert (verdict.kind, verdict.trials, verdict.escape) == ("unavoidable", 25, None)
    assert verdict.short_rewind and verdict.rewound_to == 0


@pytest.mark.parametrize("fail_on", [("collision", "wall"), ("collision",)])
def test_swerving_into_a_wall_is_no_escape(fail_on):
    assert judged(PARKED, safe=Steady(1.0), trials=0, fail_on=fail_on)[0].kind == "unavoidable"


def test_putting_the_crash_off_past_the_step_limit_is_no_escape():
    oncoming = (0, -math.pi / 2, 1)
    _, crash = judged(oncoming, trials=0)
    verdict, _ = judged(oncoming, safe="brake", trials=0, max_steps=int(crash))
    assert verdict.kind == "unavoidable"
    assert judged(PARKED, safe="brake", trials=0, max_steps=53)[0].kind == "generic"


@pytest.fixture
def judge():
    scene = closecall.make_scene("crossing")
    simulator = Simulator(scene, make_planner(scene), closecall.make_traffic(scene))
    return Judge(simulator, make_planner(scene, "greedy-safe"), trials=40)


def test_rewinding_with_nothing_changed_gives_the_same_crash_bit_for_bit(run, judge):
    start = judge.simulator.start(cases_of(run.failures))
    rewound = judge.rewound(start, run.failures["steps"].to_numpy())
    assert len(start) > 5 and (run.failures["steps"].to_numpy() - rewound.steps == 20).all()
    assert judge.simulator.run(rewound) == judge.simulator.run(start)
    for whole, tail in zip(*(record(judge.simulator, s) for s in (start, rewound)), strict=True):
        assert whole.vehicles[-21:].tobytes() == tail.vehicles.tobytes()


def test_a_verdict_does_not_depend_on_the_batch(run, judge):
    for kind in run.failures["verdict"].unique():
        row = run.failures.filter(verdict=kind).tail(1)
        steps = row["steps"].to_numpy()
        (alone,) = judge.judge(judge.rewound(judge.simulator.start(cases_of(row)), steps), steps)
        assert (alone.kind, alone.trials) == (kind, row["trials"][0])
        assert (alone.theta or {}).get("d_idm") == row["theta_d_idm"][0]
        if alone.escape:
            stored = run.trajectory(row["case"][0], "escape")
            assert np.array_equal(stored["x"], alone.escape.vehicles["x"].ravel())


def test_greedy_safe_escapes_most_crashes_of_a_random_planner():
    scene = Crossing()
    simulator = Simulator(scene, make_planner(scene, "random"), closecall.make_traffic(scene))
    judge = Judge(simulator, make_planner(scene, "greedy-safe"))
    start = simulator.start(Cases.grid(scene, 50, np.arange(80), 0))
    final = simulator.run(start)
    failed = np.flatnonzero(final.vehicles["failed"][:, 0])
    rewound = judge.rewound(start.take(failed), final.steps[failed])
    safe, chance = (judge.escapes_with(d, rewound).mean() for d in (judge.safe, simulator.planner))
    assert safe > 0.6 > 0.3 > chance


def test_a_crash_of_others_does_not_cut_a_rerun_short():
    scene = Crossing(crash_ends_all=True)
    simulator = Simulator(scene, Steady(), Steady())
    state = simulator.start(Cases.grid(scene, 1, np.arange(1), 0))
    poses = (-1.75, -8, math.pi / 2, 2), (-1.75, 0, math.pi / 2, 0), (20, 0, math.pi / 2, 2)
    for car, pose in zip(state.vehicles[0], poses, strict=True):
        place(car, *map(float, pose))
    assert simulator.run(state).vehicles["status"][0, 0] == Status.ENDED  # car 2 hits a wall first
    assert not Judge(simulator, Steady()).escapes_with(Steady(), state)
