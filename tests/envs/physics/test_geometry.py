"""Geometry and the bicycle, against closed forms and a plain polygon test."""

import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from closecall import Crossing
from closecall.envs.physics.bicycle import drive, place
from closecall.envs.physics.collision import sweep, touched
from closecall.envs.physics.geometry import box, corners, gap
from closecall.envs.scenes.intersection.dynamics import VEHICLE

poses = st.tuples(st.floats(-6, 6), st.floats(-6, 6), st.floats(-4, 4))


def car_at(x, y, heading, speed=0.0, length=4.5, width=1.8):
    car = np.zeros(1, VEHICLE)[0]
    car["length"], car["width"] = length, width
    place(car, float(x), float(y), float(heading), float(speed))
    return car


def separation(one, other):
    """The widest gap between two convex polygons along the normal of any edge."""
    gaps = []
    for a, b in ((one, other), (other, one)):
        for start, end in zip(a, np.roll(a, -1, axis=0), strict=True):
            outward = np.array([end[1] - start[1], start[0] - end[0]]) / math.dist(start, end)
            gaps.append(((b - start) @ outward).min())
    return max(gaps)


@given(poses, poses)
def test_gap_matches_the_polygons(a, b):
    expected = separation(corners(*a, 4.5, 1.8), corners(*b, 4.5, 1.8))
    assert gap(box(car_at(*a)), box(car_at(*b))) == pytest.approx(expected, abs=1e-9)


@given(poses, poses, st.floats(-0.5, 0.5))
def test_contact_during_a_tick_matches_fine_sampling(start, end, turn):
    start, end = np.array(start), np.array([*end[:2], start[2] + turn])
    still = corners(0, 0, 0, 4.5, 1.8)
    least = min(separation(corners(*p, 4.5, 1.8), still) for p in np.linspace(start, end, 150))
    assume(not -0.01 < least < 0.08)  # the sweep's tolerance, and the sampling's
    mover = car_at(*end)
    mover["last_x"], mover["last_y"], mover["last_heading"] = start
    assert touched(sweep(mover), sweep(car_at(0, 0, 0))) == (least < 0)


@given(st.floats(0.05, 1), st.floats(0.1, 2))
def test_a_held_wheel_drives_the_bicycles_circle(wheel, speed):
    scene, car = Crossing(), car_at(0, 0, 0, speed)
    for _ in range(50):
        drive(car, 0.0, wheel, scene.rules[0])
    slip = math.atan(math.tan(wheel * scene.max_steering) / 2)
    radius = scene.wheelbase / 2 / math.sin(slip)
    angle = speed * 5 / radius
    assert car["heading"] == pytest.approx(angle)
    assert car["x"] == pytest.approx(radius * (math.sin(slip + angle) - math.sin(slip)), abs=1e-9)
    assert car["y"] == pytest.approx(radius * (math.cos(slip) - math.cos(slip + angle)), abs=1e-9)


@pytest.mark.parametrize(("pedal", "speed", "x"), [(1, 2, 4), (9, 2, 4), (-1, -0.5, -1.375)])
def test_the_papers_limits_hold(pedal, speed, x):
    car = car_at(0, 0, 0)
    for _ in range(30):
        drive(car, float(pedal), 0.0, Crossing().rules[0])
    assert (car["speed"], car["x"]) == pytest.approx((speed, x))
