"""The map's scene, with the ego's start and everybody else's motion given by a script."""

import math
import os
import warnings
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property
from itertools import product
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from closecall.envs.core.scene import MAX_STEPS, option
from closecall.envs.core.search_space import Axis
from closecall.envs.core.state import State
from closecall.envs.errors import InputError, check_number
from closecall.envs.jit.arrays import Floats, Records, Singles
from closecall.envs.jit.rng import stream, uniforms
from closecall.envs.maps import built_in
from closecall.envs.maps.recording import Track
from closecall.envs.maps.road_map import RoadMap
from closecall.envs.maps.storage import MAP_FILE
from closecall.envs.scenes.road_map import RoadScene
from closecall.envs.scenes.road_map.from_file import map_in
from closecall.envs.scenes.road_map.layout.trips import Trip
from closecall.envs.scenes.road_map.perception import observation
from closecall.envs.scenes.road_map.users import NONE, VEHICLE
from closecall.envs.scenes.scripted import motion
from closecall.envs.scenes.scripted.actors import Actor
from closecall.envs.scenes.scripted.casting import Directions, Place, cast

ROADS = {
    name: cache(getattr(built_in, name))
    for name in ("straight", "junction", "roundabout", "motorway")
}
TRAFFIC = "scripted"  # the name of the driver that stands for the scripts
MOST_ROWS = 10_000_000

_TRIP_SECONDS = 8.0  # at its speed limit: the progress that earns an ego with no goal 1
_PROBES = 200  # random cases on which a script is tried when its scene is made
_FEW_LANES = 200  # up to which the way to every lane is worked out, and not only to those probed
_UNUSED = ("min_vehicles", "max_vehicles", "mistake_rate")
_UNUSED_SHARES = ("trucks", "motorcycles", "cyclists", "pedestrians", "parked")
_LIMITED = (observation.SPEED_LIMIT, observation.AHEAD)  # the limit, and the pace for the road
# The map's kernels are compiled for `VEHICLE`, with which an actor's record begins. Handing them a
# copy of that part costs far less than compiling them all again.
_HEAD = np.dtype(
    {"names": ["vehicle"], "formats": [f"V{VEHICLE.itemsize}"], "itemsize": motion.ACTOR.itemsize}
)

# Numba remarks on that likeness when it compiles for both records in one process, and then uses
# the version for the exact one.
warnings.filterwarnings("ignore", "Record.* has been considered a subtype of")


@dataclass(frozen=True, kw_only=True)
class ScriptedScene(RoadScene):
    """A scenario in which all but the ego follow a script. `scenario` makes one of a function.

    The observation, the action and the reward are those of `RoadScene`. With no goal, the ego's
    trip is as far as 8 s take it at its speed limit, so a needless stop forgoes most of the reward.

    Attributes:
        road: The map: a `RoadMap`, a file, or a name in `ROADS`.
        ranges: The script's parameters. A tuple (low, high) is a range. Any other sequence lists
            numbers or names, and if all do, the scene's grid holds each combination.
        goal: A lane and a distance along it at which the ego arrives, if it has to.
        reference: The planner that drives each failed case again, for comparison. None skips that.
        file: A map's file to use in place of `road`, such as the copy that a run keeps.
        settle_seconds: With no goal, an episode ends once, for this long, no actor has closed in
            on the ego or had a manoeuvre left, and the ego has not sped up.
    """

    name = "scenario"
    has_goal, ego_only, default_cases, drivers = False, True, 1_000, "standards"
    road: ClassVar[RoadMap | str | os.PathLike[str]] = "straight"
    ranges: ClassVar[Mapping[str, Sequence[Any]]] = {}
    goal: ClassVar[tuple[Place, float] | None] = None

    max_steps: int = option(300, 1, MAX_STEPS)
    vehicles: int = option(1, 1, 64)  # raised to what the script needs
    wreck_seconds: float = option(1e6, 0, 1e6)
    settle_seconds: float = option(3.0, 0.1, 1e6)
    reference: str | None = "careful-human"
    file: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for item in fields(self):
            if (
                item.name in (*_UNUSED, *_UNUSED_SHARES)
                and getattr(self, item.name) != item.default
            ):
                raise InputError(f"{self.name} has only its actors, so {item.name} cannot be set")
        object.__setattr__(self, "vehicles", max(self.vehicles, *map(len, self._probed)))

    @classmethod
    def stored_options(cls, options: dict[str, Any], folder: Path) -> dict[str, Any]:
        return options | {"file": str(folder / MAP_FILE)}

    def __getstate__(self) -> dict[str, Any]:
        """Take the map along, since another machine may not have its file."""
        return super().__getstate__() | {"road_map": self.road_map}

    @abstractmethod
    def script(self, *values: Any, **named: Any) -> Sequence[Actor]:
        """Return the ego and then the other actors, given each of the parameters by name."""

    def rows(self) -> Iterable[Mapping[str, Any]] | None:
        """Return the parameters of each case of the grid, if there is one."""
        if any(map(_is_range, self.ranges.values())):
            return None
        if math.prod(map(len, self.ranges.values())) > MOST_ROWS:
            raise InputError(f"the grid of {self.name} has over {MOST_ROWS:,} cases: give --cases")
        return (dict(zip(self.ranges, row, strict=True)) for row in product(*self.ranges.values()))

    def grid(self) -> Floats | None:
        if (listed := self.rows()) is None:
            return None
        rows = [{**self.usual_values(row), **row} for row in listed]
        shares = [axis.share([row[axis.name] for row in rows]) for axis in self.axes]
        return self.starts_at(self.axes, np.reshape(shares, (len(shares), len(rows))).T)

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(_axis(name, n, given) for n, (name, given) in enumerate(self.ranges.items()))

    @property
    def start_size(self) -> int:
        return max(len(self.axes), 1)

    @property
    def reference_driver(self) -> str | None:
        return self.reference

    def for_drivers(self, planner: str | None, traffic: str | None) -> Self:
        if traffic not in (None, TRAFFIC):
            raise InputError(f"the actors of {self.name} follow its script, and not {traffic}")
        return self

    def make_map(self) -> RoadMap:
        if self.file is not None:
            return map_in(self.file)
        if isinstance(self.road, RoadMap):
            return self.road
        if self.road in ROADS:
            made: RoadMap = ROADS[str(self.road)]()
            return made
        return map_in(self.road)

    def make_tracks(self) -> tuple[Track, ...]:
        return ()

    def make_trips(self) -> tuple[Trip, ...]:
        _, first, last = self._probed[0][0]
        return (Trip(first, 0.0, last, 0.0),)

    def make_goals(self) -> tuple[int, ...]:
        if len(lanes := self.road_map.lanes) <= _FEW_LANES:
            return tuple(range(len(lanes)))
        return tuple(sorted({last for actors in self._probed for _, _, last in actors} - {NONE}))

    @cached_property
    def _directions(self) -> Directions:
        return Directions(self.road_map)

    @cached_property
    def _probed(self) -> list[list[tuple[Actor, int, int]]]:
        """The actors of cases all over the box: they tell how many there are, and their goals."""
        starts = [uniforms(stream(0, "probes", np.arange(_PROBES)), self.start_size)]
        for axis in self.axes:
            shares = axis.share(axis.choices) if axis.choices else np.array([0.0, 1.0])
            starts.append(self.starts_at([axis], shares[:, None]))
        return [self._actors(values) for values in self._values(np.concatenate(starts))]

    def _values(self, starts: Floats) -> list[dict[str, Any]]:
        columns = {axis.name: axis.as_written(starts[:, axis.index_in_start]) for axis in self.axes}
        return [{name: own[n] for name, own in columns.items()} for n in range(len(starts))]

    def _actors(self, values: dict[str, Any]) -> list[tuple[Actor, int, int]]:
        """Run the script, and return each actor with its first lane and its last."""
        try:
            ego, *others = _checked(self.script(**values))
            if self.goal and ego.to is not None:
                raise InputError("the ego heads for the scenario's goal, so it takes no `to`")
            lanes = self._directions.of
            return [
                (ego, *lanes(ego, self.goal[0] if self.goal else ego.to, True)),
                *((a, *((NONE, NONE) if a.path else lanes(a, a.to, False))) for a in others),
            ]
        except Exception as error:
            cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            raise InputError(f"{self._call(values)}: {cause}") from error

    def _call(self, values: Mapping[str, Any]) -> str:
        return f"{self.name}({', '.join(f'{name}={value!r}' for name, value in values.items())})"

    def _fitting(self, values: dict[str, Any]) -> list[tuple[Actor, int, int]]:
        actors = self._actors(values)
        if (count := len(actors)) > self.vehicles:
            raise InputError(f"{self._call(values)} has {count} actors: set vehicles={count}")
        if any(last != NONE and last not in self.ground.goals for _, _, last in actors):
            raise InputError(
                f"{self._call(values)} heads for a lane that hardly any other case does: "
                "let a parameter with a list of names choose the lane"
            )
        return actors

    def reset(self, starts: Floats) -> Records:
        scripts = map(self._fitting, self._values(starts))
        cars = cast(scripts, (len(starts), self.vehicles), self.ground)
        motion.place_actors(cars, self.packed)
        egos = cars[:, 0]
        if self.goal is None:
            egos["trip"] = np.maximum(_TRIP_SECONDS * self.speed_limits(egos), 1.0)
        else:
            lane, s = self.goal
            length = self.road_map.lanes[self._directions.index(lane)].length
            egos["goal_s"] = check_number("the goal's distance along its lane", s, 0, length)
            to_lane = self.ground.ways["distance"][egos["goal"], egos["lane"]]
            egos["trip"] = np.maximum(to_lane + s - egos["s"], 1.0)
        return cars

    def lane_routes(self, cars: Records, ahead: float) -> Floats:
        return super().lane_routes(_vehicles(cars), ahead)

    def speed_limits(self, cars: Records) -> Floats:
        return np.asarray(np.minimum(super().speed_limits(cars), cars["speed_limit"]))

    def measures(self, final: State) -> dict[str, Any]:
        return {}

    def _observe_seats(self, state: State, seats: int) -> Singles:
        seen = super()._observe_seats(replace(state, vehicles=_vehicles(state.vehicles)), seats)
        limits = state.vehicles["speed_limit"][:, :seats]
        for entry in _LIMITED:
            seen[..., entry] = np.minimum(seen[..., entry], limits / observation.SCALES[entry])
        return seen

    def _move(self, state: State, actions: Singles) -> Floats:
        motion.move_actors(state.vehicles, state.steps, self.dt, self.packed)
        plain = replace(state, vehicles=_vehicles(state.vehicles))
        rewards = super()._move(plain, actions)
        state.vehicles.view(_HEAD)["vehicle"] = plain.vehicles.view(_HEAD["vehicle"])
        motion.settle(state.vehicles, self.dt, math.inf if self.goal else self.settle_seconds)
        return rewards


def _vehicles(actors: Records) -> Records:
    return actors.view(_HEAD)["vehicle"].copy().view(VEHICLE)


def _checked(actors: Any) -> Sequence[Actor]:
    actors = [actors] if isinstance(actors, Actor) else actors
    listed = isinstance(actors, list | tuple) and actors
    if not (listed and all(isinstance(one, Actor) for one in actors)):
        raise InputError(f"it must return the ego and then the other actors, got {actors!r:.60}")
    if actors[0].kind != "car" or actors[0].path or actors[0].cues:
        raise InputError("the first actor is the ego: a car on a lane, with no manoeuvres")
    return list(actors)


def _is_range(given: object) -> bool:
    return isinstance(given, tuple) and len(given) == 2 and not isinstance(given[0], str)


def _axis(name: str, index: int, given: Any) -> Axis:
    if isinstance(given, str) or not isinstance(given, Sequence | np.ndarray) or not len(given):
        raise InputError(f"{name} must be (low, high) or a list of values, got {given!r:.60}")
    if all(isinstance(value, str) for value in given):
        return Axis(name, index, 0, len(given), choices=tuple(given))
    numbers = [check_number(name, value, -1e9, 1e9) for value in given]
    if _is_range(given) and numbers[0] > numbers[1]:
        raise InputError(f"the range of {name} must run from low to high, got {given!r}")
    return Axis(name, index, min(numbers), max(numbers))
