"""The estimator against probabilities that are known in closed form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr, ndtri

from closecall.evaluation.metrics.intervals import clopper_pearson, gamma_interval
from closecall.evaluation.rare import sample
from closecall.evaluation.rare.estimator import estimate
from closecall.evaluation.rare.mixture import Mixture
from closecall.evaluation.rare.moves import MOVES, fresh_keys, propose
from closecall.evaluation.rare.splitting import find_levels, split


def margins(*columns, failed):
    return np.where(failed[:, None], -np.inf, np.column_stack(columns))


def beyond(reach):
    """Fails where a standard normal sum of three inputs passes `reach`."""

    def simulate(points, keys):
        left = reach - ndtri(points[:, :3]).sum(axis=1) / np.sqrt(3)
        return margins(left, failed=left < 0)

    return simulate


def two_kinds(points, keys):
    """Each kind of failure shows in one measure only, and one also needs an unlucky key."""
    one, other = 4.2 - ndtri(points[:, 0]), 3.8 + ndtri(points[:, 1])
    return margins(one, other, failed=(one < 0) | ((other < 0) & (keys % 4 == 0)))


@pytest.mark.parametrize(
    ("simulate", "inputs", "truth"),
    [(beyond(4.265), 40, ndtr(-4.265)), (two_kinds, 4, ndtr(-4.2) + ndtr(-3.8) / 4)],
)
def test_it_finds_a_rare_probability_and_claims_no_more_than_it_has(simulate, inputs, truth):
    found = [estimate(simulate, inputs, 20_000, seed)[0] for seed in range(10)]
    errors = np.array([each.probability / truth - 1 for each in found])
    assert abs(errors.mean()) < 0.1 and errors.std() < 0.2
    assert sum(each.interval[0] < truth < each.interval[1] for each in found) >= 9
    claimed = np.median([each.brute_force_tests for each in found])
    assert 30 * 20_000 < claimed < 2 / (truth * np.mean(errors**2))


def test_splitting_is_unbiased_and_keeps_failures_that_have_no_near_miss():
    def simulate(points, keys):
        left = 3.1 - ndtri(points[:, 0])
        return margins(left, failed=(left < 0) | (points[:, 1] < 0.001))

    tester = sample.Tester(simulate, 2, 10**6, np.zeros(1, np.uint64))
    levels, _ = find_levels(tester.test_at_random(500), 5, 500, tester)
    ends = [split(tester.test_at_random(2_000), levels, 300, tester) for _ in range(60)]
    total = np.mean([end.failures.weights.sum() / 2_000 for end in ends])
    assert len(levels) >= 2 and total == pytest.approx(ndtr(-3.1) + 0.001, rel=0.15)


@pytest.mark.parametrize("move", range(len(MOVES)))
def test_a_chain_of_any_move_keeps_a_level_uniform(move):
    random = np.random.default_rng(move)
    points, keys = random.random((4_000, 2)) * (0.2, 1), fresh_keys(4_000, random)
    first, known = (points.copy(), keys), random.random((50, 2)) ** 3 * (0.2, 1)
    for _ in range(10):
        moved, keys = propose(points, keys, np.full(4_000, move), known, random)
        points = np.where(moved[:, :1] < 0.2, moved, points)
    assert np.mean((points != first[0]).any(axis=1) | (keys != first[1])) > 0.5
    assert min(stats.kstest(own, "uniform").pvalue for own in (points / (0.2, 1)).T) > 0.001


def test_a_mixture_draws_by_its_own_density():
    random = np.random.default_rng(0)
    mixture = Mixture.fit(random.random((400, 3)) * (0.1, 0.3, 1))
    drawn = mixture.redraw(random.random((50_000, 3)), random)
    inside = (drawn[:, 0] < 0.1) & (drawn[:, 1] < 0.2)
    assert np.mean(inside / mixture.density(drawn)) == pytest.approx(0.02, rel=0.03)


@settings(max_examples=25)
@given(st.integers(1, 6_000), st.floats(0, 9), st.integers(0, 99))
def test_it_never_exceeds_its_budget_and_shows_only_failures(budget, reach, seed):
    outcomes = []

    def simulate(points, keys):
        outcomes.extend((result := beyond(reach)(points, keys))[:, 0] == -np.inf)
        return result

    found, examples = estimate(simulate, 5, budget, seed)
    assert found.tests == len(outcomes) <= budget
    assert all(outcomes[number] for number in examples) and bool(examples) == any(outcomes)
    assert (found.probability is None) == (found.refusal is not None)
    assert found.interval[0] <= (found.probability or found.interval[0]) <= found.interval[1]


def test_a_frequent_failure_is_counted():
    found, _ = estimate(beyond(1.5), 3, 5_000, 0)
    assert (found.method, found.random_tests, found.brute_force_tests) == ("counting", 5_000, 5_000)
    assert found.interval == clopper_pearson(found.random_failures, 5_000)
    assert found.probability == pytest.approx(ndtr(-1.5), abs=0.011)  # three standard errors


def flat(points, keys):
    return margins(np.maximum(points[:, 0], 0.5), failed=points[:, 1] < 1e-9)


def by_luck(points, keys):
    """Near misses lead nowhere, and a chain cannot move from a failure to another."""
    luck = (points.view(np.uint64).sum(axis=1) ^ keys) % 100_003
    return margins(points[:, 0], failed=luck < 20)


@pytest.mark.parametrize(
    ("simulate", "refusal"),
    [(beyond(9), "no failure"), (flat, "plateau"), (by_luck, "few lineages")],
)
def test_it_gives_only_a_bound_where_it_has_too_little(simulate, refusal):
    found, _ = estimate(simulate, 3, 10_000, 1)
    assert (found.probability, found.refusal) == (None, refusal)
    assert found.interval == clopper_pearson(found.random_failures, found.random_tests)
    assert 2e-4 < found.interval[1] < 1e-2


def test_the_intervals_are_the_exact_ones_for_plain_counts():
    assert clopper_pearson(7, 900) == pytest.approx(stats.binomtest(7, 900).proportion_ci())
    weight = 1e-9
    exact = clopper_pearson(7, 10**9)
    assert gamma_interval(7 * weight, 7 * weight**2, weight) == pytest.approx(
        exact, rel=1e-6, abs=0
    )
