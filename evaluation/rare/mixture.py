"""Importance sampling's density: a mixture of Gaussians around the failures that are known."""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

from closecall.envs.jit.arrays import Floats, Ints
from closecall.evaluation.rare.moves import inside

_MOST_INPUTS, _MOST_GAUSSIANS = 12, 6
_POINTS_AN_INPUT = 15  # that it takes to fit a Gaussian
_VOLUMES = np.array([2.0, 20.0, 500.0])  # each Gaussian is swollen by each: failures lie further
_SHRINK = 0.02  # points' worth of the inputs' own distribution in each Gaussian


@dataclass(frozen=True)
class Mixture:
    """A density over the normal scores of the inputs that matter most. It leaves the rest alone.

    Attributes:
        inputs: Which those are.
        shares: The weight of each Gaussian.
        means: (Gaussians, inputs).
        factors: The Cholesky factor of each one's covariance.
    """

    inputs: Ints
    shares: Floats
    means: Floats
    factors: Floats

    @classmethod
    def fit(cls, points: Floats) -> Self:
        """Fit two or more points of the unit cube, of which some may be the same."""
        scores, distinct = ndtri(points), len(np.unique(points, axis=0))
        variances = scores.var(axis=0) + 1e-9
        divergences = scores.mean(axis=0) ** 2 + variances - np.log(variances)
        inputs = np.sort(np.argsort(-divergences, kind="stable")[:_MOST_INPUTS])
        model = GaussianMixture(
            int(np.clip(distinct // (_POINTS_AN_INPUT * len(inputs)), 1, _MOST_GAUSSIANS)),
            reg_covar=_SHRINK / distinct,
            max_iter=20,
            init_params="k-means++",
            random_state=0,
        )
        # On one thread, sums come in one order.
        with threadpool_limits(1), warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            model.fit(scores[:, inputs])
        factors = np.linalg.cholesky(model.covariances_)
        return cls(
            inputs,
            np.tile(model.weights_, len(_VOLUMES)) / len(_VOLUMES),
            np.tile(model.means_, (len(_VOLUMES), 1)),
            np.concatenate([volume ** (1 / len(inputs)) * factors for volume in _VOLUMES]),
        )

    def redraw(self, points: Floats, random: np.random.Generator) -> Floats:
        """Return the points with its inputs drawn from it."""
        own = random.choice(len(self.shares), len(points), p=self.shares)
        noise = random.standard_normal((len(points), len(self.inputs)))
        points = points.copy()
        points[:, self.inputs] = ndtr(
            self.means[own] + np.einsum("pij,pj->pi", self.factors[own], noise)
        )
        return inside(points)

    def density(self, points: Floats) -> Floats:
        """Return how many times likelier it makes each point than the uniform distribution does."""
        scores = ndtri(points[:, self.inputs])
        uniform, ratios = (scores**2).sum(axis=1), np.zeros(len(points))
        for share, mean, factor in zip(self.shares, self.means, self.factors, strict=True):
            own = (np.einsum("ij,pj->pi", np.linalg.inv(factor), scores - mean) ** 2).sum(axis=1)
            ratios += share / factor.diagonal().prod() * np.exp((uniform - own) / 2)
        return ratios
