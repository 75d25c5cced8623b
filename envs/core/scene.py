"""The contract of a scene: a frozen, validated config with `reset`, `step` and `observe`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from gymnasium.spaces import Box, Discrete, Space
from numpy.typing import ArrayLike

from closecall.envs.core.actions import check_actions, check_numbers, look_up_actions
from closecall.envs.core.drawing import Map
from closecall.envs.core.interface import Interface
from closecall.envs.core.search_space import Axis, Band
from closecall.envs.core.state import State, Status
from closecall.envs.errors import InputError, check_choice, check_integer, check_number
from closecall.envs.jit.arrays import Floats, Ints, Records, Singles

if TYPE_CHECKING:
    from closecall.envs.maps.road_map import RoadMap

Condition = Callable[[State], ArrayLike]

MAX_STEPS = 100_000
_FAILURES = ("collision", "wall", "timeout")


class Feature(NamedTuple):
    """An entry of the observation: an SI value, clipped to ±`bound` and divided by `scale`."""

    name: str
    scale: float
    bound: float


def vector_space(features: Sequence[Feature]) -> Box[np.float32]:
    """Return a new space for a vector of some entries."""
    bounds = np.array([f.bound / f.scale for f in features], np.float32)
    return Box(-bounds, bounds)


def option(default: float, low: float, high: float) -> Any:
    """Declare a number among a scene's options, with its range. An int default means whole."""
    return field(default=default, metadata={"range": (low, high)})


@dataclass(frozen=True, kw_only=True)
class Scene(ABC):
    """A road, its vehicles and the rules of an episode. Vehicle 0 is the ego.

    Attributes:
        dt: Seconds in a tick.
        max_steps: Ticks after which an episode is truncated.
        vehicles: Number of vehicles, the ego included.
        fail_on: The ends that are failures, out of "collision", "wall" and "timeout".
        fail_if: A further failure. It maps a `State` to a mask: (worlds,) for the ego, or
            (worlds, vehicles). A vehicle that it marks stops where it is.
        end_if: A further end that is no failure. A vehicle that it marks leaves the road.
        crash_ends_all: A crash of any vehicle ends the episodes of the others too.
        min_acceleration: What the pedal, an action's first entry, asks for at -1.
        max_acceleration: What it asks for at 1.
        failure_penalty: Taken from the reward on a failure.
    """

    name: ClassVar[str]
    actions: ClassVar[tuple[str, ...]]
    search_cost: ClassVar[str] = "danger"  # the measure of a test that searches lower
    budget_unit: ClassVar[str] = "tests"  # what their budget counts, or else simulated "seconds"
    has_goal: ClassVar[bool] = True  # if not, an ego that only lasts to the step limit has passed
    default_cases: ClassVar[int] = 15_000  # random tests in a campaign, unless it has a `grid`
    ego_only: ClassVar[bool] = False  # the scene moves the others itself, so they take no actions
    drivers: ClassVar[str | None] = None  # with no entry, the folder of `agents` that has them

    dt: float = option(0.1, 0.001, 1)
    max_steps: int = option(300, 1, MAX_STEPS)
    vehicles: int = option(3, 1, 64)
    fail_on: tuple[str, ...] = ("collision", "wall")
    fail_if: Condition | None = None
    end_if: Condition | None = None
    crash_ends_all: bool = False
    min_acceleration: float = option(-1.0, -20, -0.01)
    max_acceleration: float = option(1.0, 0.01, 20)
    failure_penalty: float = option(5.0, 0, 1e6)

    def __post_init__(self) -> None:
        for item in fields(self):
            if "range" in item.metadata:
                check: Any = check_integer if isinstance(item.default, int) else check_number
                value = check(item.name, getattr(self, item.name), *item.metadata["range"])
                object.__setattr__(self, item.name, value)
            value = getattr(self, item.name)
            if isinstance(item.default, bool) and not isinstance(value, bool):
                raise InputError(f"{item.name} must be true or false, got {value!r}")
        given: object = self.fail_on
        names = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        failures = tuple(check_choice("failure", name, _FAILURES) for name in names)
        object.__setattr__(self, "fail_on", failures)
        for name in ("fail_if", "end_if"):
            if (condition := getattr(self, name)) is not None and not callable(condition):
                raise InputError(f"{name} must be a function of the state, got {condition!r}")

    def _check_order(self, low: str, high: str) -> None:
        if getattr(self, low) > getattr(self, high):
            raise InputError(
                f"{low} ({getattr(self, low):g}) must not exceed {high} ({getattr(self, high):g})"
            )

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> Self:
        """Build the scene from a user's options, and name any that it does not have."""
        for name in options:
            check_choice(f"{cls.name} option", name, [item.name for item in fields(cls)])
        return cls(**options)

    def option_values(self) -> dict[str, Any]:
        """Return every option by name."""
        return {item.name: getattr(self, item.name) for item in fields(self)}

    @property
    def version(self) -> int:
        """Which version of a built-in scene these options make it: the N of its id's `-vN`."""
        return 0

    @property
    def as_published(self) -> bool:
        """Whether it reproduces a paper. Its failures then get the paper's slower searches."""
        return False

    def files(self) -> dict[str, bytes]:
        """Return the files, by name, that a run must keep to stand alone, such as a map."""
        return {}

    @classmethod
    def stored_options(cls, options: dict[str, Any], folder: Path) -> dict[str, Any]:
        """Return a stored run's options, with those that name `files` pointed at its folder."""
        return options

    @property
    @abstractmethod
    def map(self) -> Map:
        """The road."""

    @cached_property
    def road_map(self) -> "RoadMap":
        """The lanes and their rules, for the world view. By default, a lane for each route."""
        from closecall.envs.maps.road_map import Lane, RoadMap

        limit = getattr(self, "max_speed", Lane.speed_limit)
        lanes = [Lane.from_centre(route, speed_limit=limit) for route in self.map.routes]
        return RoadMap(tuple(lanes), name=self.name)

    def routes(self, cars: Records, seat: int, ahead: float = math.inf) -> Floats:
        """Return the centre line to the goal for vehicle `seat` of some worlds, (cars, N, 2).

        A line begins at its vehicle or behind it, and may stop short once it reaches `ahead`
        metres past it. A shorter one repeats its last point. By default it is the vehicle's route
        on the `map`, or with none, straight on.
        """
        if seat < len(self.map.routes):
            return np.broadcast_to(route := self.map.routes[seat], (len(cars), *route.shape))
        x, y, cos, sin = (cars[name][:, None] for name in ("x", "y", "cos", "sin"))
        along = np.array([0.0, min(ahead, 1_000.0)])
        return np.stack([x + along * cos, y + along * sin], axis=2)

    def speed_limits(self, cars: Records) -> Floats:
        """Return the speed limit where each of some vehicles is."""
        limits = (lane.speed_limit for lane in self.road_map.lanes)
        return np.full(len(cars), max(limits, default=getattr(self, "max_speed", math.inf)))

    def signal_times(self, vehicles: Records, steps: Ints) -> Floats:
        """Return, for each world, the time on the clock of the map's signals."""
        return np.asarray(steps * self.dt)

    @property
    def steers(self) -> bool:
        """Whether the second control is a wheel. If so, it has `wheelbase` and `max_steering`."""
        return self.actions[1:2] == ("wheel",) and hasattr(self, "max_steering")

    def controls_for(self, cars: Records, acceleration: Floats, steering: Floats) -> Singles:
        """Return the controls that ask some vehicles for accelerations and steering angles, in SI.

        A vehicle that cannot steer keeps to its path.
        """
        controls = np.zeros((len(cars), len(self.actions)), np.float32)
        controls[:, 0] = self.pedal(acceleration)
        if self.steers:
            controls[:, 1] = np.clip(steering / getattr(self, "max_steering"), -1, 1)  # noqa: B009
        return controls

    @property
    @abstractmethod
    def features(self) -> tuple[Feature, ...]:
        """The entries of one vehicle's observation."""

    @property
    @abstractmethod
    def start_size(self) -> int:
        """The length of a start: a point in the unit cube that fixes where everything begins."""

    @property
    def axes(self) -> tuple[Axis, ...]:
        """The box of case parameters for searches. The rest of a start stays at 0.5."""
        return ()

    def starts_at(self, axes: Sequence[Axis], points: Floats) -> Floats:
        """Return the starts at points of the unit cube over some of the axes."""
        starts = np.full((len(points), self.start_size), 0.5)
        starts[:, [axis.index_in_start for axis in axes]] = points
        return starts

    def grid(self) -> Floats | None:
        """Return the starts that a campaign runs by default, if it has a fixed list of them."""
        return None

    def random_starts(self, draws: Floats) -> Floats:
        """Return the starts of an environment's episodes, given uniform points of the unit cube."""
        return draws

    def usual_values(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return values for axes that a row of a test matrix may leave out, given its others."""
        return {}

    @property
    def reference_driver(self) -> str | None:
        """The planner, by name, with which a campaign runs each failed case again to compare."""
        return None

    def for_drivers(self, planner: str | None, traffic: str | None) -> Self:
        """Return the scene in which drivers of these names are tested, or refuse them."""
        return self

    @property
    def failure_band(self) -> Band:
        """The measure that a surrogate should model to find failures."""
        return Band("min_gap", -math.inf, 0.0)

    def for_reruns(self, max_steps: int) -> Self:
        """Return the scene in which escapes are tried. A crash of others does not end it."""
        return replace(self, max_steps=max_steps, crash_ends_all=False)

    def measures(self, final: State) -> dict[str, Floats]:
        """Return the scene's own measures of finished worlds."""
        return {}

    @property
    def labels(self) -> Mapping[str, Callable[[Records], Ints]]:
        """Further keys of a numeric `info`, each with what gives its number for some vehicles."""
        return {}

    @abstractmethod
    def reset(self, starts: Floats) -> Records:
        """Return the vehicles, (worlds, vehicles), of worlds that begin at these starts."""

    @abstractmethod
    def _observe(self, state: State) -> Singles:
        """Do the work of `observe`."""

    @abstractmethod
    def _move(self, state: State, actions: Singles) -> Floats:
        """Move the vehicles, count the tick, set `status` and `failed`, and return rewards."""

    def _check(self, state: State) -> None:
        if state.vehicles.shape[1] != self.vehicles:  # kernels check no bounds
            raise InputError(
                f"the state has {state.vehicles.shape[1]} vehicles, and the scene {self.vehicles}"
            )

    def observe(self, state: State) -> Singles:
        """Return what each vehicle sees, (worlds, vehicles, features)."""
        self._check(state)
        return np.ascontiguousarray(self._observe(state), np.float32)

    def observe_ego(self, state: State) -> Singles:
        """Return `observe`, or if that is quicker, only its first seat: (worlds, 1, features)."""
        return self.observe(state)

    def step(self, state: State, actions: Singles) -> Floats:
        """Advance `state` a tick, in place, and return the rewards, (worlds, vehicles)."""
        self._check(state)
        shape = (*state.vehicles.shape, len(self.actions))
        if actions.shape != shape:
            raise InputError(f"actions must have shape {shape}, got {actions.shape}")
        if self.fail_if is None and self.end_if is None:
            return self._move(state, actions)

        cars = state.vehicles
        was_driving = cars["status"] == Status.DRIVING
        rewards = self._move(state, actions)
        if self.fail_if is not None:
            hit = was_driving & ~cars["failed"] & _marked("fail_if", self.fail_if, state)
            cars["status"][hit], cars["failed"][hit] = Status.FAILED, True
            rewards[hit] -= self.failure_penalty
        if self.end_if is not None:
            going = np.isin(cars["status"], (Status.DRIVING, Status.TIMEOUT)) & ~cars["failed"]
            hit = was_driving & going & _marked("end_if", self.end_if, state)
            cars["status"][hit], cars["present"][hit] = Status.ENDED, False
        return rewards

    def named(self, observation: Singles) -> dict[str, Any]:
        """Return an observation, or a batch of them, by name and in SI units."""
        return {f.name: observation[..., i] * f.scale for i, f in enumerate(self.features)}

    def pedal(self, acceleration: ArrayLike) -> Any:
        """Return the pedal that asks for an acceleration in m/s², or for the nearest there is."""
        wanted = np.asarray(acceleration)
        full = np.where(wanted > 0, self.max_acceleration, -self.min_acceleration)
        return np.clip(wanted / full, -1.0, 1.0)

    def action(self, acceleration: float, steer: float = 0.0) -> Any:
        """Return the action nearest to an acceleration in m/s² and a second control in [-1, 1]."""
        controls = np.array([self.pedal(acceleration), steer][: len(self.actions)], np.float32)
        return self.encode(check_numbers(controls, controls.shape, "the controls"))

    @property
    def interface(self) -> Interface | None:
        """What gives learners another observation or action, if the options ask for one."""
        return None

    def observation_space(self) -> Any:
        """Return a new space for one vehicle's observation: with no `interface`, a `Box`."""
        return vector_space(self.features)

    def action_space(self) -> Space[Any]:
        """Return a new space for one vehicle's action."""
        return Box(-1.0, 1.0, (len(self.actions),), np.float32)

    def decode(self, actions: object, batch: tuple[int, ...], what: str = "action") -> Singles:
        """Check a batch of actions from `action_space`, and return the controls in [-1, 1]."""
        return check_actions(actions, (*batch, len(self.actions)), what)

    def encode(self, controls: Singles) -> Any:
        """Return the action in `action_space` for one vehicle's controls."""
        return controls.clip(-1, 1)

    def _record(self, layout: np.dtype[Any]) -> Records:
        """Return the attributes that `layout` names, as an array of one record for kernels."""
        return np.array([tuple(getattr(self, name) for name in layout.names or ())], layout)

    @cached_property
    def _bounds(self) -> Singles:
        return vector_space(self.features).high

    @cached_property
    def failure_bits(self) -> int:
        """`fail_on` for kernels: bit s is set if status s is a failure."""
        return sum({1 << Status[name.upper()] for name in self.fail_on})


class DiscreteScene(Scene):
    """A scene whose action is a number that picks a row of `controls`."""

    @property
    @abstractmethod
    def controls(self) -> Singles:
        """The controls of each action."""

    def action_space(self) -> Discrete[Any]:
        return Discrete(len(self.controls))

    def decode(self, actions: object, batch: tuple[int, ...], what: str = "action") -> Singles:
        return look_up_actions(self.controls, actions, batch, what)

    def encode(self, controls: Singles) -> Any:
        return np.abs(self.controls - controls).sum(axis=1).argmin()


def describe(function: object) -> str:
    """Return `module:name` of a function, or of an object's class."""
    named: Any = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}:{named.__qualname__}"


def _marked(name: str, condition: Condition, state: State) -> Any:
    mask = np.asarray(condition(state))
    shape = state.vehicles.shape
    if mask.dtype != bool or mask.shape not in (shape, shape[:1]):
        raise InputError(
            f"{name} must return booleans of shape {shape[:1]} or {shape}, "
            f"got {mask.dtype} of shape {mask.shape}"
        )
    return mask if mask.ndim == 2 else mask[:, None] & (np.arange(shape[1]) == 0)
