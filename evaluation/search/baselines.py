"""Searches without a model: uniform sampling, simulated annealing and subset simulation."""

import math

import numpy as np

from closecall.envs.jit.arrays import Floats
from closecall.evaluation.search.method import Method, Outcomes, reflect


class Uniform(Method):
    """Independent uniform points."""

    def ask(self, count: int, spent: float) -> Floats:
        return self.uniform(count)

    def tell(self, outcomes: Outcomes) -> None:
        pass


class Annealing(Method):
    """One Metropolis chain, from the best of a few uniform points, that cools over the budget.

    Its step grows when it is taken and shrinks when it is not, so that about a third are taken.
    """

    batch = 1
    _WARM_UP = 10

    _point: Floats
    _cost = math.inf
    _step = 0.2
    _spent = 0.0
    _first_costs: tuple[float, ...] = ()

    def ask(self, count: int, spent: float) -> Floats:
        self._spent = spent
        if len(self._first_costs) < self._WARM_UP:
            return self.uniform(count)
        return reflect(self.random.normal(self._point, self._step, (count, self.dimensions)))

    def tell(self, outcomes: Outcomes) -> None:
        point, cost = outcomes.points[0], float(outcomes.costs[0])
        if len(self._first_costs) < self._WARM_UP:
            self._first_costs += (cost,)
            taken = cost <= self._cost
        else:
            temperature = np.std(self._first_costs) * 0.01**self._spent
            taken = cost - self._cost <= temperature * self.random.exponential()
            self._step = min(0.5, self._step * (1.1 if taken else 0.95))
        if taken:
            self._point, self._cost = point, cost


class Subset(Method):
    """Subset simulation (Au and Beck, 2001).

    The worst fifth of each level of 100 tests seeds 20 Markov chains, which keep below that
    fifth's cost. Once a fifth fails, the chains go on through the failure region.
    """

    _LEVEL = 100

    _chains: Outcomes | None = None
    _level: tuple[Outcomes, ...] = ()
    _threshold = math.inf
    _step = 0.1

    def ask(self, count: int, spent: float) -> Floats:
        if self._chains is None:
            return self.uniform(count)
        return reflect(self.random.normal(self._chains.points[:count], self._step))

    def tell(self, outcomes: Outcomes) -> None:
        if self._chains is not None:
            inside = np.flatnonzero(outcomes.failed | (outcomes.costs <= self._threshold))
            for chain, proposed in zip(self._chains, outcomes, strict=True):
                chain[inside] = proposed[inside]
            self._step *= math.exp((len(inside) / len(outcomes.costs) - 0.44) / 2)
            outcomes = self._chains
        self._level += (outcomes.take(np.arange(len(outcomes.costs))),)

        level = Outcomes.join(self._level)
        if len(level.costs) >= self._LEVEL:
            self._level = ()
            if self._chains is None or not self._chains.failed.all():
                seeds = np.argsort(level.costs, kind="stable")[: self.batch]
                self._chains = level.take(seeds)
                self._threshold = self._chains.costs[~self._chains.failed].max(initial=-math.inf)
