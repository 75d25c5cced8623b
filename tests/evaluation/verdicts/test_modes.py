import math

import numpy as np
import polars as pl
import pytest

import closecall
from closecall import Crossing
from closecall.envs.physics.bicycle import place
from closecall.evaluation.verdicts.modes import MOST, OTHER, mode_of, summarise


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
