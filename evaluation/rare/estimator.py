"""Spend a budget of tests on the probability of a failure: count it, or else sample it.

A pilot follows near misses down to failures. The estimate then comes from fresh tests alone, of two
kinds. Importance sampling is precise around the failures that the pilot found, and splitting
covers those that it missed. Each failure is weighted by the balance heuristic (Veach and Guibas),
which leaves the sum unbiased.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from closecall.envs.jit.arrays import Floats
from closecall.envs.jit.rng import stream
from closecall.evaluation.metrics.intervals import clopper_pearson, gamma_interval
from closecall.evaluation.rare.mixture import Mixture
from closecall.evaluation.rare.sample import Sample, Simulate, Tester, effective_number
from closecall.evaluation.rare.splitting import Level, find_levels, split

FEWEST_LINEAGES = 5.0  # effective ones, for a number to be given
LEAST_BUDGET = 2_000  # below it a pilot's levels would be a few tests each
_FREQUENT = 100  # failures to be expected of the budget, from which they are simply counted
_FIRST, _LEVEL, _FITTING = 1 / 20, 1 / 40, 1 / 30  # shares of the budget
_SPLIT = 0.6  # splitting's share of what the pilot leaves
_MOST_LEVELS, _FITS, _FITTED = 12, 3, 600
_AT_ONCE = 20_000  # tests in a level, which bounds the memory
_KIN = 40  # failures that a lineage is taken to hold, where the two samplers are weighed

# The last three are the caller's, who knows the planner.
Refusal = Literal[
    "no failure", "plateau", "few lineages", "errors", "never arrives", "not repeatable"
]


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """What a budget showed.

    Attributes:
        probability: None if it is refused.
        interval: At 95%. With a refusal it comes from the plainly random tests alone.
        refusal: Why there is no probability.
        method: How it was found.
        tests: How many were simulated.
        brute_force_tests: How many random tests would be as precise.
        lineages: The effective number of independent failures behind the probability.
        levels: How many levels of near misses the pilot went through.
        random_tests: Those of `tests` that were plainly random.
        random_failures: How many of those failed.
    """

    probability: float | None = None
    interval: tuple[float, float] | None = None
    refusal: Refusal | None = None
    method: Literal["counting", "splitting"] = "counting"
    tests: int
    brute_force_tests: int | None = None
    lineages: float = 0.0
    levels: int = 0
    random_tests: int = 0
    random_failures: int = 0


# An estimate, and the numbers of failures to show for it, with those that count most first.
Found = tuple[Estimate, list[int]]


def estimate(simulate: Simulate, inputs: int, budget: int, seed: int) -> Found:
    """Estimate the chance that a test with uniform inputs fails, from at most `budget` tests."""
    tester = Tester(simulate, inputs, budget, stream(seed, "estimate", np.arange(1)))
    first = tester.test_at_random(min(max(int(_FIRST * budget), 200), budget, _AT_ONCE))
    if budget < LEAST_BUDGET or first.failed.mean() * budget >= _FREQUENT:
        return _count(tester)

    size = min(int(_LEVEL * budget), _AT_ONCE)
    levels, last = find_levels(first, _MOST_LEVELS, size, tester)
    if not (levels and last.failed.any()):
        return _count(
            tester, len(levels), "plateau" if len(levels) < _MOST_LEVELS else "no failure"
        )

    known, depth = last.failures, last.weights.sum() / len(first)
    lineages_a_test = effective_number(known.by_lineage()[1]) / tester.spent
    mixture, hits_a_test = _fit(known, depth, tester)
    if known.weights.sum() / len(first) >= max(lineages_a_test, hits_a_test):
        return _count(
            tester, len(levels), "few lineages"
        )  # which finds independent failures sooner
    return _sample(tester, levels, depth, mixture if hits_a_test > lineages_a_test else None)


def _count(tester: Tester, levels: int = 0, refusal: Refusal = "no failure") -> Found:
    """Spend the rest on random tests."""
    while tester.left:
        tester.test_at_random(min(tester.left, _AT_ONCE))
    tally = replace(_tally(tester), levels=levels)
    if not tally.random_failures:
        return replace(tally, refusal=refusal), tester.first_failures
    counted = replace(
        tally,
        probability=tally.random_failures / tally.random_tests,
        brute_force_tests=tally.random_tests,
        lineages=float(tally.random_failures),
    )
    return counted, tester.random_failures


def _tally(tester: Tester) -> Estimate:
    """Return what the plainly random tests show, which holds whatever the others did."""
    failures = len(tester.random_failures)
    return Estimate(
        interval=clopper_pearson(failures, tester.random_tests),
        tests=tester.spent,
        random_tests=tester.random_tests,
        random_failures=failures,
    )


def _fit(known: Sample, depth: float, tester: Tester) -> tuple[Mixture, float]:
    """Fit a mixture to the pilot's failures, and then to those that it draws itself.

    Returns:
        The mixture, and the effective failures a test of its last draws.
    """
    points, size = known.points, min(int(_FITTING * tester.budget), _AT_ONCE)
    weights = known.weights / known.weights.sum()
    for _ in range(_FITS):
        mixture = Mixture.fit(points[tester.random.choice(len(points), _FITTED, p=weights)])
        found = _draw(mixture, size, tester)
        own = 1 / (mixture.density(found.points) + 0.1 / depth)
        if len(found) < 2:
            return mixture, 0.0
        # The pilot's failures keep a share, so that no kind of failure is forgotten.
        points = np.vstack([points, found.points])
        weights = np.concatenate([0.3 * weights, 0.7 * own / own.sum()])
    mixture = Mixture.fit(points[tester.random.choice(len(points), _FITTED, p=weights)])
    return mixture, effective_number(own) / size


def _draw(mixture: Mixture, count: int, tester: Tester) -> Sample:
    """Return the failures among some draws of a mixture."""
    sizes = (min(_AT_ONCE, count - done) for done in range(0, count, _AT_ONCE))
    points = (mixture.redraw(tester.random_points(size), tester.random) for size in sizes)
    return Sample.join([tester.test(each).failures for each in points])


def _sample(tester: Tester, levels: list[Level], depth: float, mixture: Mixture | None) -> Found:
    """Spend the rest on splitting and on the mixture. `depth` is the last level's probability."""
    for_splitting = tester.left if mixture is None else int(tester.left * _SPLIT)
    rounds = -(-for_splitting // ((len(levels) + 1) * _AT_ONCE))
    size = for_splitting // ((len(levels) + 1) * rounds)
    found = Sample.join(
        [split(tester.test_at_random(size), levels, size, tester).failures for _ in range(rounds)]
    )
    # Splitting is taken to meet independent failures as often as `reach` random tests would.
    roots = rounds * size
    reach = roots / depth / _KIN
    alone = found.by_lineage()[1] / roots
    found = replace(found, weights=found.weights * reach / roots)
    meets: Floats | float = reach
    if mixture is not None:
        draws = tester.left
        found = Sample.join([found, _draw(mixture, draws, tester)])
        meets = reach + draws * mixture.density(found.points)
    numbers, shares = replace(found, weights=found.weights / meets).by_lineage()

    order = np.argsort(tester.random.exponential(size=len(shares)) / shares)
    examples = numbers[order].tolist() or tester.first_failures
    finding = replace(
        _tally(tester),
        method="splitting",
        levels=len(levels),
        lineages=effective_number(shares),
    )
    if finding.lineages < FEWEST_LINEAGES:
        return replace(finding, refusal="few lineages"), examples
    # A lineage that the mixture misses would be heavy, and a sample may hold none such.
    probability = float(shares.sum())
    heaviest = max(float(shares.max()), probability / max(effective_number(alone), 1.0))
    variance = float((shares**2).sum()) + heaviest**2 / 4
    finding = replace(
        finding,
        probability=probability,
        interval=gamma_interval(probability, variance, heaviest),
        brute_force_tests=round(probability * (1 - probability) / variance),
    )
    return finding, examples
