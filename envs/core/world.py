"""The world view: poses, sizes, the route and the lanes, alike on every scene.

All is in SI units, in the map's frame, and by centres. Nothing is worked out until it is read.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from closecall.envs.jit.arrays import Floats, Ints, Records
from closecall.envs.jit.kernels import inner

if TYPE_CHECKING:
    from closecall.envs.core.scene import Scene
    from closecall.envs.maps.road_map import Colour, RoadMap

# A scene with more than cars gives its vehicles a field `kind`, which is a place in this list.
KINDS = ("car", "truck", "motorcycle", "cyclist", "pedestrian", "parked")
CAR, TRUCK, MOTORCYCLE, CYCLIST, PEDESTRIAN, PARKED = range(len(KINDS))

_MEASURES = ("x", "y", "heading", "speed", "acceleration", "length", "width")
ROAD_USER = np.dtype([("kind", "i4"), ("present", "i4"), *((name, "f8") for name in _MEASURES)])


class RoadUser(NamedTuple):
    """A vehicle, cyclist or pedestrian. Its `id` stays the same through an episode."""

    id: int
    kind: str
    x: float
    y: float
    heading: float
    speed: float
    acceleration: float
    length: float
    width: float


@dataclass(frozen=True)
class Worlds:
    """A batch of worlds as they are now, and the vehicles in each that one driver drives.

    A driver's row n is the vehicle `seats[n % len(seats)]` of world `n // len(seats)`.
    """

    scene: "Scene"
    vehicles: (
        Records  # (worlds, vehicles): the scene's live records, which a driver must not change
    )
    steps: Ints
    seats: Ints

    def views(self) -> Records:
        """Return a record for each row, from which `World` can show it later or elsewhere.

        Its fields are `time`, `signal_time`, `seat`, `users` (a `ROAD_USER` for each vehicle), and
        `own`, the scene's record of the driven vehicle, which tells its route.
        """
        cars, scene = self.vehicles, self.scene
        views = np.zeros((len(cars), len(self.seats)), _view_type(cars.dtype, cars.shape[1]))
        views["time"] = self.steps[:, None] * scene.dt
        views["signal_time"] = scene.signal_times(cars, self.steps)[:, None]
        views["seat"] = self.seats
        whole = np.dtype((np.void, cars.itemsize))  # or NumPy copies field by field
        views["own"].view(whole)[:] = cars.view(whole)[:, self.seats]
        _write_users(cars, views["users"])
        if "kind" in cars.dtype.names:
            views["users"]["kind"] = cars["kind"][:, None]
        return views.ravel()


@cache
def _view_type(vehicle: np.dtype[Any], count: int) -> np.dtype[Any]:
    clocks = [("time", "f8"), ("signal_time", "f8"), ("seat", "i8")]
    return np.dtype([*clocks, ("users", ROAD_USER, (count,)), ("own", vehicle)])


@inner
def _write_users(vehicles: Records, users: Records) -> None:
    for world, seat, index in np.ndindex(users.shape):
        car, user = vehicles[world, index], users[world, seat, index]
        user.x, user.y, user.heading, user.present = car.x, car.y, car.heading, car.present
        user.speed, user.acceleration = car.speed, car.acceleration
        user.length, user.width = car.length, car.width


class World:
    """What a planner gets as `seen.world`: one moment, in SI units and in the map's frame."""

    def __init__(self, scene: "Scene", views: Records, row: int = 0) -> None:
        self._scene, self._views, self._row = scene, views, row

    @property
    def time(self) -> float:
        """Seconds since the episode began."""
        return float(self._views["time"][self._row])

    @cached_property
    def ego(self) -> RoadUser:
        """The vehicle that the planner drives."""
        kind, _, *measures = self._views["users"][self._row, self._seat].item()
        return RoadUser(self._seat, KINDS[kind], *measures)

    @property
    def steering(self) -> float:
        """The angle of the ego's front wheels, positive to the left."""
        return float(self._views["own"]["steering"][self._row])

    @cached_property
    def others(self) -> tuple[RoadUser, ...]:
        """Everyone else who is on the road, wrecks included."""
        users, seat = enumerate(self._views["users"][self._row].tolist()), self._seat
        return tuple(RoadUser(n, KINDS[u[0]], *u[2:]) for n, u in users if u[1] and n != seat)

    @cached_property
    def route(self) -> Floats:
        """The centre line to the goal, N×2. It begins at the ego or behind it."""
        (line,) = self._scene.routes(self._own, self._seat)
        return np.array(line[np.append(True, (line[1:] != line[:-1]).any(axis=1))])

    @property
    def speed_limit(self) -> float:
        """The limit where the ego is."""
        return float(self._scene.speed_limits(self._own)[0])

    @cached_property
    def signals(self) -> "Mapping[int, Colour]":
        """What each traffic light shows, by its place in `map.signals`."""
        time = float(self._views["signal_time"][self._row])
        return {n: signal.colour_at(time) for n, signal in enumerate(self.map.signals)}

    @property
    def map(self) -> "RoadMap":
        """The lanes, and the rules on them. It is the same object at every step."""
        return self._scene.road_map

    @cached_property
    def _seat(self) -> int:
        return int(self._views["seat"][self._row])

    @property
    def _own(self) -> Records:
        return self._views["own"][self._row : self._row + 1].copy()

    def __repr__(self) -> str:
        return f"World(time={self.time:g}, ego={self.ego}, {len(self.others)} others)"
