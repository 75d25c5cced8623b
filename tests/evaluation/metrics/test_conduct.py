import numpy as np
import pytest

from closecall import Cases, Driver, Simulator, make_planner, make_scene, make_traffic
from closecall.agents.reference.simple import Cruiser
from closecall.evaluation.metrics.conduct import measure_conduct


class Pedals(Driver):
    """Works the pedal in a cycle, with the wheel straight."""

    def __init__(self, *pedals):
        self.pedals = np.array(pedals)

    def memory(self, keys, variants):
        return np.zeros(len(keys), [("tick", "i8")])

    def act(self, observations, memory):
        pedals = self.pedals[memory["tick"] % len(self.pedals)]
        memory["tick"] += 1
        return np.column_stack([pedals, 0 * pedals])


def conduct(planner, name="r157-cut-in", starts=None, **theta):
    """By default the ego starts at the limit of 70 km/h, with nobody in its way, for 36 s."""
    scene = make_scene(name, **{"signals": True} if starts else {"settle_seconds": 1e6})
    simulator = Simulator(scene, make_planner(scene, planner), make_traffic(scene), theta=theta)
    cases = Cases.grid(scene, simulator.variants, np.arange(starts or 1), 0)
    if starts is None:
        cases.starts[:] = 0.5, 1.0, 1.0, 0.0
    measured = measure_conduct(simulator, simulator.start(cases))
    return measured if starts else measured[0]


LIMIT = 70 / 3.6


def test_steady_driving_at_the_limit_has_that_pace_and_no_offence():
    own = conduct(Pedals(0.0))
    assert own["pace"] == pytest.approx(LIMIT)
    assert (own["speeding"], own["off_lane"], own["harsh"], own["red_lights"]) == (0, 0, 0, 0)


def test_a_stop_is_timed_to_the_step_limit_and_standing_does_not_thin_it_out():
    own = conduct("brake")
    assert own["pace"] == pytest.approx(LIMIT**2 / 16 / 36, rel=0.01) and own["harsh"] > 0.99


def test_a_jerky_pedal_is_harsh_however_gentle():
    assert conduct(Pedals(0.2, -0.075))["harsh"] > 0.99  # ±0.6 m/s², so 12 m/s³
    assert conduct(Pedals(0.1, -0.0375))["harsh"] == 0


@pytest.mark.parametrize(("share", "weight"), [(1.04, 0.0), (1.15, 0.5), (1.3, 1.0)])
def test_speeding_weighs_by_how_far_it_is_over_the_limit(share, weight):
    assert conduct("constant-speed", share=share)["speeding"] == pytest.approx(weight, abs=0.03)


def test_the_next_lane_is_lawful_and_the_shoulder_is_not():
    class Aside(Cruiser):
        def __init__(self, metres, until):
            super().__init__(make_scene("r157-cut-in"))
            self.metres, self.until = metres, until

        def _offsets(self, times):
            return self.metres * ((times > 2) & (times < self.until))

    own = conduct(Aside(3.5, 4))
    assert not own["failed"] and own["off_lane"] == 0
    own = conduct(Aside(-2.6, 99))
    assert not own["failed"] and 0.8 < own["off_lane"] < 0.95


def test_a_crash_never_raises_the_pace_and_red_lights_are_counted():
    blind, careful = (conduct(name, "junction", 24) for name in ("constant-speed", "rule-based"))
    crashed = blind[blind["failed"]]
    assert len(crashed) and (crashed["pace"] <= 1.05 * crashed["distance"] / 90).all()
    arrived = careful[careful["goal"]]
    assert arrived["pace"] == pytest.approx(arrived["distance"] / arrived["seconds"], rel=0.05)
    assert blind["red_lights"].any()
    assert not careful["red_lights"].any() and careful["off_lane"].max() < 0.01
