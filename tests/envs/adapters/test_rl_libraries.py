"""What RL libraries expect of every id but the papers' six."""

import gymnasium as gym
import numpy as np
import pettingzoo
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import TimeAwareObservation
from gymnasium.wrappers.vector import DictInfoToList, RecordEpisodeStatistics
from stable_baselines3.common.evaluation import evaluate_policy

import closecall
from closecall import InputError, Status
from closecall.envs.scenes import NEWEST

OLD, NEW = "closecall/Crossing-v0", "closecall/Crossing-v1"


def terms(info):
    return {key[7:]: value for key, value in info.items() if key.startswith("reward_")}


def test_only_the_papers_ids_keep_their_string(env_id):
    env = gym.make(env_id)
    _, info = env.reset(seed=0)
    if env.unwrapped.scene.as_published:
        assert info == {"status": "driving", "failed": False}
        return
    _, infos = pettingzoo.make("parallel", env_id).reset(seed=0)
    _, reward, _, _, later = env.step(env.action_space.sample())
    assert info == infos["car_0"] and info.keys() == later.keys()
    assert {type(value) for value in later.values()} == {int, bool, float}
    assert not any(terms(info).values()) and sum(terms(later).values()) == pytest.approx(reward)
    assert later["speed"] == env.unwrapped.episodes.state.vehicles["speed"][0, 0]
    assert TimeAwareObservation(env).max_timesteps == env.unwrapped.scene.max_steps


def expected_terms(scene, old, new, steps):
    """Return the terms of one tick, from the scenes' pages and the vehicles before and after."""
    grown = {
        name: new[name].astype(float) - old[name] for name in GROWING if name in old.dtype.names
    }
    goal = new["status"] == Status.GOAL
    if scene.name == "merge":
        ramp = np.maximum(scene.ramp_min_speed - new["speed"][:, 0], 0)
        off = abs(
            new["speed"] - new["speed"].clip(scene.highway_min_speed, scene.highway_max_speed)
        )
        over = new["status"][:, 0] != Status.DRIVING
        speed = -scene.speed_weight * scene.dt * np.stack([ramp, off[:, 1]], 1)
        speed[:, 0] -= scene.end_speed_weight * off[:, 0] * over
        own = {"speed": speed, "acceleration": -scene.acceleration_weight * grown["effort"]}
        for term in own.values():
            svo = new["svo"][:, 1]
            term[:, 1] = term[:, 1] * np.cos(svo) + term[:, 0] * np.sin(svo)
        return own  # so `safety` is held by the sum
    if scene.name == "junction":
        return {
            "progress": grown["progress"] / np.maximum(new["trip"], 1e-9),
            "speeding": -0.1 * grown["speeding"],
            "red_light": -grown["red_lights"],
            "goal": goal * (1 - steps[:, None] / scene.max_steps),
        }
    gone = grown["x" if scene.name == "straight-road" else "progress"]
    return {"progress": scene.progress_reward * gone, "goal": scene.goal_reward * goal}


GROWING = ("x", "progress", "effort", "speeding", "red_lights")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("crossing", {}),
        ("merge", {"vut_speed": 8.0, "vut_position": -60.0}),
        ("straight-road", {"crash_ends_all": False}),
        ("lane-graph", {}),
        ("junction", {"signals": True, "vehicles": 6}),
    ],
)
def test_each_term_is_what_the_scene_says_and_they_sum_to_the_reward(name, options):
    env = closecall.make_sb3_env(name, 48, shared=True, **options)
    episodes, scene, random = env.episodes, env.scene, np.random.default_rng(0)
    env.seed(0), env.reset()
    paid, costs = set(), 0
    for _ in range(250):
        old = episodes.state.vehicles.copy()
        actions = np.zeros((*old.shape, len(scene.actions)), np.float32)
        actions[..., 0] = random.uniform(-0.3, 1, old.shape)
        rewards, new = episodes.step(actions), episodes.state.vehicles
        infos, drove = episodes.infos.records, old["status"] == Status.DRIVING
        found = terms({key: infos[key] for key in infos.dtype.names})
        assert np.allclose(sum(found.values()), rewards, rtol=0, atol=1e-12)
        expected = expected_terms(scene, old, new, episodes.state.steps)
        for term, values in (
            expected | {"failure": -scene.failure_penalty * new["failed"]}
        ).items():
            assert np.allclose(found[term], values * drove, rtol=0, atol=1e-5), term
        crashed = np.isin(new["status"], (Status.COLLISION, Status.WALL))
        assert np.array_equal(infos["cost"], drove & crashed)
        assert np.array_equal(infos["is_success"], new["status"] == Status.GOAL)
        paid |= {term for term, values in found.items() if abs(values).max() > 1e-6}
        costs += infos["cost"].sum()
        if len(over := np.flatnonzero(new["status"][:, 0] != Status.DRIVING)):
            episodes.renew(over)
    assert paid == set(found) and costs


def test_a_goal_that_fail_if_spoils_is_paid_and_is_no_success():
    env = gym.make(NEW, vehicles=1, fail_if=lambda state: state.vehicles["status"] == Status.GOAL)
    pilot, (seen, info) = closecall.Pilot(env.unwrapped.scene), env.reset(seed=0)
    while info["status_code"] == Status.DRIVING:
        seen, *_, info = env.step(pilot(seen))
    assert (info["reward_goal"], info["reward_failure"]) == (
        1,
        -env.unwrapped.scene.failure_penalty,
    )
    assert (info["status_code"], info["is_success"], info["cost"]) == (Status.FAILED, False, 1)


@pytest.mark.parametrize("env_id", [OLD, NEW])
def test_an_unknown_keyword_is_pythons_type_error_too(env_id):
    for make in (gym.make, gym.make_vec, closecall.make_sb3_env):
        with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
            make(env_id, frameskip=1)
        assert isinstance(caught.value, InputError)
    with pytest.raises(InputError) as caught:
        gym.make(env_id, max_steps=0)
    assert not isinstance(caught.value, TypeError)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_max_episode_steps_is_obeyed_or_refused(make):
    usual = make(NEW).spec.max_episode_steps
    for limit in (5, usual + 20):
        for env in (made := make(NEW, max_episode_steps=limit, vehicles=1), make(made.spec)):
            (_, info), steps = env.reset(seed=0), []
            for _ in range(limit):  # it stands still: the pedal works against the speed
                steps.append(env.step(np.multiply.outer(info["speed"], [-1.0, 0.0])))
                info = steps[-1][4]
            assert np.flatnonzero([step[3] for step in steps]).tolist() == [limit - 1]
            assert steps[-1][4]["status_code"] == Status.TIMEOUT
            assert env.spec.max_episode_steps == limit
    assert make(NEW, max_steps=7).spec.max_episode_steps == 7
    assert make(NEW, max_episode_steps=-1).spec.max_episode_steps == 100_000
    assert make(OLD, max_episode_steps=9_999).unwrapped.scene == closecall.Crossing()
    for wrong in ({"max_steps": 5, "max_episode_steps": 6}, {"max_episode_steps": 10**6}):
        with pytest.raises(InputError, match="max_episode_steps"):
            make(NEW, **wrong)


@pytest.mark.parametrize("env_id", [OLD, "closecall/Merge-v1"])
def test_same_step_autoreset_equals_gymnasiums(env_id):
    mode = {"autoreset_mode": AutoresetMode.SAME_STEP}
    pair = gym.make_vec(env_id, 3, **mode), gym.make_vec(env_id, 3, "sync", mode)
    ours, theirs = (DictInfoToList(RecordEpisodeStatistics(envs)) for envs in pair)
    ours.reset(seed=1), theirs.reset(seed=1), ours.action_space.seed(0)
    ends = 0
    for _ in range(150):
        actions = ours.action_space.sample()
        mine, expected = ours.step(actions), theirs.step(actions)
        for info in (*mine[4], *expected[4]):
            info.get("episode", {}).pop("t", None)
        np.testing.assert_equal(mine, expected)
        ends += sum("final_obs" in info for info in mine[4])
    assert ends > 1


def test_with_autoreset_disabled_the_caller_resets():
    envs = gym.make_vec(NEW, 2, autoreset_mode="Disabled", max_steps=1)
    envs.reset(seed=0), envs.step(np.zeros((2, 2)))
    envs.reset(options={"reset_mask": np.array([True, False])})
    with pytest.raises(InputError, match="world 1 is over"):
        envs.step(np.zeros((2, 2)))
    with pytest.raises(InputError, match="did you mean 'SameStep'"):
        gym.make_vec(NEW, 2, autoreset_mode="same_step")


def test_sb3_records_each_vehicles_own_episode_and_marks_waiting():
    shared, zoo = closecall.make_sb3_env(NEW, 1, shared=True), pettingzoo.make("parallel", NEW)
    shared.seed(2), shared.reset(), zoo.reset(seed=2)
    actions = dict(zip(zoo.possible_agents, np.float32([[1, 1], [1, 0], [-1, 0]]), strict=True))
    for _ in range(2):
        paid = {agent: [] for agent in actions}
        while zoo.agents:
            *_, infos = shared.step(np.array(list(actions.values())))
            _, rewards, *_, expected = zoo.step(actions)
            for agent, info in zip(actions, infos, strict=True):
                assert info["waiting"] == (agent not in rewards)
                if agent in rewards:
                    paid[agent].append(rewards[agent])
                    assert expected[agent].items() <= info.items()
        assert len(set(map(len, paid.values()))) > 1
        for own, info in zip(paid.values(), infos, strict=True):
            assert (info["episode"]["r"], info["episode"]["l"]) == pytest.approx(
                (sum(own), len(own)), abs=1e-4
            )
        zoo.reset()


def test_sb3_evaluates_without_a_monitor_and_records_at_the_scenes_rate():
    class Brakes:
        def predict(self, seen, **_):
            return np.tile([-1.0, 0.0], (len(seen), 1)), None

    env = closecall.make_sb3_env(NEW, 2, vehicles=1, max_steps=4, dt=0.05)
    assert evaluate_policy(Brakes(), env, 4, return_episode_rewards=True)[1] == [4] * 4
    assert env.metadata["render_fps"] == 20


def test_set_attr_of_an_option_takes_effect_or_raises():
    env = closecall.make_sb3_env(NEW, 2)
    env.reset()
    for name, value in (("max_steps", 1), ("fail_on", "timeout"), ("failure_penalty", 7.0)):
        env.set_attr(name, value)
    _, _, dones, infos = env.step(np.zeros((2, 2)))
    assert dones.all() and infos[0]["reward_failure"] == -7 and env.get_attr("max_steps") == [1, 1]
    for wrong in (("vehicles", 2), ("traffic", "idm"), ("max_steps", 0), ("max_steps", 5, [0])):
        with pytest.raises(InputError, match=wrong[0]):
            env.set_attr(*wrong)


def test_lasting_is_success_in_a_scene_with_no_goal():
    env = gym.make(NEWEST["r157-cut-in"].env_id, max_steps=1)
    env.reset(seed=0)
    *_, truncated, info = env.step([0, 0])
    assert truncated and info["is_success"]
