"""The safety driver in staged situations, whose outcomes follow from closed forms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytest

from closecall import Cases, Driver, Lane, RoadMap, Simulator, Status, StraightRoad
from closecall.agents.reference.safety_driver import SafetyDriver
from closecall.envs.maps.road_map import Signal, StopLine
from closecall.envs.physics.bicycle import place
from closecall.evaluation.storage.trajectories import record
from closecall.evaluation.verdicts.history import History
from closecall.evaluation.verdicts.supervision import find_takeovers

FAR_BEHIND = (-30, 0, 0, 0)


class Timed(Driver):
    """Holds its speed, and from a tick on, some controls."""

    def __init__(self, tick=0, controls=(0.0, 0.0)):
        self.tick, self.controls = tick, controls

    def memory(self, keys, variants):
        return np.zeros(len(keys), np.int64)

    def act(self, observations, memory):
        memory += 1
        return np.outer(memory > self.tick, self.controls)


@dataclass(frozen=True, kw_only=True)
class Street(StraightRoad):
    """Lanes at these y, with a limit of 15 m/s, and perhaps a red light at x = 100."""

    ys: tuple = (0.0,)
    red: bool = False

    @cached_property
    def road_map(self):
        lanes = [Lane.from_centre([(-40, y), (500, y)], speed_limit=15.0) for y in self.ys]
        lights = [StopLine(0, 140.0, "signal", 0)], [Signal((("red", 99.0),))]
        return RoadMap(lanes, *lights) if self.red else RoadMap(lanes)

    def speed_limits(self, cars):
        return np.full(len(cars), 15.0)


def supervise(*poses, planner=None, traffic=None, **options):
    """Return the takeover's step and reason, and the ego's track from then on."""
    scene = Street(**options)
    simulator = Simulator(scene, planner or Timed(), traffic or Timed())
    start = simulator.start(Cases.grid(scene, 1, np.arange(1), 0))
    for car, pose in zip(start.vehicles[0], (*poses, FAR_BEHIND, (-36, 0, 0, 0)), strict=False):
        place(car, *map(float, pose))
    found = find_takeovers(SafetyDriver(scene), simulator, History.record(simulator, start)[0])
    if not len(found.rows):
        return None, None, None
    (path,) = record(found.simulator, found.state)
    return path.first, found.reasons[0], path.vehicles[:, 0]


def test_it_leaves_a_careful_planner_alone():
    assert supervise((0, 0, 0, 15), (30, 0, 0, 15))[0] is None
    assert supervise((0, 0, 0, 15), (80, 0, 0, 0), planner=Timed(20, (-0.4, 0)))[0] is None


def test_it_waits_as_long_as_it_safely_can_and_then_stops_without_reversing():
    _, reason, ego = supervise((0, 0, 0, 15), (100, 0, 0, 0))
    room, needed = 100 - 4.5 - ego["x"][0], 15**2 / (2 * 8)
    assert reason == "expected a crash" and needed < room < 2 * needed
    assert ego["status"][-1] == Status.TIMEOUT and ego["speed"].min() == 0 == ego["speed"][-1]
    assert np.abs(ego["y"]).max() < 1.75 - 0.9


def test_it_goes_round_where_there_is_a_lane_to_do_so():
    *_, ego = supervise((0, 0, 0, 15), (100, 0, 0, 0), ys=(0.0, 3.5))
    assert ego["status"][-1] == Status.GOAL and 1.8 < ego["y"].max() < 5.25 - 0.9


@pytest.mark.parametrize("tick", [20, 35])
def test_it_needs_its_reaction_time_and_knows_nothing_of_what_comes(tick):
    step, _, ego = supervise((0, 0, 0, 15), (22, 0, 0, 15), traffic=Timed(tick, (-1, 0)))
    assert 0.75 <= (step - tick) * 0.1 < 1.3 and ego["status"][-1] == Status.TIMEOUT


def test_it_cannot_undo_what_is_over_before_it_reacts():
    assert supervise((0, 0, 0, 15), (15, 0, 0, 0))[0] is None


def test_it_takes_over_from_a_planner_that_is_too_close_or_too_fast():
    _, reason, ego = supervise((0, 0, 0, 15), (10, 0, 0, 15))
    assert reason == "too close to stop" and ego["status"][-1] == Status.GOAL
    _, reason, ego = supervise((0, 0, 0, 15), planner=Timed(0, (0.3, 0)))
    assert reason == "too fast" and ego["speed"][-1] == pytest.approx(15, abs=0.1)


def test_it_keeps_the_car_on_the_road():
    *_, ego = supervise((0, 0, 0.02, 15))
    assert ego["status"][-1] == Status.GOAL and np.abs(ego["y"]).max() < 1.75 - 0.9


def test_it_stops_at_a_red_light():
    *_, ego = supervise((0, 0, 0, 15), red=True)
    assert ego["speed"][-1] == 0 and 85 < ego["x"][-1] + 2.25 <= 100


def test_it_speeds_up_rather_than_stand_in_the_way():
    *_, ego = supervise((50, 0, 0, 0), (50, -6.2, np.pi / 2, 0.9), ys=(0.0,))
    assert ego["status"][-1] != Status.COLLISION and ego["x"][-1] > 60
