import pickle

import gymnasium as gym
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, parallel_api_test

import closecall
from closecall import InputError, ParallelVerdictWrapper, Pilot, VerdictWrapper
from closecall.envs.scenes import NEWEST

ID, CAMPAIGNS = "closecall/Crossing-v0", "closecall/Crossing-v1"


@pytest.fixture
def failure(run):
    """A failure that the planner's parameters can escape, and how to reset to it."""
    row = run.failures.filter(verdict="planner_specific").sort("trials").row(0, named=True)
    return row, {"start": row["start"], "variant": row["variant"]}


def test_the_gymnasium_wrapper_agrees_with_the_campaign(failure):
    row, options = failure
    env = pickle.loads(pickle.dumps(VerdictWrapper(gym.make(CAMPAIGNS), "idm")))
    for _ in range(2):
        pilot = Pilot(env.unwrapped.scene)
        observation, info = env.reset(seed=0, options=options)
        while info["status_code"] == closecall.Status.DRIVING:
            assert "verdict" not in info
            observation, *_, info = env.step(pilot(observation))
        assert (info["verdict"], info["reproduced"]) == ("planner_specific", True)
        assert info["counterfactual"].rewound_to == row["rewound_to"]
        assert (info["answer"], info["at_fault"]) == (row["answer"], row["at_fault"])
        assert info["avoidable"] and info["counterfactual"].reason == row["reason"]


@pytest.mark.parametrize("planner", [None, "idm"])
def test_it_tells_when_the_planner_was_not_driving(planner):
    env = VerdictWrapper(gym.make(ID, vehicles=1), planner)
    _, info = env.reset(seed=0)
    while info["status"] == "driving":
        *_, info = env.step([1, 0.1])
    assert info["verdict"] == ("planner_specific" if planner else "generic")
    assert info.get("reproduced") == (False if planner else None)


def test_the_pettingzoo_wrapper_agrees_with_the_campaign(failure):
    row, options = failure
    env = pettingzoo.make("parallel", CAMPAIGNS)
    pilots = {
        agent: Pilot(env.scene, "diverse", variant=row["variant"]) for agent in env.possible_agents
    }
    pilots["car_0"] = Pilot(env.scene)
    env = ParallelVerdictWrapper(env, "diverse", "idm", variant=row["variant"])
    seen, _ = env.reset(seed=0, options={"start": options["start"]})
    while "car_0" in env.agents:
        seen, *_, infos = env.step({agent: pilots[agent](seen[agent]) for agent in env.agents})
    assert (infos["car_0"]["verdict"], infos["car_0"]["reproduced"]) == ("planner_specific", True)
    assert infos["car_0"]["counterfactual"].rewound_to == row["rewound_to"]


def test_any_agent_can_be_judged_and_its_driver_is_rewound():
    env = pettingzoo.make("parallel", ID)
    env = ParallelVerdictWrapper(env, "brake", lambda seen: [1, 0.1], agent="car_2")
    seen, _ = env.reset(seed=0)
    brake = Pilot(env.unwrapped.scene, "brake")
    while "car_2" in env.agents:
        seen, *_, infos = env.step({a: brake(seen[a]) for a in env.agents} | {"car_2": [1, 0.1]})
    assert (infos["car_2"]["verdict"], infos["car_2"]["reproduced"]) == ("generic", True)
    assert "verdict" not in infos["car_0"]


def test_wrapped_environments_still_conform():
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(VerdictWrapper(gym.make(ID), "idm"), skip_render_check=True)
    parallel_api_test(ParallelVerdictWrapper(pettingzoo.make("parallel", ID), "diverse"))
    api_test(closecall.to_aec(ParallelVerdictWrapper(pettingzoo.make("parallel", ID), "diverse")))


def test_another_environment_is_refused():
    with pytest.raises(InputError, match="needs a closecall"):
        VerdictWrapper(gym.make("CartPole-v1"))


def test_a_restore_within_the_episode_keeps_the_whole_rewind():
    env = VerdictWrapper(gym.make("closecall/Merge-v0", traffic="level-0"), lambda seen: 5)
    _, info = env.reset(options={"start": [0.5, 0.65, 0.0, 0.5]})
    for _ in range(15):
        env.step(5)
    snapshot = env.unwrapped.snapshot()
    env.step(0)
    env.unwrapped.restore(snapshot)
    while info["status"] == "driving":
        *_, info = env.step(5)
    assert (info["counterfactual"].rewound_to, info["reproduced"]) == (13, True)


def test_both_wrappers_work_on_every_scene(scene_name):
    env_id, scene = NEWEST[scene_name].env_id, closecall.make_scene(scene_name)
    traffic = {"merge": "level-0", "lane-graph": "adversary"}.get(scene_name)

    def reckless(seen):
        return scene.action(1.0 if scene_name == "merge" else 4.0, 0.3)

    def steady(seen):
        return scene.action(0.0)

    env = VerdictWrapper(gym.make(env_id, traffic=traffic), reckless, hindsight=1)
    for seed in range(100):
        seen, info = env.reset(seed=seed)
        while info["status_code"] == closecall.Status.DRIVING:
            seen, *_, info = env.step(reckless(seen))
        if info["failed"] and info["counterfactual"].escape is not None:
            break
    assert info["reproduced"] and info["counterfactual"].escape is not None

    others = None if scene.ego_only else steady
    env = ParallelVerdictWrapper(pettingzoo.make("parallel", env_id), others, reckless)
    for seed in range(100):
        seen, infos = env.reset(seed=seed)
        while "car_0" in env.agents:
            actions = {agent: steady(None) for agent in env.agents}
            seen, *_, infos = env.step(actions | {"car_0": reckless(None)})
        if infos["car_0"]["failed"]:
            break
    assert infos["car_0"]["reproduced"] and infos["car_0"]["verdict"] in ("generic", "unavoidable")


def test_the_instance_that_the_user_steps_is_rewound_even_if_it_cannot_be_copied():
    class Planner:
        def __init__(self):
            self.wheels = (n / 100 for n in range(1_000))

        def __call__(self, seen):
            return 1.0, next(self.wheels)

    env = VerdictWrapper(gym.make(ID, vehicles=1), planner := Planner())
    seen, info = env.reset(seed=0)
    while info["status"] == "driving":
        seen, *_, info = env.step(planner(seen))
    assert info["reproduced"]
