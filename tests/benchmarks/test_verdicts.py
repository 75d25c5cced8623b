import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from closecall import make_scene
from closecall.benchmarks.verdicts import measure_verdicts
from closecall.benchmarks.verdicts.audit import off_road, overlaps
from closecall.envs.core.state import LONE_BODY
from closecall.envs.physics.geometry import gap
from closecall.evaluation.verdicts.fault.impact import body


def bodies(*poses):
    cars = np.zeros(len(poses), LONE_BODY)
    cars["x"], cars["y"], cars["heading"] = np.transpose(poses)
    cars["length"], cars["width"], cars["present"] = 4.5, 1.8, True
    return cars


@given(st.floats(-6, 6), st.floats(-4, 4), st.floats(-4, 4))
def test_the_audit_finds_the_overlaps_that_there_are(x, y, heading):
    cars = bodies((0, 0, 0.3), (x, y, heading))
    assume(abs(apart := gap(*map(body, cars))) > 0.03)
    assert overlaps(cars[None])[0] == (apart < 0)


def test_the_audit_finds_a_corner_off_the_road():
    cars = bodies((50, 4.3, 0), (50, 4.5, 0), (50, 4.3, 0.2))  # the edge is at y = 5.25
    assert off_road(make_scene("straight-road"), cars).tolist() == [False, True, True]


@pytest.mark.slow
def test_reckless_planners_are_caught_and_careful_ones_left_alone():
    reckless, manners, _ = measure_verdicts(["merge"], scale=0.09)
    total, own = (dict(zip(t.columns, t.rows[-1], strict=True)) for t in (reckless, manners))
    assert int(total["Judged"]) > 5 and total["Either"] == "100.0%" and total["Gate"] == "fails"
    assert float(own["Takeovers"][:-1]) < 10 and int(own["Escapes"]) > 5
    assert own["Overlap"] == own["Off the road"] == "0"
