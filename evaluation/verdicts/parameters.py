"""Search a planner's parameter space for values that escape a failure."""

from collections.abc import Mapping

import numpy as np

from closecall.envs.core.driver import Parameter
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import State, Status
from closecall.envs.jit.arrays import Floats, Ints
from closecall.evaluation.verdicts.hindsight import escaped

Theta = dict[str, float]

_ROUND = 10  # trials of each failure that are simulated at once
_AT_RANDOM = 3 * _ROUND  # the first trials
_PARENTS = 3  # the best trials so far, round which later ones are scattered
_SCATTER = 0.15  # of each parameter's range
_EXPLORING = 2  # trials of each later round that stay random


def search_parameters(
    rerun: Simulator, rewound: State, trials: int
) -> tuple[dict[int, Theta], Ints]:
    """Return parameters that escape, by row, and the trials spent on each row.

    Each failure has its own search. They advance in step, and their trials run as one batch.
    """
    space = rerun.planner.parameters if rerun.planner else {}
    spent, found = np.zeros(len(rewound), np.int64), dict[int, Theta]()
    searches = {row: _Search(space, int(key)) for row, key in enumerate(rewound.keys) if space}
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


class _Search:
    """Random trials at first, and then an evolution strategy, in the space's unit cube."""

    def __init__(self, space: Mapping[str, Parameter], key: int) -> None:
        self._space, self._random = space, np.random.RandomState(key % 2**32)
        self._points, self._costs = np.empty((0, len(space))), np.empty(0)

    def ask(self, count: int) -> list[Theta]:
        points = self._random.random_sample((count, len(self._space)))
        if len(self._costs) >= _AT_RANDOM:
            best = self._costs.argsort(kind="stable")[:_PARENTS]
            parents = self._points[np.resize(best, len(points[_EXPLORING:]))]
            points[_EXPLORING:] = self._random.normal(parents, _SCATTER).clip(0, 1)
        self._points = np.vstack([self._points, points])
        columns = [_values(each, points[:, n]) for n, each in enumerate(self._space.values())]
        return [dict(zip(self._space, row, strict=True)) for row in np.transpose(columns).tolist()]

    def tell(self, costs: Floats) -> None:
        self._costs = np.append(self._costs, costs)


def _values(parameter: Parameter, shares: Floats) -> Floats:
    low, high, log = parameter
    return np.clip(low * (high / low) ** shares if log else low + (high - low) * shares, low, high)


def with_parameters(state: State, thetas: list[Theta]) -> State:
    """Give each world's planner a set of parameters, in place."""
    for name in thetas[0] if thetas else ():
        state.planner[name][:, 0] = [theta[name] for theta in thetas]
    return state
