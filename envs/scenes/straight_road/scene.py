"""Case Studies 1 and 2 of Tuncali and Fainekos."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from closecall.envs.core.drawing import Map
from closecall.envs.core.scene import MAX_STEPS, Feature, option
from closecall.envs.core.search_space import Axis
from closecall.envs.core.state import NOBODY, State
from closecall.envs.core.versions import Versioned
from closecall.envs.core.waypoints import WaypointScene
from closecall.envs.jit.arrays import Floats, Records, Singles
from closecall.envs.jit.threads import parallel_for
from closecall.envs.maps.road_map import Lane, Neighbour, RoadMap
from closecall.envs.physics.geometry import corners, wall_boxes
from closecall.envs.scenes.straight_road import dynamics, observation
from closecall.envs.scenes.straight_road.dynamics import LEGS
from closecall.envs.scenes.straight_road.reward_terms import TERMS

LANE, VERGE = 3.5, 3.5  # m; on -v0 the barriers stand a verge away from the road
TOP_SPEED = 30.0  # m/s, of a waypoint
BACK, END = -40.0, 500.0  # the x at which the road begins and ends
_POSE = ("x", "y", "heading", "speed")
_POSE_UNITS = ("m", "m", "rad", "m/s")
_GRAIN = 32  # worlds

Range = float | tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Road(Versioned, WaypointScene):
    """A straight road between barriers, on which the first `steered` agents follow scripts.

    Description:
        A script is a list of waypoints (x, y, heading, speed), each the target for `leg_steps`
        ticks. Scripts are part of the start. The other vehicles' target is their lane's centre.

    Observation:
        Speed, place across the road, heading, distance to the goal and the target pose; then the
        vehicles that the five sensors detect, nearest first, each with the sensors that do.

    Action:
        Pedal and wheel in [-1, 1]. A full wheel is `max_steering`, or less where that would
        exceed `max_lateral_acceleration`.

    Reward:
        `progress_reward` a metre, less `offset_penalty` a metre off the target's line and second,
        plus `goal_reward` at the goal, less `failure_penalty` on a failure.

    End:
        At a vehicle's goal line, or in its crash, which on `-v0` ends the episode for all. On
        `-v1` the barriers stand at the road's edge. Else truncated after `max_steps`.

    Options:
        Those of `Scene`, `physical`, and the fields below, in SI units.
    """

    actions = ("pedal", "wheel")
    reward_terms = TERMS
    search_cost = "collision_cost"
    budget_unit = "seconds"
    legs = LEGS

    lanes: ClassVar[int]
    ego_lane: ClassVar[float]  # the y of its centre
    _starts: ClassVar[tuple[tuple[Range, Range, Range, Range], ...]]  # of each vehicle's _POSE
    _physical_starts: ClassVar[dict[int, tuple[Range, Range, Range, Range]]]  # where -v1 differs

    max_steps: int = option(150, 1, MAX_STEPS)
    crash_ends_all: bool = True
    goal_distance: float = option(200.0, 60, 400)  # the x of the ego's goal line
    target_speed: float = option(15.0, 0, 60)
    car_length: float = option(4.5, 2, 4.5)  # the paper's starts leave no room for more
    car_width: float = option(1.8, 1, 2)
    wheelbase: float = option(2.7, 1, 4.5)

    min_speed: float = option(0.0, -10, 0)
    max_speed: float = option(30.0, 15, 60)
    min_acceleration: float = option(-8.0, -20, -0.01)
    max_acceleration: float = option(3.0, 0.01, 20)
    max_steering: float = option(0.6, 0.01, 1.2)
    max_lateral_acceleration: float = option(7.0, 0.1, 20)

    front_view: float = option(math.pi / 4, 0, 2 * math.pi)
    front_range: float = option(60.0, 0, 400)
    side_range: float = option(10.0, 0, 400)
    rear_range: float = option(10.0, 0, 400)

    leg_steps: int = option(10, 1, MAX_STEPS)
    leg_length: float = option(20.0, 0.1, 400)
    waypoint_reach: float = option(250.0, 10, 400)  # the greatest x of a waypoint
    waypoint_heading: float = option(math.pi / 8, 0, 1.2)  # either way
    waypoints: int = option(3, 1, LEGS)  # that a search over the box sets for each agent

    progress_reward: float = option(0.02, 0, 1e6)
    offset_penalty: float = option(0.05, 0, 1e6)
    goal_reward: float = option(1.0, 0, 1e6)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_order("wheelbase", "car_length")

    @property
    def waypoint_side(self) -> float:
        """The greatest |y| of a waypoint: a car's half width inside the road's edge."""
        return (self.lanes * LANE - self.car_width) / 2

    @cached_property
    def rules(self) -> Records:
        """The options that kernels read, as an array of one record."""
        return self._record(dynamics.RULES)

    @cached_property
    def _rules_by_role(self) -> Records:
        """The ego's rules and the others'. On `-v1` the speed limit binds only the ego."""
        both = self.rules.repeat(2)
        both["max_speed"][1] = max(self.max_speed, TOP_SPEED * self.physical)
        return both

    @property
    def edge(self) -> float:
        """The |y| of the road's edges, if leaving the road is a crash, and otherwise infinity."""
        return self.lanes * LANE / 2 if self.physical else math.inf

    @cached_property
    def sensors(self) -> Records:
        """The five sensors, in the order of `observation.SENSORS`."""
        ahead, side, quarter = self.car_length / 2, self.car_width / 2, math.pi / 2
        mounts = [(ahead, 0.0, 0.0, self.front_range, self.front_view)]
        mounts += [(0.0, s * side, s * quarter, self.side_range, quarter) for s in (1, -1)]
        mounts += [(-ahead, s * side, s * 1.6 * quarter, self.rear_range, quarter) for s in (1, -1)]
        rows = [
            (x, y, math.cos(a), math.sin(a), far, math.cos(view / 2), math.sin(view / 2))
            for x, y, a, far, view in mounts
        ]
        return np.array(rows, observation.SENSOR)

    @cached_property
    def _sensor_fields(self) -> Floats:
        return np.array(self.sensors.tolist()).T.copy()

    @cached_property
    def map(self) -> Map:
        back, end, half = BACK, END, self.lanes * LANE / 2

        def line(y: float) -> Floats:
            return np.array([(back, y), (end, y)])

        fence = corners((back + end) / 2, 0.0, 0.0, end - back, 2 * min(half + VERGE, self.edge))
        return Map(
            roads=(corners((back + end) / 2, 0.0, 0.0, end - back, 2 * half),),
            walls=(np.vstack([fence, fence[:1]]),),
            markings=tuple(line(lane * LANE - half) for lane in range(1, self.lanes)),
            routes=(line(self.ego_lane),),
            goal=corners(self.goal_distance + 1, 0.0, 0.0, 2.0, 2 * half),
            view=(100.0, 28.0),
        )

    @cached_property
    def road_map(self) -> RoadMap:
        lanes = [
            Lane.from_centre(
                [(BACK, y), (END, y)],
                LANE,
                speed_limit=self.max_speed,
                left_neighbour=Neighbour(n + 1) if n + 1 < self.lanes else None,
                right_neighbour=Neighbour(n - 1) if n else None,
                id=f"lane {n + 1}",
            )
            for n, y in enumerate((np.arange(self.lanes) - (self.lanes - 1) / 2) * LANE)
        ]
        return RoadMap(tuple(lanes), name=self.name)

    def routes(self, cars: Records, seat: int, ahead: float = math.inf) -> Floats:
        """The ego's is its own lane. Another's is the lane that it is in: scripts are secret."""
        middle, lines = (self.lanes - 1) / 2, np.empty((len(cars), 2, 2))
        nearest = (np.rint(cars["y"] / LANE + middle).clip(0, self.lanes - 1) - middle) * LANE
        lines[:, 0, 0], lines[:, 1, 0] = BACK, cars["goal"]
        lines[:, :, 1] = nearest[:, None] if seat else self.ego_lane
        return lines

    def speed_limits(self, cars: Records) -> Floats:
        return np.full(len(cars), self.max_speed)

    def controls_for(self, cars: Records, acceleration: Floats, steering: Floats) -> Singles:
        grip = np.arctan2(self.wheelbase * self.max_lateral_acceleration, cars["speed"] ** 2)
        return super().controls_for(
            cars, acceleration, steering * np.maximum(self.max_steering / grip, 1.0)
        )

    @cached_property
    def walls(self) -> Records:
        return wall_boxes(self.map.walls)

    @cached_property
    def features(self) -> tuple[Feature, ...]:
        return observation.features(self.vehicles)

    @cached_property
    def _ranges(self) -> Floats:
        """The low and high ends of the start poses, (2, vehicles, 4)."""
        poses = dict(enumerate(self._starts)) | (self._physical_starts if self.physical else {})
        ends = [[np.broadcast_to(entry, 2) for entry in pose] for pose in poses.values()]
        return np.moveaxis(np.array(ends, float), 2, 0)

    @cached_property
    def waypoint_space(self) -> Floats:
        side, heading = self.waypoint_side, self.waypoint_heading
        return np.array(
            [(0, -side, -heading, 0), (self.waypoint_reach, side, heading, TOP_SPEED)], float
        )

    @property
    def start_size(self) -> int:
        return 4 * (self.vehicles + self.steered * LEGS)

    def scripts(self, starts: Floats) -> Floats:
        return starts[:, 4 * self.vehicles :].reshape(len(starts), self.steered, LEGS, 4)

    def write_scripts(self, vehicles: Records, starts: Floats) -> None:
        scripts = vehicles["script"][:, 1 : 1 + self.steered]
        shares = np.broadcast_to(self.scripts(starts), scripts.shape)
        parallel_for(
            dynamics.scale_scripts, len(scripts), _GRAIN, shares, self.waypoint_space, scripts
        )

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        """What varies in the start poses, and `waypoints` waypoints for each steered agent."""
        (low, high), space = self._ranges, self.waypoint_space
        axes = [
            Axis(
                f"{f'a{car}' if car else 'ego'}_start_{_POSE[n]}",
                4 * car + n,
                low[car, n],
                high[car, n],
                _POSE_UNITS[n],
            )
            for car, n in np.argwhere(low < high).tolist()
        ]
        for agent, number, n in np.ndindex(self.steered, self.waypoints, 4):
            index = 4 * (self.vehicles + agent * LEGS + self._first_legs[number]) + n
            name = f"a{agent + 1}_{_POSE[n]}{number + 1}"
            axes.append(Axis(name, index, space[0, n], space[1, n], _POSE_UNITS[n]))
        return tuple(axes)

    @cached_property
    def _first_legs(self) -> list[int]:
        """The leg at which each of the box's waypoints takes over, evenly through the drive."""
        seconds = (self.goal_distance - self._ranges[0, 0, 0]) / max(self.target_speed, 1.0)
        legs = min(max(math.ceil(seconds / (self.leg_steps * self.dt)), self.waypoints), LEGS)
        return [number * legs // self.waypoints for number in range(self.waypoints)]

    def starts_at(self, axes: Sequence[Axis], points: Floats) -> Floats:
        starts = super().starts_at(axes, points)
        scripts = self.scripts(starts)
        for first, end in zip(self._first_legs, [*self._first_legs[1:], LEGS], strict=True):
            scripts[:, :, first:end] = scripts[:, :, first, None]
        return starts

    @cached_property
    def _blank(self) -> Records:
        """What all starts have in common."""
        cars = np.zeros(self.vehicles, dynamics.VEHICLE)
        cars["length"], cars["width"] = self.car_length, self.car_width
        cars["present"], cars["struck"] = True, NOBODY
        cars["goal"], cars["goal"][0] = 450.0, self.goal_distance
        # A waypoint that is behind from the outset means: keep to its line, at its speed.
        script = cars["script"]
        script[..., dynamics.WAY_X], script[..., dynamics.WAY_SPEED] = -100.0, self.target_speed
        script[0, :, dynamics.WAY_Y] = self.ego_lane
        return cars

    def reset(self, starts: Floats) -> Records:
        low, high = self._ranges
        poses = low + (high - low) * starts[:, : 4 * self.vehicles].reshape(-1, self.vehicles, 4)
        cars = np.empty(poses.shape[:2], dynamics.VEHICLE)
        parallel_for(dynamics.line_up, len(cars), _GRAIN, cars, self._blank, poses)
        if self.physical:
            orders = np.argsort(-cars["x"], axis=1, kind="stable")
            lanes = LANE, (self.lanes - 1) / 2
            parallel_for(dynamics.space_out, len(cars), _GRAIN, cars, orders, *lanes)
        self.write_scripts(cars, starts)
        return cars

    def _observe(self, state: State) -> Singles:
        cars = state.vehicles
        out = np.empty((*cars.shape, len(self.features)), np.float32)
        arguments = cars, state.steps, self.rules, self._sensor_fields, self._bounds, out
        parallel_for(observation.observe, len(cars), _GRAIN, *arguments)
        return out

    def _move(self, state: State, actions: Singles) -> Floats:
        rewards = np.empty(state.vehicles.shape)
        arguments = state.vehicles, state.steps, actions, self._rules_by_role, self.walls, rewards
        parallel_for(dynamics.move, len(state), _GRAIN, *arguments)
        return rewards


@dataclass(frozen=True, kw_only=True)
class StraightRoad(Road):
    """Case Study 1: two agents come from behind on three lanes. See `Road`."""

    name = "straight-road"
    lanes, ego_lane, steered = 3, 0.0, 2
    _starts = (
        ((30, 50), (-1.75, 1.75), (-math.pi / 8, math.pi / 8), (10, 15)),
        ((0, 25), (-3.5, 3.5), 0, (0, 15)),
        ((10, 20), (-3.5, 3.5), 0, (0, 15)),
    )
    _physical_starts: ClassVar = {0: ((30, 50), (-0.75, 0.75), (-0.05, 0.05), (10, 15))}

    vehicles: int = option(3, 3, 3)


@dataclass(frozen=True, kw_only=True)
class Convoy(Road):
    """Case Study 2: three vehicles in a row shield the ego from one agent. See `Road`."""

    name = "convoy"
    lanes, ego_lane, steered = 4, -5.25, 1
    _starts = (
        (30, -5.25, 0, 15),
        (30, (1.25, 6), 0, (5, 15)),
        *((x, (-2.25, -1.75), 0, 15) for x in (40, 30, 20)),
    )
    _physical_starts: ClassVar = {1: (30, (1.25, 5.75), 0, (5, 15))}

    vehicles: int = option(5, 5, 5)
    front_view: float = option(math.pi / 8, 0, 2 * math.pi)
    front_range: float = option(50.0, 0, 400)
    side_range: float = option(5.0, 0, 400)
    rear_range: float = option(7.0, 0, 400)
