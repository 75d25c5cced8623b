"""Eq. 1 on worked cases. The ego is 4 m by 2 m, at the origin, and heads along x at 10 m/s."""

import math

import numpy as np
import pytest

from closecall import Status
from closecall.envs.core.state import LONE_BODY
from closecall.envs.physics.bicycle import place
from closecall.evaluation.metrics.collision_cost import (
    closer,
    collision_cost,
    no_approach,
    watch_approach,
)


def approach(other, struck=False):
    cars = np.zeros((1, 2), LONE_BODY)
    cars["length"], cars["width"], cars["present"] = 4, 2, True
    place(cars[0, 0], 0.0, 0.0, 0.0, 10.0)
    place(cars[0, 1], *map(float, other))
    if struck:
        cars["status"], cars["struck"] = Status.COLLISION, (1, 0)
    least = no_approach(1)
    watch_approach(cars, np.arange(1), 0.1, least)
    return least


@pytest.mark.parametrize(
    ("other", "struck", "cost"),
    [
        ((3.9, 0, 0, 7), True, 2 * 3**2),  # the whole front
        ((3.9, 1.5, 0, 7), True, 1.25 * 3**2),  # a quarter of it
        ((3.2, 1.8, 0, 0), True, 1.1 * 10**2),  # deep in, but it was the front that hit
        ((-3.9, -1, 0, 12), True, 1.5 * 2**2),  # from behind
        ((0, 2.95, -math.pi / 2, 1), True, 1.5 * (10**2 + 1)),  # half of the side
        ((10, 1, 0, 7), False, 1.5 * (3**2 + 2**2)),  # a near miss, projected
        ((10, 0, 0, 11), False, 100 + 6),  # no collision course
        ((10, 0, 0, 9.9), False, 100 + 6),  # one too far off to count
    ],
)
def test_worked_costs(other, struck, cost):
    assert collision_cost(approach(other, struck)) == pytest.approx(cost)


def test_the_least_ttc_decides_and_alone_the_cost_is_finite():
    soon, later = approach((10, 1, 0, 4)), approach((7, 0, 0, 9))
    assert collision_cost(closer(later, soon)) == collision_cost(soon) > collision_cost(later)
    assert closer(soon, later)["gap"] == 3
    assert collision_cost(no_approach(1)) == 200
