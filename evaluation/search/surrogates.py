"""Searches that learn a Gaussian process: the paper's Algorithm 1, and our own."""

import contextlib
import warnings
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import ndtr
from scipy.stats import rankdata
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel
from threadpoolctl import ThreadpoolController

from closecall.envs.jit.arrays import Floats
from closecall.evaluation.search.method import RADIUS, Method, Outcomes

_LENGTHS = (0.02, 20.0)
_REFIT = 1.25  # hyperparameters are fitted again when the data has grown by this factor


_BLAS = ThreadpoolController()


@contextlib.contextmanager
def _steady() -> Iterator[None]:
    """Use one BLAS thread, for its bits depend on their number, and hush routine warnings.

    Those tell of a hyperparameter at its bound, or of a variance that rounds below zero.
    """
    with _BLAS.limit(limits=1), warnings.catch_warnings(action="ignore", category=UserWarning):
        yield


class _Modelled(Method):
    """Keeps the outcomes, and a GP of one quantity of them."""

    shares = True

    _told: Outcomes | None = None
    _model: Any = None
    _tuned_on = 0
    _batches = 0

    @abstractmethod
    def _correlation(self) -> Any:
        """Return the GP's kernel."""

    @abstractmethod
    def _target(self, told: Outcomes) -> Floats:
        """Return the quantity to model."""

    @abstractmethod
    def _choose(self, count: int, told: Outcomes) -> Floats:
        """Return the next batch."""

    def ask(self, count: int, spent: float) -> Floats:
        return self.uniform(count) if self._told is None else self._choose(count, self._told)

    def tell(self, outcomes: Outcomes) -> None:
        parts = [outcomes] if self._told is None else [self._told, outcomes]
        told = self._told = Outcomes.join(parts)
        self._batches += 1
        tune = len(told.points) >= _REFIT * self._tuned_on
        if tune:
            self._tuned_on = len(told.points)
            kernel = ConstantKernel(1.0, (1e-2, 1e3)) * self._correlation()
            kernel += WhiteKernel(1e-2, (1e-6, 1.0))
        else:
            kernel = self._model.kernel_
        optimizer = "fmin_l_bfgs_b" if tune else None
        self._model = GaussianProcessRegressor(kernel, optimizer=optimizer, normalize_y=True)
        with _steady():
            self._model.fit(told.points, self._target(told))

    def surrogate(self, points: Floats) -> Floats | None:
        return None if self._model is None else self._predict(points)[0]

    def _predict(self, points: Floats) -> tuple[Floats, Floats]:
        with _steady():
            mean, deviation = self._model.predict(points, return_std=True)
        return mean, np.maximum(deviation, 1e-9)


class Gpr(_Modelled):
    """Algorithm 1: an ε-greedy choice among random queries, by a GP of the score's badness."""

    queries = 2_000
    epsilon, decay = 0.2, 0.92
    exploit, explore = (4.0, 1.0), (0.9, 1.0)  # (z1, z2) and (z3, z4)
    near_miss, power = 0.95, 6  # the badness of the worst pass, and how fast it falls with rank

    def _correlation(self) -> Any:
        return RBF(np.full(self.dimensions, 0.1), _LENGTHS)

    def _target(self, told: Outcomes) -> Floats:
        """Map the score to a badness, since Eq. 9 and 10 take powers.

        Failures get 1. The rest go by rank, so that the step at a crash does not hide near misses.
        """
        ranks = rankdata(-told.costs) / max(1, np.count_nonzero(~told.failed))
        return np.where(told.failed, 1.0, self.near_miss * ranks**self.power)

    def _choose(self, count: int, told: Outcomes) -> Floats:
        queries = self.uniform(self.queries)
        mean, deviation = self._predict(queries)
        badness = mean.clip(1e-3, 1.0)
        # Further tests cannot lessen the noise, so it is no reason to pick one.
        noise = self._model.kernel_.k2.noise_level * self._target(told).var()
        variance = np.maximum(deviation**2 - noise, 1e-18)
        exploring = round(count * self.epsilon * self.decay**self._batches)
        free = np.ones(len(queries), bool)
        for (of_mean, of_variance), wanted in (
            (self.exploit, count - exploring),
            (self.explore, exploring),
        ):
            quality = np.where(free, badness**of_mean * variance**of_variance, -1.0)
            free[np.argsort(-quality, kind="stable")[:wanted]] = False
        return queries[~free]


class Coverage(_Modelled):
    """Picks, one at a time, the test that is expected to add the most to the failures' volume.

    That is its chance of failing, times the volume of its ball that no failure is likely to
    cover. The GP models the signed margin, which is smooth across a failure band.
    """

    queries, shortlist = 6_000, 1_000
    probes_per_ball = 40
    prior, width = 0.5, 0.1  # of the record: failures granted in advance, and its reach
    _promised: Floats = np.empty(0)  # the GP's chance for each test that it chose

    def _correlation(self) -> Any:
        return Matern(np.full(self.dimensions, 0.5), _LENGTHS, nu=1.5)

    def _target(self, told: Outcomes) -> Floats:
        finite = told.margins[np.isfinite(told.margins)]
        return told.margins.clip(max=finite.max() if len(finite) else 1.0)

    def _choose(self, count: int, told: Outcomes) -> Floats:
        found = told.points[told.failed]
        queries = self.uniform(self.queries)
        if len(found):  # thin regions are easiest to find beside what is known of them
            near = self.random.choice(found, self.queries // 3)
            queries[: len(near)] = self.random.normal(near, 1.5 * RADIUS).clip(0, 1)
        mean, deviation = self._predict(queries)
        chance = ndtr((self.band.high - mean) / deviation) - ndtr(
            (self.band.low - mean) / deviation
        )
        chance = chance + 1e-9 * deviation / deviation.max()  # with no hope anywhere, explore

        promise, chance = chance, np.minimum(chance * self._record(queries, told), 1.0)

        # Each ball's volume is estimated from probes spread through it.
        offsets = self._ball(self.probes_per_ball)
        probes = queries[:, None] + offsets
        open_ = ((probes >= 0) & (probes <= 1)).all(axis=2).astype(float)
        if len(found):
            open_ *= np.isinf(KDTree(found).query(probes, distance_upper_bound=RADIUS)[0])
        kept = np.argsort(-chance * (open_.mean(axis=1) + 1e-3), kind="stable")[: self.shortlist]
        queries, chance, probes, open_ = queries[kept], chance[kept], probes[kept], open_[kept]

        chosen = []
        for _ in range(count):
            pick = int((chance * (open_.mean(axis=1) + 1e-3)).argmax())
            chosen.append(pick)
            close = np.flatnonzero(np.linalg.norm(queries - queries[pick], axis=1) < 2 * RADIUS)
            covered = np.linalg.norm(probes[close] - queries[pick], axis=2) < RADIUS
            # Outcomes that close are related, so even an unlikely pick speaks for its ball.
            open_[close] *= 1 - covered * max(chance[pick], 0.8)
            chance[pick] = -1.0
        self._promised = np.append(self._promised, promise[kept][chosen])
        return queries[chosen]

    def _record(self, queries: Floats, told: Outcomes) -> Floats:
        """Return the ratio of failures found to failures promised, around each query.

        Where the margin jumps across the band, a GP keeps promising failures that are not there.
        """
        promised = np.append(np.zeros(len(told.failed) - len(self._promised)), self._promised)
        weights = np.exp(-cdist(queries, told.points, "sqeuclidean") / (2 * self.width**2))
        with _steady():
            return np.asarray(
                (self.prior + weights @ told.failed) / (self.prior + weights @ promised)
            )

    def _ball(self, count: int) -> Floats:
        directions = self.random.standard_normal((count, self.dimensions))
        radii = RADIUS * ((np.arange(count) + 0.5) / count) ** (1 / self.dimensions)
        return np.asarray(directions * (radii / np.linalg.norm(directions, axis=1))[:, None])
