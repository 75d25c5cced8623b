"""The highway merge of Wang, Zhang, Lee and Peng."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from closecall.envs.core.drawing import Map
from closecall.envs.core.scene import MAX_STEPS, DiscreteScene, Feature, option
from closecall.envs.core.search_space import Axis, Band
from closecall.envs.core.state import NOBODY, State, Status
from closecall.envs.core.versions import Versioned
from closecall.envs.jit.arrays import Floats, Records, Singles
from closecall.envs.jit.threads import parallel_for
from closecall.envs.maps.road_map import RoadMap
from closecall.envs.physics.geometry import corners
from closecall.envs.scenes.merge import dynamics, lanes, physical
from closecall.envs.scenes.merge.dynamics import (
    CAR_LENGTH,
    CAR_WIDTH,
    HARDEST_ACCELERATION,
    HARDEST_BRAKING,
    LANE,
    POV,
    RAMP_ANGLE,
    VUT,
)
from closecall.envs.scenes.merge.reward_terms import TERMS

ACCELERATIONS = np.arange(HARDEST_BRAKING, HARDEST_ACCELERATION + 1)
_GRAIN = 128  # worlds


@dataclass(frozen=True, kw_only=True)
class Merge(Versioned, DiscreteScene):
    """The vehicle under test (VUT) merges at a point M, where one other (the POV) passes.

    Description:
        The ego is the VUT, on the ramp. Both vehicles are double integrators in their own lanes.
        On `-v1` the ramp runs beside the highway, and the VUT enters the highway's lane at M.

    Observation:
        Own and other speed and position, the gap that there will be at M if both keep their
        speeds, whether this is the VUT, and, for the POV, its SVO angle.

    Action:
        One of seven accelerations: action i is i - 4 m/s².

    Reward:
        Each vehicle pays for accelerating and for a wrong speed. At the end both are paid for the
        gap, and pay for a short TTC and for a crash. The POV counts cos ψ of its own terms and
        sin ψ of the VUT's.

    End:
        On `-v1`, when the bodies touch, or 2 s after the lane change. On `-v0`, when the VUT passes
        M, with a collision if the POV is then within `crash_gap`. A VUT that stops short is
        truncated after `max_steps`.

    Options:
        Those of `Scene`, `physical`, and the fields below, in SI units. Positions are from M.
    """

    name = "merge"
    actions = ("pedal",)
    reward_terms = TERMS
    search_cost = "score"

    dt: float = option(0.5, 0.001, 1)
    max_steps: int = option(60, 1, MAX_STEPS)
    vehicles: int = option(2, 2, 2)
    min_acceleration: float = option(HARDEST_BRAKING, HARDEST_BRAKING, HARDEST_BRAKING)
    max_acceleration: float = option(*[HARDEST_ACCELERATION] * 3)
    failure_penalty: float = option(10.0, 0, 1e6)

    vut_position: float = option(-182.0, -2_000, -20)
    vut_speed: float = option(18.0, 0, 60)
    vut_speed_spread: float = option(0.0, 0, 60)  # either way
    pov_min_position: float = option(-400.0, -2_000, 2_000)
    pov_max_position: float = option(-150.0, -2_000, 2_000)
    pov_min_speed: float = option(20.0, 0, 60)
    pov_max_speed: float = option(40.0, 0, 60)
    max_svo: float = option(math.pi / 2, 0, math.pi / 2)

    highway_min_speed: float = option(24.6, 0, 60)
    highway_max_speed: float = option(35.0, 0, 60)
    ramp_min_speed: float = option(12.0, 0, 60)
    min_ttc: float = option(7.0, 0.01, 1_000)
    crash_gap: float = option(6.0, 0, 100)
    critical_gap: float = option(15.0, 0.01, 1_000)

    acceleration_weight: float = option(0.1, 0, 1e6)
    speed_weight: float = option(0.1, 0, 1e6)
    end_speed_weight: float = option(0.5, 0, 1e6)
    ttc_weight: float = option(2.0, 0, 1e6)
    gap_weight: float = option(2.0, 0, 1e6)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_order("pov_min_position", "pov_max_position")
        self._check_order("pov_min_speed", "pov_max_speed")
        self._check_order("highway_min_speed", "highway_max_speed")
        self._check_order("vut_speed_spread", "vut_speed")

    @cached_property
    def rules(self) -> Records:
        """The options that kernels read, as an array of one record."""
        return self._record(dynamics.RULES)

    @property
    def max_speed(self) -> float:
        """The most that the VUT can reach: the speed limit, or on `-v0` what the ramp allows."""
        start = self.vut_speed + self.vut_speed_spread
        if self.physical:
            return max(self._speed_limit, start)
        at_m = math.sqrt(start**2 - 2 * HARDEST_ACCELERATION * self.vut_position)
        return at_m + HARDEST_ACCELERATION * self.dt  # Eq. 12 lags by up to a tick

    @property
    def road_end(self) -> float:
        """The x at which the highway ends. On `-v1` the POV leaves there."""
        return max(self.pov_max_position, 0.0) + 400.0 if self.physical else 160.0

    @property
    def _extent(self) -> tuple[float, float]:
        return min(self.pov_min_position, self.vut_position) - 20, self.road_end

    @cached_property
    def road_map(self) -> RoadMap:
        if self.physical:
            made = lanes.parallel(*self._extent, self._speed_limit)
        else:
            made = lanes.slanting(*self._extent, 20 - self.vut_position, self._speed_limit)
        return RoadMap(tuple(made), name=self.name)

    @property
    def _speed_limit(self) -> float:
        return max(self.highway_max_speed, 1.0)

    def speed_limits(self, cars: Records) -> Floats:
        return np.full(len(cars), self._speed_limit)

    @cached_property
    def map(self) -> Map:
        return self._parallel_map() if self.physical else self._slanting_map()

    def _parallel_map(self) -> Map:
        back, ahead = self._extent

        def line(y: float) -> Floats:
            return np.array([(back, y), (ahead, y)])

        middle, length = (back + ahead) / 2, ahead - back
        return Map(
            roads=(
                corners(middle, LANE / 2, 0.0, length, 2 * LANE),
                corners(middle, -LANE, 0.0, length, LANE),
            ),
            walls=(),
            markings=(line(LANE / 2), line(-LANE / 2)),
            routes=(np.vstack([(back, -LANE), lanes.lane_change(), (ahead, 0.0)]), line(0.0)),
            goal=corners(physical.CHANGE_END + 1, 0.0, 0.0, 2.0, LANE),
            view=(160.0, 36.0),
        )

    def _slanting_map(self) -> Map:
        back, ahead = self._extent
        along = np.array([math.cos(RAMP_ANGLE), math.sin(RAMP_ANGLE)])
        length = 20 - self.vut_position
        highway = corners((back + ahead) / 2, LANE / 2, 0.0, ahead - back, 2 * LANE)
        x, y = -along * length / 2
        return Map(
            roads=(highway, corners(x, y, RAMP_ANGLE, length, LANE)),
            walls=(),
            markings=(np.array([(back, LANE / 2), (ahead, LANE / 2)]),),
            routes=(
                np.array([along * self.vut_position, (0, 0)]),
                np.array([(back, 0), (ahead, 0)]),
            ),
            goal=corners(0.0, 0.0, 0.0, 2 * self.crash_gap, LANE),
            view=(240.0, 56.0),
        )

    @property
    def features(self) -> tuple[Feature, ...]:
        return dynamics.FEATURES

    @property
    def start_size(self) -> int:
        return 4  # the axes, and then the VUT's speed

    @property
    def axes(self) -> tuple[Axis, ...]:
        return (
            Axis("pov_position", 0, self.pov_min_position, self.pov_max_position, "m"),
            Axis("pov_speed", 1, self.pov_min_speed, self.pov_max_speed, "m/s"),
            Axis("svo", 2, 0.0, self.max_svo),
        )

    @property
    def failure_band(self) -> Band:
        reach = CAR_LENGTH if self.physical else self.crash_gap
        return Band("gap", -reach, reach)

    def measures(self, final: State) -> dict[str, Floats]:
        positions = final.vehicles["position"]
        gaps = positions[:, POV] - positions[:, VUT]
        if self.physical:  # bodies that touched during the last tick may have parted by its end
            crashed = final.vehicles["status"][:, VUT] == Status.COLLISION
            gaps = np.where(crashed, gaps.clip(-0.99 * CAR_LENGTH, 0.99 * CAR_LENGTH), gaps)
        return {"gap": gaps, "score": dynamics.scores(final.vehicles, self.rules)}

    def reset(self, starts: Floats) -> Records:
        cars = np.zeros((len(starts), 2), dynamics.VEHICLE)
        cars["length"], cars["width"], cars["present"], cars["struck"] = (
            CAR_LENGTH,
            CAR_WIDTH,
            True,
            NOBODY,
        )
        position, speed, svo = (axis.value(starts[:, axis.index_in_start]) for axis in self.axes)
        cars["svo"][:, POV] = svo
        positions, speeds = np.full((2, len(starts), 2), self.vut_position)
        positions[:, POV], speeds[:, POV] = position, speed
        speeds[:, VUT] = self.vut_speed + self.vut_speed_spread * (2 * starts[:, 3] - 1)
        (physical if self.physical else dynamics).line_up(cars, positions, speeds)
        return cars

    def misplace(self, cars: Records, along: Floats, across: Floats) -> None:
        """Make the observation agree with imperfect sensors. A vehicle unseen is far behind."""
        cars["position"] = np.where(cars["present"], cars["position"] + along, -1_000.0)

    def _observe(self, state: State) -> Singles:
        out = np.empty((len(state), 2, len(self.features)), np.float32)
        arguments = state.vehicles, self.physical, self._bounds, out
        parallel_for(dynamics.observe, len(state), _GRAIN, *arguments)
        return out

    def _move(self, state: State, actions: Singles) -> Floats:
        rewards = np.empty((len(state), 2))
        arguments = state.vehicles, state.steps, actions, self.rules, rewards
        parallel_for(
            physical.move if self.physical else dynamics.move, len(state), _GRAIN, *arguments
        )
        return rewards

    @cached_property
    def controls(self) -> Singles:
        return np.asarray(self.pedal(ACCELERATIONS), np.float32)[:, None]
