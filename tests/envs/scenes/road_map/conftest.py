from dataclasses import dataclass

import numpy as np
import pytest

import closecall
from closecall import Cases, Lane, RoadMap, RoadScene, Simulator
from closecall.envs.scenes.road_map.layout.trips import Trip


@pytest.fixture
def staged():
    """Makes a simulator and its start: some lanes, and road users put there by `cast`."""

    def make(
        lanes,
        cast,
        planner="rule-based",
        traffic="rules",
        tracks=(),
        lines=(),
        lights=(),
        **options,
    ):
        road = RoadMap(lanes, lines, lights)
        goal = Trip(0, 0.0, 0, lanes[0].length - 10)

        @dataclass(frozen=True, kw_only=True)
        class Staged(RoadScene):
            name = "staged"

            def make_map(self):
                return road

            def make_trips(self):
                return (goal,)

            def make_tracks(self):
                return tracks

            def reset(self, starts):
                cars = self.stage.empty(len(starts))
                cast(self.stage, cars)
                self.stage.head_for(cars[:, 0], goal.goal_lane, goal.goal_s)
                return cars

        scene, makers = Staged(**{"vehicles": 3} | options), closecall.Junction()
        drivers = (
            None if name is None else type(closecall.make_planner(makers, name))(scene)
            for name in (planner, traffic)
        )
        simulator = Simulator(scene, *drivers)
        return simulator, simulator.start(Cases.grid(scene, 1, np.arange(1), 0))

    return make


@pytest.fixture
def street():
    return Lane.from_centre([(0, 0), (200, 0)])
