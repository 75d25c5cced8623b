"""Every registered id under every face. Warnings are errors here, as in all the tests."""

import copy
import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test, seed_test
from pettingzoo.test.state_test import state_test
from PIL import ImageColor
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env as sb3_check_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

import closecall
from closecall import InputError
from closecall.envs import rendering


def play(env, steps, seed=0):
    """Return what a Gymnasium environment gives for seeded random actions, across episodes."""
    space, log = copy.deepcopy(env.action_space), []
    space.seed(seed)
    for _ in range(steps):
        log.append(env.step(space.sample()))
        if isinstance(env, gym.Env) and (log[-1][2] or log[-1][3]):
            log.append(env.reset())
    return tuple(log)


def play_parallel(env, steps):
    log = []
    for number, agent in enumerate(env.possible_agents):
        env.action_space(agent).seed(number)
    for _ in range(steps):
        actions = {agent: env.action_space(agent).sample() for agent in env.agents}
        log.append((env.step(actions) if actions else env.reset(), env.state()))
    return tuple(log)


def same(one, other):
    return data_equivalence(one, other, exact=True)


def test_gymnasium_and_sb3_checks_pass(env_id):
    check_env(gym.make(env_id).unwrapped)
    sb3_check_env(gym.make(env_id, render_mode="rgb_array"), skip_render_check=False)


def test_pettingzoo_checks_pass(env_id):
    parallel, aec = (partial(pettingzoo.make, kind, env_id) for kind in ("parallel", "aec"))
    parallel_api_test(parallel())
    api_test(aec())
    parallel_seed_test(parallel)
    seed_test(aec)
    state_test(aec(), parallel())


def test_a_seed_fixes_many_pettingzoo_episodes(env_id):
    logs = []
    for seed in (1, 1, 2):
        env = pettingzoo.make("parallel", env_id)
        env.reset(seed=seed)
        logs.append(play_parallel(env, 700))
    assert same(logs[0], logs[1]) and not same(logs[0], logs[2])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_go_on_alike(env_id, clone):
    for env in (gym.make(env_id, render_mode="rgb_array"), gym.make_vec(env_id, 3)):
        env.reset(seed=1)
        play(env, 20)
        env.render()
        assert same(play(clone(env), 350), play(env, 350))
    env = pettingzoo.make("parallel", env_id)
    env.reset(seed=1)
    assert same(play_parallel(clone(env), 50), play_parallel(env, 50))
    env = pettingzoo.make("aec", env_id)
    env.reset(seed=1)
    assert same(clone(env).last(), env.last())
    env = closecall.make_sb3_env(env_id, 2, shared=not env.unwrapped.scene.ego_only)
    assert same(clone(env).reset(), env.reset())


def test_restore_goes_on_to_the_same_bits_even_in_a_new_environment(env_id):
    makers = [
        (partial(gym.make, env_id), play),
        (partial(gym.make_vec, env_id, 3), play),
        (partial(pettingzoo.make, "parallel", env_id), play_parallel),
    ]
    for make, drive in makers:
        env, other = make().unwrapped, make().unwrapped
        env.reset(seed=4)
        drive(env, 15)
        snapshot = env.snapshot()
        first = drive(env, 400)
        for restored in (env, other):
            restored.restore(snapshot)
            assert same(drive(restored, 400), first)
    with pytest.raises(InputError, match="needs a snapshot"):
        gym.make_vec(env_id, 2).restore(snapshot)


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_the_native_vector_env_equals_gymnasiums(env_id, mode):
    busy = gym.make_vec(env_id, 2_048)  # start the thread pool before any fork
    busy.reset()
    play(busy, 1)
    native, generic = gym.make_vec(env_id, 3), gym.make_vec(env_id, 3, vectorization_mode=mode)
    assert same(native.reset(seed=5), generic.reset(seed=5))
    log = play(native, 400)
    assert same(log, play(generic, 400))
    assert any((step[2] | step[3]).any() for step in log)
    mask = np.array([False, True, False])
    assert same(*(envs.reset(options={"reset_mask": mask})[0] for envs in (native, generic)))
    generic.close()


@pytest.mark.parametrize("worlds", [1, 1_500, 5_000])
def test_a_start_from_the_stock_is_the_one_that_a_reset_makes(env_id, worlds):
    stocked, plain = (gym.make_vec(env_id, worlds).episodes for _ in "12")
    random = np.random.default_rng(0)
    for turn in range(40 if worlds == 1 else 6):
        rows = np.flatnonzero(random.random(worlds) < 0.1) if worlds > 1 else np.zeros(1, int)
        for episodes in (stocked, plain) if turn in (0, 3) else ():
            episodes.reset(turn, rows=rows if turn else None)
        stocked.renew(rows)
        plain.reset(rows=rows)
        assert stocked.state == plain.state and same(stocked.observations, plain.observations)


@pytest.mark.parametrize(
    ("name", "generic"), [("Crossing", SubprocVecEnv), ("RightTurn", DummyVecEnv)]
)
def test_the_native_sb3_env_equals_sb3s(name, generic):
    env_id = f"closecall/{name}-v0"
    theirs = generic([partial(gym.make, f"closecall:{env_id}", max_steps=90)] * 2)
    ours, random, ends = (
        closecall.make_sb3_env(env_id, 2, max_steps=90),
        np.random.default_rng(0),
        [],
    )
    ours.seed(3), theirs.seed(3)
    assert same(ours.reset(), theirs.reset())
    for _ in range(600):
        actions = random.uniform([[0, 0], [-1, -1]], 1).astype(np.float32)
        (*mine, infos), (*expected, expected_infos) = ours.step(actions), theirs.step(actions)
        assert all(np.allclose(a, b, atol=0) for a, b in zip(mine, expected, strict=True))
        for slot in np.flatnonzero(mine[2]):
            for key in ("terminal_observation", "TimeLimit.truncated", "status"):
                assert np.array_equal(infos[slot][key], expected_infos[slot][key])
            ends.append(infos[slot]["TimeLimit.truncated"])
    assert set(ends) == {True, False}
    theirs.close()


def test_a_shared_policy_gets_each_agents_own_episode(env_id):
    if gym.make(env_id).unwrapped.scene.ego_only:
        with pytest.raises(closecall.InputError, match="only the ego"):
            closecall.make_sb3_env(env_id, 1, shared=True)
        return
    shared, zoo = (
        closecall.make_sb3_env(env_id, 1, shared=True),
        pettingzoo.make("parallel", env_id),
    )
    shared.seed(2), shared.action_space.seed(0)
    assert np.array_equal(shared.reset(), list(zoo.reset(seed=2)[0].values()))
    while zoo.agents:
        actions = {agent: shared.action_space.sample() for agent in zoo.possible_agents}
        seen, rewards, dones, infos = shared.step(np.array(list(actions.values())))
        observations, expected, _, truncated, _ = zoo.step(actions)
        assert dones.tolist() == [not zoo.agents] * len(dones)
        for slot, agent in enumerate(zoo.possible_agents):
            assert rewards[slot] == np.float32(expected.get(agent, 0))
            if dones[slot]:
                assert infos[slot]["TimeLimit.truncated"] == truncated.get(agent, False)
            else:
                assert np.all(seen[slot] == (observations[agent] if agent in zoo.agents else 0))


@pytest.mark.slow
def test_ppo_learns_on_the_ego_env():
    env = closecall.make_sb3_env("crossing", 64, vehicles=1)
    model = PPO("MlpPolicy", env, 1e-3, 64, 512, 4, seed=0, device="cpu").learn(120_000)
    single = gym.make("closecall/Crossing-v0", vehicles=1)
    observation, info = single.reset(seed=9)
    while info["status"] == "driving":
        observation, *_, info = single.step(model.predict(observation, deterministic=True)[0])
    assert info["status"] == "goal"


def test_truncation_is_not_termination(env_id):
    env, envs = gym.make(env_id, max_steps=3), gym.make_vec(env_id, 1, max_steps=3)
    env.reset(seed=0), envs.reset(seed=0)
    expected = [(False, False), (False, False), (False, True)]
    assert [step[2:4] for step in play(env, 3)[:3]] == expected
    assert [(step[2][0], step[3][0]) for step in play(envs, 3)] == expected
    zoo = pettingzoo.make("parallel", env_id, max_cycles=3)
    zoo.reset(seed=0)
    _, _, terminated, truncated, _ = play_parallel(zoo, 3)[-1][0]
    assert all(truncated.values()) and not any(terminated.values())


def test_a_crash_terminates_and_the_next_step_is_refused():
    env = gym.make("closecall/Crossing-v0")
    _, info = env.reset(seed=0)
    while info["status"] == "driving":
        _, reward, terminated, truncated, info = env.step([1, 1])
    assert (terminated, truncated, info) == (True, False, {"status": "wall", "failed": True})
    assert reward < -4
    with pytest.raises(InputError, match="call reset"):
        env.step([0, 0])


@pytest.mark.parametrize(
    ("action", "message"),
    [([np.nan, 0], "finite"), ([0, np.inf], "finite"), ([0], "shape"), ("go", "numbers")],
)
def test_a_bad_action_is_named_and_changes_nothing(action, message):
    env_id = "closecall/Crossing-v0"
    faces = [
        (gym.make(env_id), action),
        (gym.make_vec(env_id, 2), [action] * 2),
        (closecall.make_sb3_env(env_id, 2), [action] * 2),
        (pettingzoo.make("parallel", env_id), {"car_0": [0, 0], "car_1": action, "car_2": [0, 0]}),
        (pettingzoo.make("aec", env_id), action),
    ]
    for env, bad in faces:
        env.reset()
        before = env.unwrapped.episodes.state.copy()
        with pytest.raises(InputError, match=message):
            env.step(bad)
        assert env.unwrapped.episodes.state == before


def test_wrong_options_are_named(env_id):
    with pytest.raises(InputError, match="did you mean 'max_steps'"):
        gym.make(env_id, max_step=3)
    with pytest.raises(InputError, match="unknown traffic"):
        gym.make_vec(env_id, 2, traffic="heavy")
    with pytest.raises(InputError, match="unknown render_mode"):
        pettingzoo.make("parallel", env_id, render_mode="ansi")
    for options in ({"strat": 1}, {"start": [2.0]}, {"variant": 50}):
        with pytest.raises(InputError, match=next(iter(options))):
            gym.make(env_id).reset(options=options)
    zoo = pettingzoo.make("parallel", env_id)
    zoo.reset()
    with pytest.raises(InputError, match="no action for car_0"):
        zoo.step({})


def test_a_frame_shows_the_ego_where_it_is():
    env = gym.make("closecall/Crossing-v0", render_mode="rgb_array")
    env.reset(seed=0)
    frame, ego = env.render(), env.unwrapped.episodes.state.vehicles[0, 0]
    rows, columns = np.nonzero((frame == ImageColor.getrgb(rendering.EGO)).all(axis=2))
    half = env.unwrapped.scene.map.bounds[1][0] * 1.04
    seen = (np.array([columns.mean(), rows.mean()]) / 256 - 1) * (half, -half)
    assert seen == pytest.approx((ego["x"], ego["y"]), abs=0.5)
