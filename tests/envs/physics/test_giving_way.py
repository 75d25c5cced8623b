import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from closecall.envs.physics import giving_way as w
from closecall.envs.physics.bicycle import place
from closecall.envs.scenes.intersection.dynamics import VEHICLE

BRAKING = 4.0


def outlooks_of(*poses):
    """Return what vehicles of 4 m by 2 m, which all go straight on, must stay behind."""
    cars, outlooks = np.zeros(len(poses), VEHICLE), w.new_outlooks(len(poses))
    cars["length"], cars["width"], cars["present"] = 4.0, 2.0, True
    for car, own, (x, y, heading, speed) in zip(cars, outlooks, poses, strict=True):
        place(car, x, y, heading, speed)
        along, cos, sin = np.arange(w.PIECES) * w.STEP, math.cos(heading), math.sin(heading)
        own["way"] = np.column_stack(
            np.broadcast_arrays(x + along * cos, y + along * sin, cos, sin)
        )
        own["known"], own["claim"] = w.PIECES, w.claim(car, BRAKING)
    w.give_way(cars, outlooks, BRAKING)
    return outlooks[["gap", "speed"]].tolist()


def test_a_follower_minds_its_leader_and_nobody_the_next_lane():
    follower, leader, beside = outlooks_of((0, 0, 0, 10), (21, 0, 0, 6), (5, 3, 0, 10))
    assert follower == pytest.approx((17, 6)) and leader[0] == beside[0] == math.inf


@given(st.floats(5, 20), st.floats(5, 20), st.floats(9, 12), st.floats(9, 12))
def test_at_a_crossing_the_one_with_more_room_to_spare_waits(west, south, eastward, northward):
    found = outlooks_of((-west, 0, 0, eastward), (0, -south, math.pi / 2, northward))
    gaps = np.array([west, south]) - 3  # from a bumper to the side of the other's way
    spare = gaps - np.array([eastward, northward]) ** 2 / (2 * BRAKING)
    (waits,) = np.flatnonzero(np.isfinite([gap for gap, _ in found]))
    assert spare[waits] > spare.max() - 1e-9 and found[waits] == pytest.approx((gaps[waits], 0))


@given(st.floats(1.5, 60), st.floats(0, 20), st.floats(0, 1))
def test_the_safe_speed_stops_a_metre_behind_a_leader_that_brakes_fully(gap, leaders, reaction):
    speed = w.safe_speed(gap, leaders, BRAKING, reaction)
    own = speed * reaction + speed**2 / (2 * 0.75 * BRAKING)
    assert gap + leaders**2 / (2 * BRAKING) - own == pytest.approx(1.0)
