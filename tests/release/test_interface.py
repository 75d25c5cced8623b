"""A program that was written against a release keeps working. Add records; never change them."""

import json
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

HERE = Path(__file__).parent
NOW = runpy.run_path(HERE / "offered.py")


def released(what):
    return json.loads((HERE / "0.1" / f"{what}.json").read_text())


def test_every_name_still_takes_its_arguments():
    now = NOW["names"]()
    for name, before in released("names").items():
        assert name in now
        by_place = [each for each in before if each[1].startswith("POSITIONAL")]
        assert now[name][: len(by_place)] == by_place, name
        assert all(each in now[name] for each in before), name
        added = [each for each in now[name] if each not in before and "VAR" not in each[1]]
        assert all(default != "required" for _, _, default in added), name


def test_every_command_still_takes_its_flags():
    now = NOW["flags"]()
    for command, before in released("flags").items():
        assert set(before) <= set(now[command]), command


@pytest.mark.parametrize("env_id", released("rollouts"))
def test_seeded_episodes_are_as_they_were(env_id):
    # Machines differ in the last bit of sin and cos.
    np.testing.assert_allclose(NOW["rollout"](env_id), released("rollouts")[env_id], atol=1e-4)


def test_a_stored_gymnasium_spec_makes_the_same_scene():
    spec = EnvSpec.from_json((HERE / "0.1" / "spec.json").read_text())
    assert gym.make(spec).unwrapped.scene == gym.make("closecall/Merge-v0").unwrapped.scene
