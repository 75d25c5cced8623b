"""Search a planner's parameter space for values that escape a failure."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
import optuna

from closecall.envs.core.driver import Parameter
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import State, Status
from closecall.envs.jit.arrays import Floats, Ints
from closecall.evaluation.verdicts.hindsight import escaped
from closecall.evaluation.verdicts.studies import new_study, quiet_optuna, space_of

Theta = dict[str, float]

_ROUND = 10  # trials of each failure that are simulated at once
_AT_RANDOM = 3 * _ROUND  # the first trials
_PARENTS, _EXPLORING = 3, 2  # the best trials so far; those of a later round that stay random
_FAMILY = 5  # later trials to one that TPE suggests
_SCATTER = 0.15  # of each parameter's range, by which trials lie round their parent


@quiet_optuna()
def search_parameters(
    rerun: Simulator, rewound: State, trials: int
) -> tuple[dict[int, Theta], Ints]:
    """Return parameters that escape, by row, and the trials spent on each row.

    Each failure has its own search. They advance in step, and their trials run as one batch.
    """
    space = rerun.planner.parameters if rerun.planner else {}
    spent, found = np.zeros(len(rewound), np.int64), dict[int, Theta]()
    kind = _Tpe if rerun.scene.as_published else _Evolution
    searches = {row: kind(space, int(key)) for row, key in enumerate(rewound.keys) if space}
    for done in range(0, trials if searches else 0, _ROUND):
        count = min(_ROUND, trials - done)
        rows = [row for row in searches for _ in range(count)]
        thetas = [theta for search in searches.values() for theta in search.ask(count)]
        final = rerun.run(with_parameters(rewound.take(rows), thetas))
        egos = final.vehicles[:, rerun.ego]
        # Later and gentler crashes are nearer to an escape.
        costs = np.abs(egos["speed"]) - final.steps * rerun.scene.dt
        for search, own in zip(searches.values(), costs.reshape(-1, count), strict=True):
            search.tell(own)
        spent[list(searches)] += count
        safe = np.flatnonzero(escaped(final, rerun.ego))
        for place in sorted(safe, key=lambda place: egos["status"][place] != Status.GOAL):
            found.setdefault(rows[place], thetas[place])
            searches.pop(rows[place], None)
    return found, spent


class _Evolution:
    """Random trials at first, and then mostly ones that are scattered round the best so far."""

    def __init__(self, space: Mapping[str, Parameter], key: int) -> None:
        self._space, self._key, self._random = space, key, np.random.RandomState(key % 2**32)
        self._thetas, self._costs = list[Theta](), list[float]()

    def ask(self, count: int) -> list[Theta]:
        if (done := len(self._costs)) < _AT_RANDOM:
            self._thetas += [self._draw() for _ in range(count)]
        else:
            self._thetas += self._learnt(count, np.random.default_rng([self._key, done]))
        return self._thetas[done:]

    def tell(self, costs: Floats) -> None:
        self._costs += costs.tolist()

    def _learnt(self, count: int, random: np.random.Generator) -> list[Theta]:
        best = np.argsort(self._costs, kind="stable")[:_PARENTS]
        return [
            self._draw()
            if n < _EXPLORING
            else self._scatter(self._thetas[best[n % _PARENTS]], random)
            for n in range(count)
        ]

    def _draw(self) -> Theta:
        theta = {}
        for name, (low, high, log) in self._space.items():
            ends = (math.log(low), math.log(high)) if log else (low, high)
            value = self._random.uniform(*ends) if low < high else ends[0]
            theta[name] = min(max(math.exp(value) if log else value, low), high)
        return theta

    def _scatter(self, near: Theta, random: np.random.Generator) -> Theta:
        theta = {}
        for name, (low, high, log) in self._space.items():
            step = _SCATTER * random.standard_normal()
            moved = near[name] * (high / low) ** step if log else near[name] + (high - low) * step
            theta[name] = min(max(moved, low), high)
        return theta


class _Tpe(_Evolution):
    """The paper's search, in which Optuna's TPE picks the parents. That is several times slower."""

    def __init__(self, space: Mapping[str, Parameter], key: int) -> None:
        super().__init__(space, key)
        self._told, self._suggested = 0, list[optuna.Trial]()

    @cached_property
    def _study(self) -> optuna.Study:
        return new_study(self._key, _AT_RANDOM)

    def _learnt(self, count: int, random: np.random.Generator) -> list[Theta]:
        study, ranges = self._study, space_of(self._space)
        for number, cost in enumerate(self._costs[self._told :]):
            if number < len(self._suggested):
                study.tell(self._suggested[number], cost)
            else:
                theta = self._thetas[self._told + number]
                study.add_trial(optuna.create_trial(params=theta, distributions=ranges, value=cost))
        self._told, self._suggested = (
            len(self._costs),
            [study.ask(ranges) for _ in range(0, count, _FAMILY)],
        )
        parents = [trial.params for trial in self._suggested]
        rest = range(count - len(parents))
        return parents + [self._scatter(parents[n // (_FAMILY - 1)], random) for n in rest]


def with_parameters(state: State, thetas: list[Theta]) -> State:
    """Give each world's planner a set of parameters, in place."""
    for name in thetas[0] if thetas else ():
        state.planner[name][:, 0] = [theta[name] for theta in thetas]
    return state
