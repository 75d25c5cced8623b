"""The search over action sequences, the modes and the fix, each against something independent."""

from functools import cache

import numpy as np
import pytest

from closecall import Cases, run_campaign
from closecall.agents.making import make_safe_driver, make_simulator
from closecall.benchmarks.papers.hindsight import against_reachability
from closecall.evaluation.storage.case_table import cases_of
from closecall.evaluation.verdicts.counterfactual import Judge

pytestmark = pytest.mark.usefixtures("no_report")


@cache
def can_escape(position, speed, other, other_speed):
    """Eq. 12 of Wang et al. against a POV of constant speed, for every sequence of actions."""
    if position + speed * 0.5 >= 0:
        return abs(other - other_speed * position / speed) >= 6
    return speed == 0 or any(
        can_escape(
            position + speed / 2, max(0, speed + a / 2), other + other_speed / 2, other_speed
        )
        for a in range(-4, 3)
    )


def exactly(cars):
    vut, pov = cars[["position", "speed"]].tolist()
    return can_escape(*vut, *pov)


@pytest.fixture(scope="module")
def merge():
    simulator = make_simulator("merge-v0", "design-1", "level-0")
    start = simulator.start(Cases.grid(simulator.scene, 1, np.arange(1_500), 5))
    final = simulator.run(start)
    failed = np.flatnonzero(final.vehicles["failed"][:, 0])
    judge = Judge(simulator, make_safe_driver(simulator.scene), hindsight=12)
    return judge, start.take(failed), final.steps[failed]


def test_it_finds_the_escapes_that_exist_and_no_others(merge):
    judge, start, failed_at = merge
    exist = found = cases = 0
    for lead in range(1, 6):
        state = judge.simulator.run(start, until=failed_at - lead)
        truth = {row for row, cars in enumerate(state.vehicles) if exactly(cars)}
        ours = set(judge.hindsight_search.search(state, failed_at))
        assert ours <= truth
        exist, found, cases = exist + len(truth), found + len(ours), cases + len(state)
    assert found >= 0.99 * exist and 100 < exist < cases - 100


def test_the_benchmarks_exact_answer_is_the_closed_forms():
    simulator = make_simulator("merge-v0", "design-1", "level-0")
    start = simulator.start(Cases.grid(simulator.scene, 1, np.arange(300), 0))
    final = simulator.run(start)
    before = simulator.run(start, until=final.steps - 4).vehicles[final.vehicles["failed"][:, 0]]
    assert against_reachability("design-1", 4, 300, 0)[:2] == [
        len(before),
        sum(map(exactly, before)),
    ]


def test_the_last_moment_is_the_exact_one(tmp_path):
    run = run_campaign(
        "merge-v0", "design-1", "level-0", cases=400, rewind=1.5, out=tmp_path, fix_trials=0
    )
    simulator, last = make_simulator("merge-v0", "design-1", "level-0"), run.failures["last_escape"]
    start = simulator.start(cases_of(run.failures))
    assert (last < run.failures["rewound_to"]).any() and (last >= run.failures["rewound_to"]).any()
    for later, expected in ((0, True), (1, False)):
        state = simulator.run(start, until=last.to_numpy() + later)
        assert [exactly(cars) for cars in state.vehicles] == [expected] * len(start)


def test_what_it_finds_does_not_depend_on_the_batch():
    simulator = make_simulator("straight-road", "brake", "waypoints")
    judge = Judge(simulator, make_safe_driver(simulator.scene), hindsight=3)
    start = simulator.start(Cases.grid(simulator.scene, 1, np.arange(60), 0))
    final = simulator.run(start)
    failed = np.flatnonzero(final.vehicles["failed"][:, 0])
    state, ends = judge.rewound(start.take(failed), final.steps[failed]), final.steps[failed]
    plans = judge.hindsight_search.search(state, ends)
    row = max(plans, key=lambda row: len(np.unique(plans[row], axis=0)))
    assert len(np.unique(plans[row][~np.isnan(plans[row][:, 0])], axis=0)) > 1  # it was bred
    assert (
        judge.hindsight_search.search(state.take([row]), ends[[row]])[0].tobytes()
        == plans[row].tobytes()
    )
