import math

import gymnasium as gym
import numpy as np
import pettingzoo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from closecall import Cases, InputError, Merge, Pilot, Simulator, Status, make_planner, make_traffic
from closecall.evaluation.storage.case_table import measure

ID = "closecall/Merge-v0"
shares = st.floats(0, 1)


def reference(x_pov, v_pov, svo, plan):
    """Eq. 12 and Eq. 2 to 4 in plain Python. Returns both returns, and the gap at M."""
    x_vut, v_vut, own_vut, own_pov = -182.0, 18.0, 0.0, 0.0
    for a_vut, a_pov in plan:
        merges = x_vut + v_vut * 0.5 >= 0
        dt = -x_vut / v_vut if merges else 0.5
        x_vut, x_pov = x_vut + v_vut * dt, x_pov + v_pov * dt
        v_vut, v_pov = max(0, v_vut + a_vut * dt), max(0, v_pov + a_pov * dt)
        own_vut -= 0.1 * (a_vut**2 + max(0, 12 - v_vut)) * dt
        own_pov -= 0.1 * (a_pov**2 + max(0, v_pov - 35, 24.6 - v_pov)) * dt
        if merges:
            own_vut -= 0.5 * max(0, v_vut - 35, 24.6 - v_vut)
            dx, dv = x_pov - x_vut, v_pov - v_vut
            ttc = dx / -dv if dx * dv < 0 else math.inf
            safe = 2 * (min(abs(dx), 30) / 15 - 1) - 2 * max(0, 1 - ttc / 7) - 10 * (abs(dx) < 6)
            return safe + own_vut, safe + own_pov * math.cos(svo) + own_vut * math.sin(svo), dx
    raise AssertionError("the plan is too short")


@given(shares, shares, shares, st.integers(0, 2**16))
def test_returns_and_the_gap_match_a_plain_implementation(x, v, svo, seed):
    plan = np.random.default_rng(seed).integers((-1, -4), 3, (60, 2)).tolist()
    env, totals = pettingzoo.make("parallel", ID), np.zeros(2)
    env.reset(options={"start": [x, v, svo, 0.5]})
    for a_vut, a_pov in plan:
        _, rewards, *_, infos = env.step({"car_0": a_vut + 4, "car_1": a_pov + 4})
        totals += list(rewards.values())
        if not env.agents:
            break
    *expected, gap = reference(-400 + 250 * x, 20 + 20 * v, svo * math.pi / 2, plan)
    assert totals == pytest.approx(expected)
    assert env.episodes.state.vehicles["position"][0] == pytest.approx([0, gap], abs=1e-9)
    assert infos["car_0"]["failed"] == (abs(gap) < 6)


def test_the_gap_is_taken_as_the_vut_passes_m_and_not_a_tick_later():
    # At 18 m/s the VUT passes M after 10.11 s, and the POV at 40 m/s is then 5.6 m behind.
    env = gym.make(ID, traffic="level-0", pov_min_position=-410)
    _, info = env.reset(options={"start": [0, 1, 0, 0.5]})
    while info["status"] == "driving":
        *_, info = env.step(4)
    assert info["status"] == "collision"
    assert env.unwrapped.episodes.state.vehicles["position"][0, 1] == pytest.approx(
        -410 + 40 * 182 / 18
    )


def test_a_score_under_minus_500_means_a_collision_and_nothing_else():
    scene = Merge()
    for planner in ("random", "level-0", "design-1", "widest-gap"):
        simulator = Simulator(scene, make_planner(scene, planner), make_traffic(scene, "random"))
        tests = measure(simulator, Cases.grid(scene, 1, np.arange(3_000), 0))
        assert np.array_equal(tests["score"] < -500, tests["status"] == Status.COLLISION)
        assert tests["failed"].any() or planner == "widest-gap"


def test_stopping_short_is_a_truncation_with_the_worst_task_score():
    env = gym.make(ID)
    env.reset(seed=0)
    steps = [env.step(0) for _ in range(60)]
    assert [step[2:4] for step in steps[-2:]] == [(False, False), (False, True)]
    assert Merge().measures(env.unwrapped.episodes.state)["score"] == -200


@pytest.mark.parametrize("action", [7, -1, 2.5, math.nan, [3], "go"])
def test_only_the_seven_actions_pass(action):
    env = gym.make(ID).unwrapped
    env.reset()
    with pytest.raises(InputError, match="action must"):
        env.step(action)


def drive(planner, traffic, x=-273, v=33, svo=0.0):
    """Return the VUT's positions and accelerations, and the POV's accelerations."""
    env, log = gym.make(ID, traffic=traffic).unwrapped, []
    seen, info = env.reset(options={"start": [(x + 400) / 250, (v - 20) / 20, svo, 0.5]})
    pilot = Pilot(env.scene, planner)
    while info["status"] == "driving":
        position = env.scene.named(seen)["position"]
        seen, *_, info = env.step(pilot(seen))
        log.append((position, *env.episodes.state.vehicles["acceleration"][0]))
    return np.transpose(log)


def test_level_0_gains_speed_and_the_pov_keeps_its_own():
    _, vut, pov = drive("level-0", "level-0")
    assert set(vut) == {1} and set(pov) == {0}


@pytest.mark.parametrize(("design", "coast", "control"), [(1, 100, 45), (2, 150, 80)])
def test_the_three_stages_begin_where_the_design_says(design, coast, control):
    position, acceleration, _ = drive(f"design-{design}", "level-0", x=-285)
    assert set(acceleration[position < -coast]) == {1}
    assert set(acceleration[(position >= -coast) & (position < -control)]) == {0}
    assert acceleration[position >= -control][0] < 0
    assert set(drive(f"design-{design}", "level-0", x=-160)[1]) == {1}


def test_only_level_2_heeds_its_svo():
    for traffic, heeds in (("level-1", False), ("level-2", True)):
        selfish, kind = (drive("level-1", traffic, svo=svo)[2] for svo in (0, 0.95))
        assert np.array_equal(selfish, kind) != heeds


def test_there_is_no_level_2_vut():
    with pytest.raises(InputError, match="only the car on the highway"):
        drive("level-2", "level-0")
