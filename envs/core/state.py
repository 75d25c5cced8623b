"""The state of a batch of worlds: a value that holds all that decides their future."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from closecall.envs.jit.arrays import Ints, Keys, Records


class Status(IntEnum):
    """What became of a vehicle. It changes once, from `DRIVING` to one of the others."""

    DRIVING = 0
    GOAL = 1
    COLLISION = 2  # touched another vehicle
    WALL = 3
    TIMEOUT = 4  # the step limit: a truncation, where all the others are terminations
    FAILED = 5  # the scene's `fail_if`
    ENDED = 6  # the scene's `end_if`, or a crash of others where that ends the scene
    ERROR = 7  # its planner raised, hung or gave no valid action


STATUS_NAMES = np.array([status.name.lower() for status in Status], dtype=object)
DRIVING, TIMEOUT = int(Status.DRIVING), int(Status.TIMEOUT)  # NumPy is slow to compare an enum
NOBODY = -1

# What every scene gives for every vehicle, in SI units. A scene appends fields of its own.
# Fields fill the record without padding, so that equal states have equal bytes.
BODY = [
    ("x", "f8"),  # of the centre
    ("y", "f8"),
    ("heading", "f8"),  # anticlockwise from the x axis, and not wrapped
    ("cos", "f8"),  # of the heading
    ("sin", "f8"),
    ("speed", "f8"),
    ("acceleration", "f8"),  # over the last tick
    ("steering", "f8"),
    ("length", "f8"),
    ("width", "f8"),
    ("last_x", "f8"),  # the pose a tick ago, for contact between ticks
    ("last_y", "f8"),
    ("last_heading", "f8"),
    ("struck", "i4"),  # the other vehicle of a collision, or NOBODY
    ("status", "i2"),
    ("present", "?"),  # on the road: still driving, or left standing by a crash
    ("failed", "?"),  # the status is one that the scene counts as a failure
]

# For a body outside any scene. Numba would take every scene's record for a subtype of bare BODY.
LONE_BODY = np.dtype([*BODY, ("unused", "f8")])


@dataclass(slots=True, eq=False)
class State:
    """Arrays with the worlds on their first axis. Two states are equal if all their bits are."""

    vehicles: Records  # (worlds, vehicles): BODY and the scene's own fields
    steps: Ints  # ticks since the start
    keys: Keys  # the root of each world's random numbers
    planner: Records  # (worlds, 1): the memory of the ego's driver
    traffic: Records  # (worlds, vehicles - 1): the memory of the other vehicles' driver

    def __len__(self) -> int:
        return len(self.steps)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, State) and all(
            ours.shape == theirs.shape and _content(ours) == _content(theirs)
            for ours, theirs in zip(self._arrays(), other._arrays(), strict=True)
        )

    def take(self, rows: Ints | list[int]) -> Self:
        """Return copies of some worlds. Repeat a row to branch it."""
        return type(self)(*(array.take(rows, axis=0) for array in self._arrays()))

    def head(self, count: int) -> Self:
        """Return a view of the first worlds."""
        return type(self)(*(array[:count] for array in self._arrays()))

    def put(self, rows: Ints, other: "State") -> None:
        """Overwrite some worlds with those of `other`."""
        for ours, theirs in zip(self._arrays(), other._arrays(), strict=True):
            if ours.dtype.names and ours.dtype == theirs.dtype and not ours.dtype.hasobject:
                whole = np.dtype((np.void, ours.itemsize))  # or NumPy goes field by field
                ours, theirs = ours.view(whole), theirs.view(whole)
            ours[rows] = theirs

    @classmethod
    def join(cls, states: Sequence["State"]) -> Self:
        """Return one batch of all the worlds of several."""
        fields = zip(*(state._arrays() for state in states), strict=True)
        return cls(*(np.concatenate(arrays, dtype=arrays[0].dtype) for arrays in fields))

    def copy(self) -> Self:
        """Return a snapshot that shares nothing with this state."""
        return self.take(np.arange(len(self)))

    def fits(self, other: "State") -> bool:
        """Tell whether `other` has the same worlds, vehicles and kinds of memory."""
        return all(
            ours.shape == theirs.shape and ours.dtype == theirs.dtype
            for ours, theirs in zip(self._arrays(), other._arrays(), strict=True)
        )

    def _arrays(self) -> tuple[Records, ...]:
        return self.vehicles, self.steps, self.keys, self.planner, self.traffic


def _content(array: Records) -> object:
    if not array.dtype.hasobject:
        return array.tobytes()
    return [_content(array[name]) for name in array.dtype.names or ()] or array.tolist()
