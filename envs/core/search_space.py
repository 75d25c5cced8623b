"""What a scene tells a search: the sides of its box, and the measure that marks a failure."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from closecall.envs.jit.arrays import Floats


class Axis(NamedTuple):
    """A side of the box that searches explore: an entry of a start, and what 0 and 1 mean.

    Attributes:
        unit: Its SI unit, such as "m/s", unless its name ends in a unit, as `ego_kmh` does.
        choices: If it picks one of some names, those. It then runs from 0 to their number.
    """

    name: str
    index_in_start: int
    low: float
    high: float
    unit: str = ""
    choices: tuple[str, ...] = ()

    def value(self, share: Floats) -> Floats:
        """Return the values at shares of the axis."""
        return self.low + (self.high - self.low) * share

    def share(self, values: Sequence[Any]) -> Floats:
        """Return the shares of the axis at which it has some numbers, or some of its choices."""
        if self.choices:
            values = [self.choices.index(value) + 0.5 for value in values]
        return (np.asarray(values, np.float64) - self.low) / (self.high - self.low or 1.0)

    def as_written(self, share: Floats) -> list[Any]:
        """Undo `share`: return choices by name, and numbers without the error of rounding."""
        if self.choices:
            return [self.choices[int(min(n, self.high - 1))] for n in self.value(share).tolist()]
        return list(self.value(share).round(9).tolist())


class Band(NamedTuple):
    """A measure of a test that lies between `low` and `high` just when the test fails."""

    measure: str
    low: float
    high: float
