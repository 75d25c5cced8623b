import math

import numpy as np
import pytest

from closecall import IDM, Cases, Crossing, InputError, Pilot, RightTurn, Simulator, Status

SCENE = Crossing()


def pedal(speed, other=None, **theta):
    """The pedal, given another vehicle as (x, y, heading, speed) in the ego's frame."""
    seen = {"speed": speed, "route_x": 4}
    if other:
        x, y, heading, pace = other
        values = 1, x, y, math.cos(heading), math.sin(heading), pace
        names = "present", "x", "y", "cos", "sin", "speed"
        seen |= {f"near1_{name}": value for name, value in zip(names, values, strict=True)}
    observation = [seen.get(f.name, 0) / f.scale for f in SCENE.features]
    return Pilot(SCENE, IDM(SCENE, **theta))(observation)[0]


def test_free_road_and_following_match_treibers_equation():
    assert pedal(1) == pytest.approx(1 - 0.5**4)
    desired = 2 + 1.5 * 1.6 + 1.5 * 1.0 / (2 * math.sqrt(1 * 0.5))
    assert pedal(1.5, (12.5, 0, 0, 0.5)) == pytest.approx(1 - 0.75**4 - (desired / 8) ** 2)


@pytest.mark.parametrize(
    ("other", "theta", "attended"),
    [
        ((6, -8, math.pi / 2, 2), {}, True),  # crossing toward the path
        ((6, 8, math.pi / 2, 2), {}, False),  # the same vehicle, going away
        ((6, -8, math.pi / 2, 2), {"phi_max": 1.6}, False),
        ((8, -3.5, math.pi, 2), {}, False),  # oncoming in its own lane
        ((8, -3.5, math.pi, 2), {"phi_min": 1.5}, True),
        ((20.5, 0, 0, 0), {}, False),
        ((19.5, 0, 0, 0), {}, True),
    ],
)
def test_the_fan_chooses_whom_to_brake_for(other, theta, attended):
    assert (pedal(1, other, **theta) < pedal(1)) == attended


def test_it_halts_without_reversing():
    assert pedal(0, (5, 0, 0, 0)) == 0
    assert pedal(0.05, (5, 0, 0, 0)) == pytest.approx(-0.5)


def test_it_follows_every_route_to_the_goal():
    scene = RightTurn(vehicles=5)
    simulator = Simulator(scene, IDM(scene), IDM(scene))
    state = simulator.start(Cases.grid(scene, 1, np.arange(50), 0))
    absent = ~np.tile(np.eye(5, dtype=bool), (10, 1))
    state.vehicles["present"][absent], state.vehicles["status"][absent] = False, Status.ENDED
    final = simulator.run(state, everyone=True).vehicles[~absent]
    assert (final["status"] == Status.GOAL).all() and np.abs(
        final["offset"]
    ).max() < 0.85  # in its lane


def test_parameters_stay_in_the_papers_space():
    with pytest.raises(InputError, match=r"d_idm must lie between 0\.1 and 10"):
        IDM(SCENE, d_idm=0)
