"""Drivers by name, and the refusal of those that would misread a scene."""

import gymnasium as gym
import numpy as np
import pytest

from closecall import (
    IDM,
    Cases,
    Crossing,
    Driver,
    Evasive,
    InputError,
    Parameter,
    Pilot,
    Simulator,
    Tunable,
    make_planner,
    run_campaign,
)
from closecall.agents.learned.network import WEIGHTS


class Coast(Driver):
    def act(self, observations, memory):
        return np.zeros((len(observations), 2))


class Forgetful(Coast):
    parameters = {"gain": Parameter(0, 1)}  # noqa: RUF012


class Steered(Tunable):
    parameters = {"wheel": Parameter(-0.1, 0.1)}  # noqa: RUF012

    def __init__(self):
        super().__init__(wheel=0.1)

    def act(self, observations, memory):
        return np.column_stack([-observations[:, 0], memory["wheel"]])


def test_a_class_needs_no_constructor_and_can_declare_parameters(tmp_path, no_report):
    assert isinstance(make_planner("crossing", Coast), Coast)
    run = run_campaign("crossing", Steered, cases=1, out=tmp_path)
    assert run.summary["planner"]["parameters"] == {"wheel": 0.1}


@pytest.mark.parametrize(
    ("scene", "file", "kind"),
    [
        ("crossing", "threat", "GreedySafe"),
        ("convoy", "convoy-threat", "LeastThreat"),
        ("convoy", "convoy-ego", "Ego"),
        ("crossing", "right-turn-diverse", "Guarded"),
        ("merge", "level-k", "LevelK"),
        ("lane-graph", "adversary", "Adversary"),
    ],
)
def test_each_recipes_file_is_a_driver(scene, file, kind):
    assert type(make_planner(scene, WEIGHTS / f"{file}.safetensors")).__name__ == kind


@pytest.mark.parametrize(
    ("scene", "driver", "message"),
    [
        ("straight-road", IDM(Crossing()), "idm drives on Intersection scenes"),
        ("crossing", Evasive, "evasive drives on Road scenes"),
        ("convoy", WEIGHTS / "threat.safetensors", "no recipe trains"),
        ("merge", WEIGHTS / "crossing-diverse.safetensors", "needs"),
        ("crossing", WEIGHTS / "level-k.safetensors", "needs"),
        ("crossing", Forgetful, "no field 'gain'"),
    ],
)
def test_a_driver_that_does_not_fit_is_refused(scene, driver, message):
    with pytest.raises(InputError, match=message):
        make_planner(scene, driver)


def test_what_belongs_to_another_scene_is_refused():
    crowded = Crossing(vehicles=12)
    state = Simulator(crowded).start(Cases.grid(crowded, 1, np.arange(1), 0))
    with pytest.raises(InputError, match="12 vehicles"):
        Crossing().observe(state)
    with pytest.raises(InputError, match="observation must have shape"):
        Pilot("crossing")(np.ones(2))
    env = gym.make("closecall/Crossing-v0").unwrapped
    env.reset()
    with pytest.raises(InputError, match="same scene"):
        gym.make("closecall/RightTurn-v0").unwrapped.restore(env.snapshot())
