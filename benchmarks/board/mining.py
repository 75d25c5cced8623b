"""Choose suite 2's cases: random ones, and hard ones on which a planner of a pool crashes.

A case is kept only if a careful planner of the pool completes it, safely and lawfully. The best
such run is the case's known escape, and its par.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from typing import Any, NamedTuple, cast

import numpy as np

from closecall.agents.making import make_safe_driver, make_simulator
from closecall.benchmarks.board.scoring import crashes_of, for_comfort, for_rules
from closecall.envs.core.cases import Cases
from closecall.envs.core.scene import Scene
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import State
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats, Ints
from closecall.envs.jit.rng import stream, uniforms
from closecall.evaluation.execution.journal import Journal
from closecall.evaluation.metrics.conduct import measure_conduct
from closecall.evaluation.verdicts.counterfactual import Judge

CARELESS = "careless"  # in place of a planner's name: all the careless ones together
LAWFUL = 0.995  # the least mark for rules of a par, which rounds to 100%
_BLOCK = 500  # candidates driven at once

Par = tuple[str, float, float]  # the last three fields of a case


class Case(NamedTuple):
    """A case of the suite.

    Attributes:
        number: Its place among its track's candidates.
        found_by: The planner whose crash made it a hard case, or None for a random one.
        escape: The planner that set its par.
        pace: That one's mean speed along the route, in m/s.
        harsh: The share of the way that it drove harshly.
    """

    number: int
    found_by: str | None
    escape: str
    pace: float
    harsh: float


@dataclass(frozen=True)
class Track:
    """The endless list of candidates for one track of a scene.

    Attributes:
        on_grid: If the scene has a published grid, they are its rows, shuffled. Otherwise they
            come from the whole range of its starts.
    """

    scene: Scene
    traffic: str
    label: str
    seed: int
    on_grid: bool

    def cases(self, variants: int, numbers: Sequence[int] | Ints) -> Cases:
        numbers = np.asarray(numbers, np.int64)
        cases = Cases.draw(self.scene, variants, stream(self.seed, self.label, numbers))
        if (grid := self._grid) is None:
            return cases
        if not self.on_grid:
            return replace(cases, starts=uniforms(cases.keys, self.scene.start_size))
        order = stream(self.seed, f"{self.label} rows", np.arange(len(grid))).argsort()
        return replace(cases, starts=grid[order[numbers % len(grid)]])

    @cached_property
    def _grid(self) -> Floats | None:
        return self.scene.grid()


@dataclass(frozen=True)
class Pool:
    """The planners against which a scene's cases are mined.

    Attributes:
        careful: Those whose runs are pars. One of a later group sets a par only where none of
            the earlier groups completes the case.
        careless: Those, with their parameters, that a hard case should not let through.
        candidates: How many they are given, for each case that is wanted.
    """

    careful: tuple[tuple[str, ...], ...]
    careless: tuple[tuple[str, dict[str, float]], ...]
    candidates: int


def mine(
    journal: Journal, name: str, tracks: Sequence[Track], pool: Pool, count: int
) -> list[list[Case]]:
    """Return `count` random cases of the first track, and as many hard ones of the second."""
    (usual, hard), numbers = tracks, list(range(pool.candidates * count))

    def run(stage: str, function: Callable[..., Any], tasks: list[Any]) -> list[Any]:
        label, weighted = f"{stage} {name}", [(1, task) for task in tasks]
        return [part.data["found"] for part in journal.run(label, function, weighted, len(tasks))]

    # First come the candidates that stop most careless planners. A rare crash weighs the more.
    surprise = np.zeros(len(numbers))
    for failed in run("Sifting", _failures, [(hard, *each, numbers) for each in pool.careless]):
        surprise[failed] -= math.log(max(len(failed), 1) / len(numbers))
    ranked = (-surprise.round(9)).argsort(kind="stable").tolist()
    careful = list(chain(*pool.careful))
    crashes = run("Mining", _crashes, [(hard, planner, ranked, count) for planner in careful])
    sources = {**dict(zip(careful, crashes, strict=True)), CARELESS: ranked}
    tasks = [(usual, {None: numbers}, pool, count), (hard, sources, pool, count)]
    return [[Case(*row) for row in rows] for rows in run("Pars of", _in_turns, tasks)]


def _blocks(
    simulator: Simulator, track: Track, numbers: list[int]
) -> Iterator[tuple[Ints, State, Ints]]:
    """Drive some candidates, a block at a time. Yield its numbers, starts and failed rows."""
    for first in range(0, len(numbers), _BLOCK):
        own = np.array(numbers[first : first + _BLOCK])
        start = simulator.start(track.cases(simulator.variants, own))
        yield own, start, np.flatnonzero(simulator.run(start).vehicles["failed"][:, 0])


def _failures(
    track: Track, planner: str, theta: dict[str, float], numbers: list[int]
) -> dict[str, Any]:
    simulator = replace(make_simulator(track.scene, planner, track.traffic), theta=theta)
    blocks = _blocks(simulator, track, numbers)
    return {"found": [number for own, _, failed in blocks for number in own[failed].tolist()]}


def _crashes(track: Track, planner: str, numbers: list[int], enough: int) -> dict[str, Any]:
    """Return the first candidates on which a planner has a crash that counts."""
    simulator, found = make_simulator(track.scene, planner, track.traffic), list[int]()
    judge = Judge(simulator, make_safe_driver(track.scene))
    for own, start, failed in _blocks(simulator, track, numbers):
        counted = (int(own[row]) for row, _, _ in crashes_of(judge, start, failed))
        found += islice(counted, enough - len(found))
        if len(found) == enough:
            break
    return {"found": found}


def _in_turns(
    track: Track, sources: dict[str | None, list[int]], pool: Pool, count: int
) -> dict[str, Any]:
    """Take from each source in turn its next candidate with a par, so that none fills the set."""
    pars: dict[int, Par | None] = {}
    while True:
        queues = {name: iter(numbers) for name, numbers in sources.items()}
        # A candidate that is not tried yet is taken on trust, until the next round tries it.
        chosen: dict[int, str | None] = {}
        while queues and len(chosen) < 2 * count:
            for name, queue in list(queues.items()):
                number = next((n for n in queue if n not in chosen and pars.get(n, True)), None)
                if number is None:
                    del queues[name]
                else:
                    chosen[number] = name
        first = list(islice(chosen, count))
        if len(first) < count:
            raise InputError(f"the pool completes only {len(first)} cases of {track.label}")
        if all(number in pars for number in first):
            return {"found": [(n, chosen[n], *cast(Par, pars[n])) for n in first]}
        untried = [
            n for n in islice(chosen, 2 * count if pars else count * 5 // 4) if n not in pars
        ]
        pars |= zip(untried, _pars(track, untried, pool), strict=True)


def _pars(track: Track, numbers: list[int], pool: Pool) -> list[Par | None]:
    """Return the best run that completes each of some candidates, safely and lawfully."""
    pars: list[Par | None] = [None] * len(numbers)
    for group in pool.careful:
        if not (rows := [row for row, par in enumerate(pars) if par is None]):
            break
        simulators = [make_simulator(track.scene, planner, track.traffic) for planner in group]
        cases = track.cases(simulators[0].variants, [numbers[row] for row in rows])
        runs = np.array([measure_conduct(each, each.start(cases)) for each in simulators])
        complete = ~runs["failed"] & (runs["goal"] | (not track.scene.has_goal))
        merits = runs["pace"] * for_comfort(runs) * (complete & (for_rules(runs) >= LAWFUL))
        for place, best in enumerate(merits.argmax(axis=0)):
            pace, harsh = (round(float(runs[name][best, place]), 4) for name in ("pace", "harsh"))
            if merits[best, place] > 0 and pace > 0:
                pars[rows[place]] = group[best], pace, harsh
    return pars
