"""A driver that hands its planner a copy of the world, with the others as its sensors find them.

The ego's own state, the map and the signals are always known exactly.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from closecall.agents.sensors import detection
from closecall.envs.core.driver import Driver
from closecall.envs.core.scene import Scene
from closecall.envs.core.state import State
from closecall.envs.core.world import CYCLIST, PEDESTRIAN, Worlds
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats, Ints, Keys, Mask, Records, Singles
from closecall.envs.jit.rng import children

# Fields of the memory, which no parameter can be called.
INNER, SENSING = "planner's own", "sensors' own"
_DRAWS = 1 << 40  # the child of a vehicle's key that its sensors draw from, and no driver does
_MOST_BYTES = 100_000_000  # of the frames that wait in all the worlds under way


@dataclass(frozen=True, kw_only=True)
class Sensors:
    """How a planner's sensors fall short. `evaluation.options.Options` explains and checks each."""

    sensor_range: float | None = None
    occlusion: bool = False
    noise: float = 0.0
    speed_noise: float = 0.0
    dropout: float = 0.0
    latency: float = 0.0

    @property
    def perfect(self) -> bool:
        return self == Sensors()

    def with_perfect_sensing(self) -> "Sensors":
        return Sensors(latency=self.latency)

    def with_no_latency(self) -> Self:
        return replace(self, latency=0.0)

    def around(self, scene: Scene, planner: Driver) -> Driver:
        """Return a driver that is `planner` behind these sensors."""
        return planner if self.perfect else Sensed(scene, planner, self)


class Sensed(Driver):
    """Its memory holds the frames that are on their way, and what the planner was last shown."""

    reads_world = True
    observes = False

    def __init__(self, scene: Scene, planner: Driver, sensors: Sensors) -> None:
        self.planner, self.sensors = planner, sensors
        self.name, self.variants, self.card = planner.name, planner.variants, planner.card
        self.parameters = planner.parameters
        self._delay = math.ceil(round(sensors.latency / scene.dt, 9))  # ticks
        frame = scene.reset(np.full((1, scene.start_size), 0.5)).nbytes
        self._layout = np.dtype(
            [
                ("key", "u8"),
                ("ticks", "i8"),
                ("shown", "f4", (scene.vehicles, 3)),  # x, y and heading, or NaN for the unseen
                ("frames", "u1", (self._delay, frame)),
            ]
        )
        self.capacity = min(planner.capacity, max(1, _MOST_BYTES // self._layout.itemsize))

    def memory(self, keys: Keys, variants: Ints) -> Records:
        inner = self.planner.memory(keys, variants)
        fields = [(INNER, inner.dtype, inner.shape[1:]), (SENSING, self._layout)]
        memory = np.zeros(len(keys), [*((name, "f8") for name in self.parameters), *fields])
        memory[INNER], memory[SENSING]["key"] = inner, children(keys, np.full(len(keys), _DRAWS))
        for name in self.parameters:
            memory[name] = inner[name]
        return memory

    def faults(self, memory: Records) -> Mask | None:
        return self.planner.faults(memory[INNER])

    def act(self, observations: Singles, memory: Records) -> Singles:
        raise InputError("sensors need the world, and not only an observation")

    def act_in_world(self, worlds: Worlds, observations: Singles, memory: Records) -> Singles:
        (seat,), scene, own = worlds.seats.tolist(), worlds.scene, memory[SENSING]
        cars = self._perceive(worlds, seat, own)
        shown = np.stack([cars["x"], cars["y"], cars["heading"]], axis=2)
        own["shown"] = np.where(cars["present"][..., None], shown, np.nan)
        if self.planner.observes:
            nothing = np.zeros((len(cars), 0), np.uint8)
            state = State(cars, worlds.steps, own["key"].copy(), nothing, nothing)
            seen = scene.observe(state) if seat else scene.observe_ego(state)
            observations = np.ascontiguousarray(seen[:, seat])
        inner = memory[INNER].copy()  # a kernel wants it in one piece
        for name in self.parameters:
            inner[name] = memory[name]
        actions = self.planner.act_in_world(replace(worlds, vehicles=cars), observations, inner)
        memory[INNER] = inner
        return actions

    def _perceive(self, worlds: Worlds, seat: int, own: Records) -> Records:
        """Return the vehicles as the planner is to see them now."""
        sensors, truth, ticks = self.sensors, worlds.vehicles, own["ticks"].copy()
        cars = self._delayed(truth, own)
        own["ticks"] += 1
        if sensors.occlusion or sensors.sensor_range is not None:
            boxes = np.stack([cars[name] for name in detection.COLUMNS], axis=2)
            opaque = cars["present"] & sensors.occlusion
            if "kind" in cars.dtype.names:
                opaque &= (cars["kind"] != CYCLIST) & (cars["kind"] != PEDESTRIAN)
            reach = sensors.sensor_range or math.inf
            cars["present"] &= detection.in_sight(boxes, opaque, seat, reach)
        chances, errors = detection.draws(children(own["key"].copy(), ticks), cars.shape[1])
        cars["present"] &= chances >= sensors.dropout
        cars["speed"] += sensors.speed_noise * errors[2]
        # As a tracker does, it carries a late detection forward at the speed that it had.
        age = np.minimum(ticks, self._delay)[:, None] * worlds.scene.dt
        along, across = sensors.noise * errors[0] + cars["speed"] * age, sensors.noise * errors[1]
        _misplace(worlds.scene, cars, along, across)
        cars[:, seat] = truth[:, seat]
        return cars

    def _delayed(self, truth: Records, own: Records) -> Records:
        """Return a copy of the frame that arrives now, and send this one on its way."""
        now: Any = np.ascontiguousarray(truth).view(np.uint8)
        if not self._delay:
            return np.asarray(now.copy().view(truth.dtype))
        frames, first = own["frames"], own["ticks"] == 0
        frames[first] = now[first, None]
        place = np.arange(len(own)), own["ticks"] % self._delay
        arrived, frames[place] = frames[place], now
        return np.asarray(arrived.view(truth.dtype))


def _misplace(scene: Scene, cars: Records, along: Floats, across: Floats) -> None:
    cars["x"] += along * cars["cos"] - across * cars["sin"]
    cars["y"] += along * cars["sin"] + across * cars["cos"]
    # A scene whose observation reads other fields than the pose has this method to move them too.
    if hook := getattr(scene, "misplace", None):
        hook(cars, along, across)


def behind_sensors(driver: Driver | None, memory: Records) -> tuple[Driver | None, Records]:
    """Return the planner itself and its own memory, whether or not it has imperfect sensors."""
    return (driver.planner, memory[INNER]) if isinstance(driver, Sensed) else (driver, memory)
