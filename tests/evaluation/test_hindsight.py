"""The search over action sequences, the modes and the fix, each against something independent."""

import math
from functools import cache

import numpy as np
import polars as pl
import pytest

import closecall
from closecall import Cases, Crossing, run_campaign
from closecall.agents.making import make_safe_driver, make_simulator
from closecall.benchmarks.hindsight import against_reachability
from closecall.envs.bicycle import place
from closecall.evaluation.counterfactual import Judge
from closecall.evaluation.modes import MOST, OTHER, mode_of, summarise
from closecall.evaluation.outcomes import cases_of
from closecall.evaluation.search import METHODS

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
    simulator = make_simulator("merge", "design-1", "level-0")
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
        ours = set(judge.seer.search(state, failed_at))
        assert ours <= truth
        exist, found, cases = exist + len(truth), found + len(ours), cases + len(state)
    assert found >= 0.99 * exist and 100 < exist < cases - 100


def test_the_benchmarks_exact_answer_is_the_closed_forms():
    simulator = make_simulator("merge", "design-1", "level-0")
    start = simulator.start(Cases.grid(simulator.scene, 1, np.arange(300), 0))
    final = simulator.run(start)
    before = simulator.run(start, until=final.steps - 4).vehicles[final.vehicles["failed"][:, 0]]
    assert against_reachability("design-1", 4, 300, 0)[:2] == [
        len(before),
        sum(map(exactly, before)),
    ]


def test_the_last_moment_is_the_exact_one(tmp_path):
    run = run_campaign(
        "merge", "design-1", "level-0", cases=400, rewind=1.5, out=tmp_path, fix_trials=0
    )
    simulator, last = make_simulator("merge", "design-1", "level-0"), run.failures["last_escape"]
    start = simulator.start(cases_of(run.failures))
    assert (last < run.failures["rewound_to"]).any() and (last >= run.failures["rewound_to"]).any()
    for later, expected in ((0, True), (1, False)):
        state = simulator.run(start, until=last.to_numpy() + later)
        assert [exactly(cars) for cars in state.vehicles] == [expected] * len(start)


def test_what_it_finds_does_not_depend_on_the_batch():
    simulator = make_simulator("straight-road", "brake")
    judge = Judge(simulator, make_safe_driver(simulator.scene), hindsight=3)
    start = simulator.start(Cases.grid(simulator.scene, 1, np.arange(60), 0))
    final = simulator.run(start)
    failed = np.flatnonzero(final.vehicles["failed"][:, 0])
    state, ends = judge.rewound(start.take(failed), final.steps[failed]), final.steps[failed]
    plans = judge.seer.search(state, ends)
    row = max(plans, key=lambda row: len(np.unique(plans[row], axis=0)))
    assert len(np.unique(plans[row][~np.isnan(plans[row][:, 0])], axis=0)) > 1  # it was bred
    assert judge.seer.search(state.take([row]), ends[[row]])[0].tobytes() == plans[row].tobytes()


def test_every_scene_gives_verdicts_that_replay(scene_name, tmp_path):
    traffic = closecall.agents.catalog.CATALOG[scene_name].tempers[1]
    planner, cases = ("design-1", 80) if scene_name == "merge" else ("random", 10)
    quick = {"trials": 0, "fix_trials": 0, "hindsight": 2, "out": tmp_path}
    run = run_campaign(scene_name, planner, traffic, cases=cases, **quick)
    summary = run.summary
    assert summary["failures"] == sum(summary["verdicts"].values()) > 0
    assert sum(summary["hindsight"].values()) == summary["verdicts"]["unavoidable"]
    assert sum(mode["failures"] for mode in summary["modes"]) == summary["failures"]
    assert closecall.replay_run(run).having("same") == run.failures["case"].to_list()


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"falsify"}))
def test_every_methods_failures_get_verdicts_that_replay(method, tmp_path):
    scene, budget = ("straight-road", 150) if method in ("rrt", "hybrid") else ("merge", 60)
    planner, traffic = ("brake", None) if scene != "merge" else ("design-1", "level-0")
    quick = {"trials": 10, "hindsight": 1, "fix_trials": 0, "out": tmp_path}
    run = closecall.run_search(scene, method, planner, traffic, budget=budget, **quick)
    assert run.summary["failures"] == sum(run.summary["verdicts"].values()) > 0
    assert closecall.replay_run(run).having("same") == run.failures["case"].to_list()


@pytest.mark.parametrize(
    ("ego_speed", "other", "name"),
    [
        (2, (4.4, 0, 0, 1), "Drives into a vehicle that goes its way"),
        (2, (-4.4, 0.5, 0, 3), "Is hit from behind by a vehicle that goes its way"),
        (2, (1, 1.7, -0.1, 2), "Meets a vehicle that goes its way, on its left side"),
        (2, (4.4, 0, math.pi, 1), "Drives into an oncoming vehicle"),
        (2, (-1, -3.1, math.pi / 2, 1), "Is hit by a vehicle that crosses from its right"),
        (2, (3.1, 0, -math.pi / 2, 1), "Drives into a vehicle that crosses from its left"),
        (2, (4.4, 0, 0, 0), "Hits a standing vehicle"),
        (0, (4.4, 0, 3 * math.pi, 1), "Stands, and is hit by an oncoming vehicle"),
    ],
)
def test_a_mode_says_what_happened(ego_speed, other, name):
    scene = Crossing(vehicles=2)
    (cars,) = scene.reset(np.full((1, scene.start_size), 0.5))
    place(cars[0], 0.0, 0.0, 0.0, float(ego_speed))
    place(cars[1], *map(float, other))
    cars["status"], cars["struck"] = closecall.Status.COLLISION, (1, 0)
    assert mode_of(cars) == name


def test_rare_modes_become_one_and_the_typical_case_is_central():
    names = ["a"] * 5 + list("bcdefgh")
    traits = dict.fromkeys(("ego_y", "ego_speed", "other_speed", "angle", "rewound_to"), 0.0)
    places = [0.0, 90, 4, 5, 6, *range(7)]
    rows = {"case": range(12), "mode": names, "verdict": "generic", "ego_x": places, **traits}
    modes = summarise(pl.DataFrame(rows))
    assert modes[0] == {"name": "a", "failures": 5, "avoidable": 5, "typical": 3}
    assert (len(modes), modes[-1]["name"], modes[-1]["failures"]) == (MOST + 1, OTHER, 3)


def test_the_fix_holds_on_other_cases_too(run, tmp_path):
    fix = run.summary["fix"]
    assert fix["holds"] and fix["removed"] > fix["added"] and fix["progress_lost"] <= 0.15
    quick = {"cases": 3_000, "seed": 99, "trials": 0, "hindsight": 0, "fix_trials": 0}
    before = run_campaign(out=tmp_path / "a", **quick).summary
    after = run_campaign(out=tmp_path / "b", parameters=fix["parameters"], **quick).summary
    assert after["failures"] < before["failures"] / 2
    assert after["ends"]["goal"] > 0.85 * before["ends"]["goal"]


def test_a_trees_nodes_which_share_their_keys_get_a_fix_too(tmp_path):
    @closecall.batched
    def steady(seen, pedal=-0.2):
        return np.column_stack([pedal, 0 * pedal])

    steady.parameters = {"pedal": (-1, 1)}
    quick = {"budget": 200, "trials": 0, "hindsight": 0, "fix_trials": 2, "out": tmp_path}
    run = closecall.run_search("straight-road", "rrt", steady, **quick)
    assert run.summary["repeatable"] and run.summary["fix"] is not None


def test_standing_still_is_no_fix(tmp_path):
    @closecall.batched
    def all_or_nothing(seen, caution=0.0):
        return np.where(caution > 0.2, 0, np.where(seen.speed < 28, 5, 4))

    all_or_nothing.parameters = {"caution": (0, 1)}
    run = run_campaign("merge", all_or_nothing, "level-0", cases=200, trials=0, out=tmp_path)
    halted = closecall.replay_run(run, all_or_nothing, parameters={"caution": 1})
    assert len(halted.having("fixed")) == run.summary["failures"] > 0
    assert run.summary["fix"] == {"parameters": None, "inert": False}
