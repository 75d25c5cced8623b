"""The scene that drives any lane map."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from gymnasium.spaces import Discrete, Space

from closecall.envs.core.actions import look_up_actions
from closecall.envs.core.drawing import Map
from closecall.envs.core.scene import MAX_STEPS, Feature, Scene, option
from closecall.envs.core.search_space import Axis
from closecall.envs.core.state import State, Status
from closecall.envs.core.world import KINDS
from closecall.envs.errors import InputError, check_choice, check_integer
from closecall.envs.jit.arrays import Floats, Ints, Records, Singles
from closecall.envs.jit.threads import parallel_for
from closecall.envs.maps.recording import Track
from closecall.envs.maps.road_map import RoadMap
from closecall.envs.maps.storage import MAP_FILE, pack_map
from closecall.envs.scenes.road_map import dynamics, routes, tables
from closecall.envs.scenes.road_map.layout.drawing import drawing_of
from closecall.envs.scenes.road_map.layout.ground import Ground, ground_of
from closecall.envs.scenes.road_map.layout.trips import Trip
from closecall.envs.scenes.road_map.perception import observation
from closecall.envs.scenes.road_map.reward_terms import TERMS
from closecall.envs.scenes.road_map.starts import starting
from closecall.envs.scenes.road_map.starts.stage import Stage
from closecall.envs.scenes.road_map.users import MISTAKES, OTHER_LIMITS, RULES, VEHICLE

if TYPE_CHECKING:
    from closecall.envs.scenes.road_map.interfaces import RoadInterface

OBSERVATIONS, ACTION_TYPES = ("vector", "sets", "lidar", "birds-eye"), ("continuous", "meta")
# Left, idle, right, faster and slower, as highway-env numbers them: a side, and m/s to add.
META_ACTIONS = np.array([(1, 0), (0, 0), (-1, 0), (0, 2), (0, -2)], np.float32)
MOST_USERS = 1_000
_SHARES = ("trucks", "motorcycles", "cyclists", "pedestrians", "parked")  # in the order of KINDS
_BLAME_SECONDS = 5.0  # before a crash within which a mistake counts as its cause
_LONGEST_ROUTE = 2_000.0  # m of `routes` for one with no goal


@dataclass(frozen=True, kw_only=True)
class RoadScene(Scene):
    """Cars, trucks, motorcycles, cyclists, pedestrians and parked cars on a `RoadMap`.

    Description:
        The ego is a car on one of the map's trips. The others start round the first junction on
        its way, and follow routes of their own. All move as kinematic bicycles, within their grip.

    Observation:
        Its own motion and place in the lane; the route; what is ahead on it (the leader, a light,
        a junction and the time gap to those with the right of way); the lanes on either side; and
        the six nearest road users. docs/roads.md lists the entries. With `observation`, it is
        instead "sets" of road users and lane points, a "lidar" scan, or a "birds-eye" image.

    Action:
        The pedal and the wheel, each from -1 to 1. With `action="meta"`, one of five: change to
        the left, go on, change to the right, raise the target speed, or lower it.

    Reward:
        The share of the trip that it got along, and on arriving, the share of `max_steps` that is
        left. A red light costs 1, a second of speeding 0.1, and a failure `failure_penalty`.

    End:
        On arriving; on any contact; when its centre leaves the paved ground, which is a `wall`; on
        leaving the map elsewhere than at its goal, which is `ended`; or after `max_steps`.

    Options:
        Those of `Scene`, where `vehicles` counts all road users, and these. The limits are those
        of a car. `min_vehicles`, `max_vehicles`: if given, a start fills from and to this many
        seats. `trucks` to `parked`: each kind's share of the others, where the map has a place
        for it. `grip`: the most acceleration that tyres give, in m/s².
        `wreck_seconds`: how long others' wrecks stay.
        `mistake_rate`: the mean share of `erring` road users that is prone to each mistake.
        `observation`, and `action` or `action_type`: as above. `pixel_size`: metres, in the image.
    """

    actions = ("pedal", "wheel")
    reward_terms = TERMS
    view: ClassVar[tuple[float, float]] = (96.0, 72.0)  # m shown round the ego

    max_steps: int = option(900, 1, MAX_STEPS)
    vehicles: int = option(20, 1, MOST_USERS)
    min_vehicles: int | None = None
    max_vehicles: int | None = None
    min_acceleration: float = option(-8.0, -20, -0.01)
    max_acceleration: float = option(3.0, 0.01, 20)
    max_speed: float = option(50.0, 1, 100)
    max_steering: float = option(0.6, 0.05, 1.2)
    wheelbase: float = option(2.7, 0.5, 8)
    grip: float = option(9.0, 0.5, 30)
    wreck_seconds: float = option(15.0, 0, 1e6)

    trucks: float = option(0.07, 0, 1)
    motorcycles: float = option(0.05, 0, 1)
    cyclists: float = option(0.1, 0, 1)
    pedestrians: float = option(0.16, 0, 1)
    parked: float = option(0.1, 0, 1)
    mistake_rate: float = option(0.2, 0, 0.5)

    observation: str = "vector"
    action_type: str = "continuous"
    pixel_size: float = option(1.0, 0.1, 4)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("observation", self.observation, OBSERVATIONS)
        check_choice("action", self.action_type, ACTION_TYPES)
        if self.max_vehicles is not None:
            check_integer("max_vehicles", self.max_vehicles, 1, self.vehicles)
        if self.min_vehicles is not None:
            check_integer("min_vehicles", self.min_vehicles, 1, self.max_vehicles or self.vehicles)
        if (total := sum(getattr(self, name) for name in _SHARES)) > 1 + 1e-9:
            raise InputError(
                f"the shares {', '.join(_SHARES)} add up to {total:g}, which is over 1"
            )

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> Self:
        named = {"action_type" if name == "action" else name: options[name] for name in options}
        return super().from_options(named)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the tables, which are large, and quick to work out again."""
        return self.option_values()

    @abstractmethod
    def make_map(self) -> RoadMap:
        """Return the map. Return the same object for the same options, and its tables are kept."""

    def make_trips(self) -> tuple[Trip, ...]:
        """Return the ego's trips. With none, some are chosen from all over the map."""
        return ()

    def make_tracks(self) -> tuple[Track, ...]:
        """Return the tracks that road users may follow. By default, those recorded on the map."""
        return self.road_map.recording.tracks if self.road_map.recording else ()

    def make_goals(self) -> tuple[int, ...]:
        """Return the lanes that `Stage.head_for` may name, besides exits and the trips' goals."""
        return ()

    @cached_property
    def stage(self) -> Stage:
        """What a subclass's `reset` uses to put road users at given places, or on given tracks."""
        return Stage(self.ground, self.make_tracks(), self.dt, self.vehicles)

    @cached_property
    def road_map(self) -> RoadMap:
        return self.make_map()

    @cached_property
    def ground(self) -> Ground:
        """The map's tables, trips and spots."""
        return ground_of(self.road_map, self.make_trips(), self.make_goals())

    @cached_property
    def packed(self) -> tables.Packed:
        """The tables as kernels take them."""
        return self.ground.packed(self.stage.poses)

    @cached_property
    def rules(self) -> Records:
        """The options that kernels read, with a record for each kind of road user."""
        rules = self._record(RULES).repeat(len(KINDS))
        for name, values in OTHER_LIMITS.items():
            rules[name][1:] = values
        return rules

    @property
    def max_lateral_acceleration(self) -> float:
        """The most that the tyres give sideways."""
        return self.grip

    @property
    def min_speed(self) -> float:
        """Nobody reverses."""
        return 0.0

    @cached_property
    def map(self) -> Map:
        return drawing_of(self.road_map, self.view)

    def files(self) -> dict[str, bytes]:
        return {MAP_FILE: pack_map(self.road_map)}

    def routes(self, cars: Records, seat: int, ahead: float = math.inf) -> Floats:
        if math.isinf(ahead):
            left = self.ground.ways["distance"][cars["goal"], cars["lane"]] + cars["goal_s"]
            ahead = min(1.2 * (left - cars["s"]).max(initial=0.0) + 50, _LONGEST_ROUTE)
        return self.lane_routes(cars, ahead)

    def lane_routes(self, cars: Records, ahead: float) -> Floats:
        """Return the first metres of some road users' routes, as evenly spaced points."""
        lines = np.empty((len(cars), math.ceil(max(ahead, 0.0) / routes.SPACING) + 2, 2))
        routes.trace_routes(np.ascontiguousarray(cars), self.packed, lines)
        return lines

    def speed_limits(self, cars: Records) -> Floats:
        return np.asarray(self.ground.network.lanes["limit"][cars["lane"]])

    def signal_times(self, vehicles: Records, steps: Ints) -> Floats:
        return np.asarray(steps * self.dt + vehicles["clock"][..., 0])

    def controls_for(self, cars: Records, acceleration: Floats, steering: Floats) -> Singles:
        limits = self.rules[cars["kind"]]
        full = np.where(acceleration > 0, limits["max_acceleration"], -limits["min_acceleration"])
        controls = np.column_stack([acceleration / full, steering / limits["max_steering"]])
        return controls.clip(-1, 1).astype(np.float32)

    @property
    def features(self) -> tuple[Feature, ...]:
        return observation.FEATURES

    @cached_property
    def interface(self) -> "RoadInterface | None":
        if (self.observation, self.action_type) == ("vector", "continuous"):
            return None
        from closecall.envs.scenes.road_map.interfaces import RoadInterface

        return RoadInterface(self)

    def observation_space(self) -> Any:
        return self.interface.observation_space() if self.interface else super().observation_space()

    def named(self, observation: Singles) -> dict[str, Any]:
        features = self.features
        if self.interface and np.shape(observation)[-1:] != (len(features),):
            features = self.interface.features
        if np.shape(observation)[-1:] != (len(features),):
            raise InputError(f'named() takes a vector of {len(features)}, or the "ego" of sets')
        return {f.name: observation[..., n] * f.scale for n, f in enumerate(features)}

    def action_space(self) -> Space[Any]:
        return Discrete(len(META_ACTIONS)) if self.action_type == "meta" else super().action_space()

    def decode(self, actions: object, batch: tuple[int, ...], what: str = "action") -> Singles:
        if self.action_type == "meta":
            return look_up_actions(META_ACTIONS, actions, batch, what)
        return super().decode(actions, batch, what)

    def encode(self, controls: Singles) -> Any:
        if self.action_type == "meta":
            raise InputError("no meta-action stands for a pedal and a wheel")
        return super().encode(controls)

    @property
    def start_size(self) -> int:
        return starting.START_SIZE

    @property
    def axes(self) -> tuple[Axis, ...]:
        axes = [
            Axis("trip", starting.TRIP, 0, len(self.ground.trips)),
            Axis("start_speed", starting.EGO_SPEED, starting.SLOWEST_START, 1.0),
            Axis("placement", starting.PLACEMENT, 0.0, 1.0),
        ]
        if (cast := self._cast).fewest < cast.most:
            axes.append(Axis("road_users", starting.DENSITY, cast.fewest, cast.most + 1))
        if self.road_map.signals:
            axes.append(Axis("signal_clock", starting.CLOCK, 0.0, starting.CLOCK_SPAN))
        most = 2 * self.mistake_rate
        rates = (Axis(name, starting.PRONE + n, 0.0, most) for n, name in enumerate(MISTAKES))
        return (*axes, *(rates if most else ()))

    def measures(self, final: State) -> dict[str, Any]:
        egos = final.vehicles[:, 0]
        return {
            "red_lights": egos["red_lights"].astype(np.int64),
            "speeding_seconds": egos["speeding"].astype(np.float64),
            "cause": self._causes(final),
        }

    def _causes(self, final: State) -> Any:
        """Name the mistake of whom the ego struck, or else of whom that one had crashed with.

        Traffic tells of its mistakes by the fields `mistake` and `mistaken_at` in its memory.
        """
        causes, cars, memory = np.full(len(final), "", "U16"), final.vehicles, final.traffic
        if "mistake" not in (memory.dtype.names or ()):
            return causes
        for world in np.flatnonzero(cars["status"][:, 0] == Status.COLLISION):
            struck = cars["struck"][world, 0]
            for user in (cars["struck"][world, struck], struck):
                if user > 0 and (mind := memory[world, user - 1])["mistake"] >= 0:
                    car, now = cars[world, user], final.steps[world] * self.dt
                    wrecked = car["status"] == Status.COLLISION and car["struck"] != 0
                    if now - wrecked * car["waited"] - mind["mistaken_at"] <= _BLAME_SECONDS:
                        causes[world] = MISTAKES[mind["mistake"]]
        return causes

    @cached_property
    def _cast(self) -> starting.Cast:
        shares = [getattr(self, name) for name in _SHARES]
        mix, ground = np.cumsum([1 - sum(shares), *shares]), self.ground
        most = self.max_vehicles or self.vehicles
        near, fewest = ground.spots_for(most), self.min_vehicles or most
        return starting.Cast(
            ground.trip_table,
            ground.spots,
            near,
            ground.traffic_goals,
            mix,
            fewest,
            most,
            2 * self.mistake_rate,
        )

    @cached_property
    def grain(self) -> int:
        """The least number of worlds that is worth handing to another thread."""
        return max(160 // self.vehicles, 1)

    def reset(self, starts: Floats) -> Records:
        cars = starting.blank((len(starts), self.vehicles), VEHICLE)
        arguments = np.ascontiguousarray(starts), self._cast, self.rules, self.packed, cars
        parallel_for(starting.reset, len(cars), self.grain, *arguments)
        return cars

    def misplace(self, cars: Records, along: Floats, across: Floats) -> None:
        """Make the observation agree with imperfect sensors."""
        cars["s"] += along
        cars["offset"] += across

    def observe_ego(self, state: State) -> Singles:
        self._check(state)
        return self._observe_seats(state, 1)

    def _observe(self, state: State) -> Singles:
        return self._observe_seats(state, self.vehicles)

    def _observe_seats(self, state: State, seats: int) -> Singles:
        worlds = len(state.steps)
        out = np.empty((worlds, seats, len(observation.FEATURES)), np.float32)
        arguments = state.vehicles, state.steps, self.dt, self.packed, out
        parallel_for(observation.observe, worlds, self.grain, *arguments)
        return out

    def _move(self, state: State, actions: Singles) -> Floats:
        rewards = np.empty(state.vehicles.shape)
        arguments = state.vehicles, state.steps, actions, self.rules, self.packed, rewards
        parallel_for(dynamics.move, len(rewards), self.grain, *arguments)
        return rewards
