"""Weighted tests, and the budget from which they are paid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from closecall.envs.jit.arrays import Floats, Ints, Keys, Mask
from closecall.evaluation.rare.moves import fresh_keys, inside

# Runs the tests at some points of the unit cube, with their keys, and returns their margins:
# a column for each measure of how far a test was from failing, and -inf in all for a failure.
Simulate = Callable[[Floats, Keys], Floats]


@dataclass(frozen=True)
class Sample:
    """Tests, a row each.

    Attributes:
        points: Their inputs, in the unit cube.
        keys: The roots of their random numbers.
        numbers: Their places in the order of simulation.
        margins: What `Simulate` gave.
        lineages: The number of the independent test from which each one descends.
        weights: How many random tests each one stands for.
    """

    points: Floats
    keys: Keys
    numbers: Ints
    margins: Floats
    lineages: Ints
    weights: Floats

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def failed(self) -> Mask:
        return np.asarray(self.margins[:, 0] == -np.inf)

    @property
    def failures(self) -> Self:
        return self.take(self.failed)

    def take(self, rows: Ints | Mask) -> Self:
        """Return copies of some rows."""
        return type(self)(*(array[rows] for array in vars(self).values()))

    @classmethod
    def join(cls, samples: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(s).values() for s in samples), strict=True)))

    def by_lineage(self) -> tuple[Ints, Floats]:
        """Return the number of each lineage's last test, and the lineage's whole weight."""
        _, last, rows = np.unique(self.lineages[::-1], return_index=True, return_inverse=True)
        return self.numbers[::-1][last], np.bincount(rows, self.weights[::-1]).astype(np.float64)


def effective_number(weights: Floats) -> float:
    """Return how many equal weights would give as precise a sum."""
    return float(weights.sum() ** 2 / (weights**2).sum()) if weights.any() else 0.0


class Tester:
    """Runs tests within a budget, and tallies those that were plainly random."""

    def __init__(self, simulate: Simulate, inputs: int, budget: int, seed: Keys) -> None:
        self._simulate, self.inputs, self.budget = simulate, inputs, budget
        self.random = np.random.default_rng(seed)
        self.spent = self.random_tests = 0
        self.random_failures: list[int] = []  # by number
        self.first_failures: list[int] = []  # the first of each batch, whether random or not

    @property
    def left(self) -> int:
        return self.budget - self.spent

    def test(self, points: Floats, keys: Keys | None = None) -> Sample:
        """Run tests, each as a lineage of its own. By default their keys are drawn afresh."""
        assert len(points) <= self.left
        keys = fresh_keys(len(points), self.random) if keys is None else keys
        numbers = np.arange(self.spent, self.spent + len(points))
        margins = self._simulate(points, keys)
        self.spent += len(points)
        self.first_failures += numbers[margins[:, 0] == -np.inf][:1].tolist()
        return Sample(points, keys, numbers, margins, numbers.copy(), np.ones(len(points)))

    def random_points(self, count: int) -> Floats:
        return inside(self.random.random((count, self.inputs)))

    def test_at_random(self, count: int) -> Sample:
        sample = self.test(self.random_points(count))
        self.random_tests += count
        self.random_failures += sample.numbers[sample.failed].tolist()
        return sample
