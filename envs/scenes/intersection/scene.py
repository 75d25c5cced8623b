"""The scenes Crossing and Right-turn of Nishiyama et al. (2020)."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle, islice
from typing import ClassVar

import numpy as np

from closecall.envs.core.drawing import Map
from closecall.envs.core.scene import Feature, option
from closecall.envs.core.search_space import Axis
from closecall.envs.core.state import NOBODY, State
from closecall.envs.core.versions import Versioned
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats, Records, Singles
from closecall.envs.jit.threads import parallel_for
from closecall.envs.maps.road_map import RoadMap
from closecall.envs.physics.geometry import corners, wall_boxes
from closecall.envs.scenes.intersection import dynamics, lanes, observation, roads
from closecall.envs.scenes.intersection.reward_terms import TERMS
from closecall.envs.scenes.intersection.roads import EAST, LEFT, NORTH, RIGHT, SOUTH, STRAIGHT, WEST

_GRAIN = 32  # worlds


@dataclass(frozen=True, kw_only=True)
class Intersection(Versioned):
    """A walled four-way intersection with left-hand traffic and no signals.

    Description:
        The ego comes from the south and goes straight on, behind car 1. Car 2 crosses its path.
        Further vehicles queue on the other arms. All are kinematic bicycles with the same limits.

    Observation:
        The vehicle's speed, its place on its route and on the map, and the time; then each other
        vehicle in its own frame, nearest first. `features` names the entries.

    Action:
        Pedal and wheel in [-1, 1], as shares of the limits on acceleration and steering.
        A positive wheel turns left.

    Reward:
        `progress_reward` a metre along the route, less `offset_penalty` a metre off it and second,
        plus `goal_reward` at the goal, less `failure_penalty` on a failure.

    End:
        A vehicle that reaches its goal leaves the road. One that touches a vehicle or a wall
        stays there as an obstacle. The rest are truncated after `max_steps`.

    Options:
        Those of `Scene`, `physical`, and the fields below, in SI units.
    """

    actions = ("pedal", "wheel")
    reward_terms = TERMS
    _routes: ClassVar[tuple[tuple[int, int], ...]]  # (arm, turn) of cars 2, 3, 4, and round again

    lane_width: float = option(3.5, 1, 20)
    shoulder: float = option(0.5, 0, 20)  # between a lane and its wall
    corner: float = option(2.5, 0, 20)  # how far the walls' corners are cut back
    goal_distance: float = option(12.0, 1, 200)  # from the centre
    car_length: float = option(4.5, 0.5, 20)
    car_width: float = option(1.8, 0.2, 5)
    wheelbase: float = option(2.7, 0.2, 20)
    start_gap: float = option(3.5, 0.5, 50)  # bumper to bumper in a queue, before perturbation
    start_spread: float = option(3.0, 0, 50)  # how far each queue is shifted, either way
    start_lead: float = option(0.0, 0, 12)  # how far the ego may start back, and car 1 forward

    min_speed: float = option(-0.5, -40, 0)
    max_speed: float = option(2.0, 0.1, 40)
    max_steering: float = option(0.6, 0.01, 1.2)

    progress_reward: float = option(0.1, 0, 1e6)
    offset_penalty: float = option(0.05, 0, 1e6)
    goal_reward: float = option(1.0, 0, 1e6)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.car_width >= self.lane_width:
            raise InputError(
                f"car_width ({self.car_width:g}) must be less than lane_width ({self.lane_width:g})"
            )
        self._check_order("wheelbase", "car_length")
        if self.goal_distance < self.junction:
            raise InputError(
                f"goal_distance ({self.goal_distance:g}) must reach past the junction: "
                f"lane_width + shoulder + corner = {self.junction:g}"
            )

    @property
    def junction(self) -> float:
        """The distance from the centre to the mouth of each arm."""
        return self.lane_width + self.shoulder + self.corner

    @property
    def start_pace(self) -> float:
        """Twice the mean speed at the start.

        On `-v1` it is so low that all can stop short of crossing traffic, but for car 1.
        """
        if not self.physical:
            return self.max_speed
        braking, queue = -self.min_acceleration, (self.car_length + self.start_gap) / 2
        room = queue + self.junction - (self.lane_width + self.car_width) / 2
        least_gap = self.start_gap * (1 - 2 * dynamics.JITTER)
        fastest, spread = math.sqrt(2 * braking * room), math.sqrt(braking * least_gap)
        return min(self.max_speed, 2 * fastest - min(spread, 2 * fastest / 3))

    @cached_property
    def rules(self) -> Records:
        """The options that kernels read, as an array of one record."""
        return self._record(dynamics.RULES)

    @cached_property
    def walls(self) -> Records:
        """The walls as boxes."""
        return wall_boxes(self.map.walls)

    @cached_property
    def _slack(self) -> float:
        """How far a bumper can start from a vehicle's nominal centre."""
        return self.car_length / 2 + self.start_spread + self.start_gap * dynamics.JITTER

    @cached_property
    def _nominal(self) -> Records:
        """The vehicles before perturbation: in queues that stay short of the junction."""
        routes = [(SOUTH, STRAIGHT)] * 2 + list(islice(cycle(self._routes), self.vehicles))
        # Car 1 leads the ego. The other queues begin half a place further back, between the two.
        places = [1.0, 0.0] + [0.5 + n // len(self._routes) for n in range(self.vehicles)]
        cars = np.zeros(self.vehicles, dynamics.VEHICLE)
        cars["arm"], cars["turn"] = np.array(routes[: self.vehicles]).T
        spacing = self.car_length + self.start_gap
        cars["progress"] = -self._slack - spacing * np.array(places[: self.vehicles])
        cars["length"], cars["width"] = self.car_length, self.car_width
        cars["present"], cars["struck"] = True, NOBODY
        return cars

    @cached_property
    def _reach(self) -> float:
        """The distance from the centre to the end of each arm."""
        queue = self.junction - self._nominal["progress"].min() + self._slack + self.start_lead
        # Room for a vehicle that crosses its goal line at full speed.
        run_out = self.goal_distance + self.car_length + self.max_speed * self.dt
        return float(max(queue, run_out) + self.car_width)

    @cached_property
    def map(self) -> Map:
        mouth, half, end = self.junction, self.lane_width + self.shoulder, self._reach
        arms = roads.on_every_arm([(-half, -mouth), (-half, -end), (half, -end), (half, -mouth)])
        outline = np.concatenate([*arms, arms[0][:1]])
        return Map(
            roads=(outline,),
            walls=(outline,),
            markings=tuple(roads.on_every_arm([(0.0, -mouth), (0.0, -end)])),
            routes=tuple(self._route(car) for car in self._nominal),
            goal=corners(0.0, self.goal_distance + 1, 0.0, 2 * half, 2.0),
        )

    def _route(self, car: Records) -> Floats:
        arm, turn, rules = int(car["arm"]), int(car["turn"]), self.rules[0]
        along = np.linspace(car["progress"], roads.goal_progress(turn, rules), 64)
        return np.array([roads.route_pose(arm, turn, progress, rules)[:2] for progress in along])

    @cached_property
    def road_map(self) -> RoadMap:
        made = lanes.lanes(self.rules[0], self.shoulder, self._reach)
        return RoadMap(made, drives_on="left", name=self.name)

    @cached_property
    def _whole_routes(self) -> list[Floats]:
        """Each vehicle's centre line, from the far end of its arm."""
        rules, lines = self.rules[0], []
        for arm, turn in self._nominal[["arm", "turn"]].tolist():
            ends = self.junction - self._reach, roads.goal_progress(turn, rules)
            first, last = (roads.route_pose(arm, turn, progress, rules)[:2] for progress in ends)
            across = roads.on_every_arm(lanes.centre_line(turn, rules))[arm]
            lines.append(np.vstack([first, across, last]))
        return lines

    def routes(self, cars: Records, seat: int, ahead: float = math.inf) -> Floats:
        return np.broadcast_to(line := self._whole_routes[seat], (len(cars), *line.shape))

    def speed_limits(self, cars: Records) -> Floats:
        return np.full(len(cars), self.max_speed)

    @cached_property
    def features(self) -> tuple[Feature, ...]:
        return observation.features(self.vehicles)

    @property
    def start_size(self) -> int:
        return dynamics.ARMS + dynamics.DRAWS * self.vehicles

    @property
    def axes(self) -> tuple[Axis, ...]:
        """How far the ego's and car 2's queues are shifted, and how fast those two set off."""
        slowest, fastest = dynamics.start_speeds(self.rules[0])
        axes = []
        for name, index in (("ego", 0), ("car2", 2))[: 1 + (self.vehicles > 2)]:
            arm, reach = int(self._nominal["arm"][index]), self.start_spread
            speed = dynamics.ARMS + dynamics.DRAWS * index + dynamics.SPEED
            axes += [Axis(f"{name}_shift", arm, -reach, reach, "m")]
            axes += [Axis(f"{name}_start_speed", speed, slowest, fastest, "m/s")]
        return (*axes[::2], *axes[1::2])

    def reset(self, starts: Floats) -> Records:
        vehicles = self._nominal[None].repeat(len(starts), axis=0)
        dynamics.perturb(vehicles, starts, self.rules)
        return vehicles

    def _observe(self, state: State) -> Singles:
        cars = state.vehicles
        out = np.empty((*cars.shape, len(self.features)), np.float32)
        arguments = cars, state.steps, self.rules, self._bounds, out
        parallel_for(observation.observe, len(cars), 2 * _GRAIN, *arguments)
        return out

    def _move(self, state: State, actions: Singles) -> Floats:
        cars = state.vehicles
        rewards = np.empty(cars.shape)
        arguments = cars, state.steps, actions, self.rules, self.walls, rewards
        parallel_for(dynamics.move, len(cars), _GRAIN, *arguments)
        return rewards


class Crossing(Intersection):
    """Car 2 comes from the ego's right and goes straight across. See `Intersection`."""

    name = "crossing"
    _routes = ((EAST, STRAIGHT), (NORTH, STRAIGHT), (WEST, LEFT))


class RightTurn(Intersection):
    """Car 2 comes the other way and turns right, across the ego's lane. See `Intersection`."""

    name = "right-turn"
    _routes = ((NORTH, RIGHT), (EAST, STRAIGHT), (WEST, LEFT))
