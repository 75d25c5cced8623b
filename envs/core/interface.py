"""The contract of another observation or action than a scene's own vector and controls."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

from closecall.envs.jit.arrays import Ints, Records, Singles


class Seats(NamedTuple):
    """Some worlds, and the vehicles in each that a learner drives. They have a row each."""

    vehicles: Records
    steps: Ints
    seats: Ints


class Interface(ABC):
    """Stands between a scene and a learner, and gives it the observation and action it chose.

    The simulator never meets it, so traffic and built-in planners drive on the vector as ever.
    """

    @abstractmethod
    def memory(self, rows: int) -> Records:
        """Return what actions leave behind. At step 0 of an episode it must count for nothing."""

    @abstractmethod
    def observe(self, seats: Seats, vectors: Singles, memory: Records) -> Any:
        """Return a batch of the scene's `observation_space`: an array, or a dict of them."""

    @abstractmethod
    def controls(
        self, seats: Seats, vectors: Singles, commands: Singles, memory: Records
    ) -> Singles:
        """Return the controls for what the scene's `decode` gave, and update `memory` in place."""


def each_array(function: Callable[[Any], Any], observations: Any) -> Any:
    """Apply a function to observations that are one array, or to each array of a dict."""
    if isinstance(observations, dict):
        return {name: function(array) for name, array in observations.items()}
    return function(observations)


def take_rows(observations: Any, rows: Any) -> Any:
    """Index a batch of observations."""
    return each_array(lambda array: array[rows], observations)
