"""The contract of a driver: observations and explicit memory in, actions out."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import numpy as np

from closecall.envs.core.world import Worlds
from closecall.envs.errors import InputError, check_choice, check_number
from closecall.envs.jit.arrays import Floats, Ints, Keys, Mask, Records, Singles


class Parameter(NamedTuple):
    """The range in which one of a driver's parameters may be searched."""

    low: float
    high: float
    log: bool = False


class Driver(ABC):
    """Drives a batch of vehicles, a row each. Planners, traffic and baselines are all drivers.

    All that changes while it drives lives in its memory, which is part of the world's state, and
    no row may affect another. That is what makes a rewind exact.

    Attributes:
        name: What reports call it.
        drives: The kind of scene whose observations it reads, if it is made for one.
        variants: How many behaviours it holds. A case picks one for its whole world.
        parameters: Its parameter space. Each is a field of its memory, so that values can differ
            from world to world.
        card: For a trained driver, the command, seed and scores of its weights.
        capacity: The most worlds that it should have under way at once.
        reads_world: The simulator calls `act_in_world`, in place of `act`.
        observes: False if it needs no observations, since it reads the world. It may then get none.
    """

    name: str = "driver"
    drives: ClassVar[type] = object
    variants: int = 1
    parameters: Mapping[str, Parameter] = MappingProxyType({})
    card: Mapping[str, Any] = MappingProxyType({})
    capacity: int = sys.maxsize
    reads_world: bool = False
    observes: bool = True

    def memory(self, keys: Keys, variants: Ints) -> Records:
        """Return the memory with which vehicles start, given their random keys and variants."""
        return np.zeros(len(keys), np.uint8)

    def start_vehicles(self, starts: Floats) -> Records | None:
        """As traffic that brings its own road users, return them in place of `Scene.reset`."""
        return None

    def idle_axes(self, variant: int) -> tuple[str, ...]:
        """Name the scene's axes that make no difference when this variant is the traffic."""
        return ()

    def faults(self, memory: Records) -> Mask | None:
        """Tell in which rows it has broken down, if it is a driver that survives that."""
        return None

    @abstractmethod
    def act(self, observations: Singles, memory: Records) -> Singles:
        """Return an action for each row of observations, and update `memory` in place."""

    def act_in_world(self, worlds: Worlds, observations: Singles, memory: Records) -> Singles:
        """Do what `act` does, with the worlds themselves in view."""
        return self.act(observations, memory)


class Tunable(Driver):
    """A driver whose memory holds its parameters, and then the fields of `remembers`, at zero."""

    remembers: ClassVar[tuple[str, ...]] = ()

    def __init__(self, **theta: float) -> None:
        for name in theta:
            check_choice("parameter", name, self.parameters)
        self._start = np.zeros(1, [(name, "f8") for name in (*self.parameters, *self.remembers)])
        for name, (low, high, _) in self.parameters.items():
            self._start[name] = check_number(name, theta[name], low, high)

    def memory(self, keys: Keys, variants: Ints) -> Records:
        return self._start.repeat(len(keys))


def check_drives(driver: Driver | type[Driver], scene: Any) -> None:
    """Refuse a driver that would misread a scene's observations."""
    if not isinstance(scene, driver.drives):
        raise InputError(
            f"{driver.name} drives on {driver.drives.__name__} scenes, not on {scene.name}"
        )
