"""Multilevel splitting over a test's inputs, with a fixed number of tests at each level.

A level is a set of near misses within the level before it, and holds every failure. Each test that
lies in the next level is split: a Markov chain within that level sets out from it, and the chain's
states share its weight. The expected weight of the failures stays the same, whatever the levels
are, as long as they were fixed beforehand. A pilot fixes them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from closecall.envs.jit.arrays import Floats, Ints, Mask
from closecall.evaluation.rare.moves import MOVES, propose
from closecall.evaluation.rare.sample import Sample, Tester

_KEPT = 0.15  # the share of a level that lies in the next
_LONGEST = 8  # steps of a chain; a test with more to spend starts several
_BLIND = 0.1  # the share of the moves that is picked with no regard to how they did


@dataclass(frozen=True)
class Level:
    """The failures, and the tests with any margin below its limit.

    No one measure suits every crash: a planner may pass within centimetres in safety, and yet crash
    after a short time to collision. With "any", each measure leads a part of the search.

    Attributes:
        limits: One for each margin.
        usage: How often to try each of `MOVES`.
        known: The pilot's points in the level.
    """

    limits: Floats
    usage: Floats
    known: Floats


def split(sample: Sample, levels: Sequence[Level], tests: int, tester: Tester) -> Sample:
    """Take a sample through the levels, with at most `tests` tests in each."""
    for level in levels:
        if len(sample := sample.take(_within(level.limits, sample.margins))):
            sample = _spread(sample, level, tests, tester)
    return sample


def find_levels(
    sample: Sample, most: int, tests: int, tester: Tester
) -> tuple[list[Level], Sample]:
    """Run the pilot: return levels that lead to failures, and its sample of the last.

    It stops once failures are common, at `most` levels, or where no miss is nearer than the rest.
    """
    levels: list[Level] = []
    limits, usage = np.full(sample.margins.shape[1], np.inf), np.full(len(MOVES), 1 / len(MOVES))
    while len(levels) < most and sample.failed.mean() < _KEPT / 2:
        limits = np.minimum(limits, _limits(sample.margins))
        seeds = sample.take(_within(limits, sample.margins))
        if seeds.failed.all():
            break
        tuner = _Tuner(seeds.margins)
        sample = _spread(seeds, Level(limits, usage, seeds.points), tests, tester, tuner)
        usage = tuner.usage()
        levels.append(Level(limits, usage, sample.points))
    return levels, sample


def _within(limits: Floats, margins: Floats) -> Mask:
    return np.asarray(((margins < limits) | (margins == -np.inf)).any(axis=1))


def _ranks(margins: Floats, ordered: Floats) -> Floats:
    """Return the share of some sorted margins that is at most each test's, by its least share."""
    pairs = zip(ordered.T, margins.T, strict=True)
    below = [own.searchsorted(values, "right") for own, values in pairs]
    return np.asarray(np.min(below, axis=0) / len(ordered))


def _limits(margins: Floats) -> Floats:
    """Return limits that each keep as many tests, and together about `_KEPT` of them.

    Tests that tie at a limit are left out, so a plateau cannot fill a level.
    """
    ordered = np.sort(margins, axis=0)
    rank = np.quantile(_ranks(margins, ordered), _KEPT)
    return np.array(ordered[min(int(rank * len(ordered)), len(ordered) - 1)])


class _Tuner:
    """Favours the moves that change a test's margins most, and are bold enough to be refused."""

    def __init__(self, margins: Floats) -> None:
        self._ordered = np.sort(margins, axis=0)
        self._tried, self._taken, self._change = np.zeros((3, len(MOVES)))

    def note(self, moves: Ints, taken: Mask, before: Floats, after: Floats) -> None:
        change = np.abs(_ranks(after, self._ordered) - _ranks(before, self._ordered))
        np.add.at(self._tried, moves, 1)
        np.add.at(self._taken, moves, taken)
        np.add.at(self._change, moves, taken * change)

    def usage(self) -> Floats:
        tried = self._tried + 2  # as if each had also been taken once and refused once
        worth = ((self._change + 0.05) / tried * (1 - (self._taken + 1) / tried)) ** 2
        return np.asarray((1 - _BLIND) * worth / worth.sum() + _BLIND / len(MOVES))


def _spread(
    seeds: Sample, level: Level, tests: int, tester: Tester, tuner: _Tuner | None = None
) -> Sample:
    """Spend `tests` on chains from the seeds, and return the seeds and every state of a chain."""
    chains, random = max(len(seeds), -(-tests // _LONGEST)), tester.random
    owners = np.resize(random.permutation(len(seeds)), chains)
    steps = np.bincount(np.resize(owners, tests), minlength=len(seeds))
    seeds = replace(seeds, weights=seeds.weights / (1 + steps))
    states, now = [seeds], seeds.take(owners)
    for done in range(0, tests, chains):
        now = now.take(np.arange(min(chains, tests - done)))
        moves = random.choice(len(MOVES), len(now), p=level.usage)
        tried = tester.test(*propose(now.points, now.keys, moves, level.known, random))
        taken = _within(level.limits, tried.margins)
        if tuner is not None:
            tuner.note(moves, taken, now.margins, tried.margins)
        for name in ("points", "keys", "numbers", "margins"):
            getattr(now, name)[taken] = getattr(tried, name)[taken]
        states.append(now)
    return Sample.join(states)
