"""TTC, diversity and intervals."""

import math

import numpy as np
import polars as pl
import pytest
from scipy.stats import binomtest

from closecall import InputError, time_to_collision
from closecall.evaluation.metrics.diversity import Behaviours
from closecall.evaluation.metrics.intervals import wilson


def test_ttc_agrees_with_the_reference_pairs(data):
    pairs = (
        pl.read_csv(data / "ttc_pairs.csv", infer_schema_length=None).cast(pl.Float64).to_numpy()
    )
    assert len(pairs) == 2_000
    np.testing.assert_allclose(
        time_to_collision(pairs[:, :6], pairs[:, 6:12]), pairs[:, 12], atol=1e-5
    )


@pytest.mark.parametrize(
    ("other", "ttc"),
    [
        ((14, 0, math.pi, 3, 4, 2), 2),
        ((14, 0, 0, 2, 4, 2), math.inf),
        ((14, 2.1, math.pi, 3, 4, 2), math.inf),
        ((10, -13, math.pi / 2, 2, 4, 2), 5),
        ((1, 1, 1, 0, 4, 2), 0),
    ],
)
def test_ttc_in_worked_cases(other, ttc):
    assert time_to_collision((0, 0, 0, 2, 4, 2), other) == pytest.approx(ttc)


def test_ttc_refuses_what_is_no_vehicle():
    with pytest.raises(InputError, match="six finite numbers"):
        time_to_collision([0, 0, 0], [1, 1, 1])


def test_diversity_is_equation_1():
    paths = np.zeros((3, 2, 4, 2), np.float32)
    paths[1, 0], paths[1, 1] = (3, 4), (0, 1)
    paths[2, 0, :, 0], paths[2, 1] = (0, 6, 99, 99), 99  # ends early in one, and fails the other
    succeeded = np.array([[True, True], [True, True], [True, False]])
    seen = Behaviours(succeeded, paths, np.array([[4, 4], [4, 4], [2, 4]]))
    assert seen.distances(0).tolist() == [0, 3, 3]
    assert seen.diversity() == pytest.approx((3 + 3 + 5) / 3)


@pytest.mark.parametrize(("hits", "trials"), [(0, 10), (3, 10), (235, 15_000)])
def test_wilson_matches_scipy(hits, trials):
    expected = binomtest(hits, trials).proportion_ci(method="wilson")
    assert wilson(hits, trials) == pytest.approx(expected, abs=1e-4)
