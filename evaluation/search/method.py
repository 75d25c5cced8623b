"""The contract of a search over a box: it proposes points of the unit cube and is told outcomes."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar, NamedTuple

import numpy as np

from closecall.envs.core.search_space import Band
from closecall.envs.jit.arrays import Floats, Ints, Mask

RADIUS = 0.05  # ρ of the failure mode coverage, in the unit cube


class Outcomes(NamedTuple):
    """What the tests of some points gave."""

    points: Floats
    costs: Floats  # lower is worse for the planner
    margins: Floats  # the measure of the scene's failure band
    failed: Mask

    def take(self, rows: Ints) -> "Outcomes":
        return Outcomes(self.points[rows], self.costs[rows], self.margins[rows], self.failed[rows])

    @staticmethod
    def join(parts: Iterable["Outcomes"]) -> "Outcomes":
        return Outcomes(*map(np.concatenate, zip(*parts, strict=True)))


class Method(ABC):
    """A search over one box.

    Attributes:
        batch: How many tests it proposes at once.
        shares: With several levels of traffic, its batches are shared among them by Eq. 11.
            Otherwise each level gets whole batches in turn.
    """

    batch: ClassVar[int] = 20
    shares: ClassVar[bool] = False

    def __init__(self, dimensions: int, band: Band, random: np.random.Generator) -> None:
        self.dimensions, self.band, self.random = dimensions, band, random

    @abstractmethod
    def ask(self, count: int, spent: float) -> Floats:
        """Return `count` points to test. `spent` is the share of the budget that is gone."""

    @abstractmethod
    def tell(self, outcomes: Outcomes) -> None:
        """Learn what the last points gave."""

    def surrogate(self, points: Floats) -> Floats | None:
        """Return what its model, if it has one, expects at some points."""
        return None

    def uniform(self, count: int) -> Floats:
        return self.random.random((count, self.dimensions))


def reflect(points: Floats) -> Floats:
    """Fold points back into the unit cube, which keeps a random walk symmetric."""
    return np.asarray(1 - np.abs(points % 2 - 1))
