"""Novelty by Mahalanobis nearest neighbours: Eq. 2 and Algorithm 2 of Tuncali and Fainekos."""

from collections import deque

import numpy as np
from scipy.spatial import KDTree

from closecall.envs.jit.arrays import Floats


class Archive:
    """A growing set of vectors that tells how far new ones are from their nearest neighbours.

    Vectors are whitened, and kept in k-d trees whose sizes at least halve from one to the next,
    so n vectors cost O(n log² n) to add. The covariance is taken anew whenever all are merged.
    """

    def __init__(self, neighbours: int) -> None:
        self._neighbours = neighbours
        self._groups: list[tuple[Floats, KDTree]] = []
        self.whitening: Floats = np.empty(0)

    def add(self, vectors: Floats) -> None:
        while self._groups and len(self._groups[-1][0]) < 2 * len(vectors):
            vectors = np.vstack([self._groups.pop()[0], vectors])
        if not self._groups:
            variances, directions = np.linalg.eigh(np.cov(vectors.T, bias=True))
            self.whitening = directions / np.sqrt(variances.clip(0) + 1e-6)
        self._groups.append((vectors, KDTree(vectors @ self.whitening, balanced_tree=False)))

    def novelty(self, vectors: Floats) -> Floats:
        """Return, for each vector, the sum of its distances from its nearest neighbours."""
        if not self._groups:
            return np.zeros(len(vectors))
        white, ranks = vectors @ self.whitening, np.arange(1, self._neighbours + 1)
        found = np.hstack([tree.query(white, ranks)[0] for _, tree in self._groups])
        nearest = np.sort(found, axis=1)[:, : self._neighbours]
        return np.asarray(np.nan_to_num(nearest, posinf=0.0).sum(axis=1))


class NoveltyTest:
    """Algorithm 2: lets through what is cheaper or newer than of late, and never stalls."""

    def __init__(self, neighbours: int, max_rejections: int) -> None:
        self._archive, self._max_rejections = Archive(neighbours), max_rejections
        self._recent: deque[float] = deque(maxlen=10)
        self._rejections = 0

    def __call__(self, vectors: Floats, previous_cost: float, cost: float) -> bool:
        novelty = float(self._archive.novelty(vectors).max())
        self._archive.add(vectors)
        self._recent.append(novelty)
        passes = (
            cost < 0.9 * previous_cost
            or self._rejections >= self._max_rejections
            or len(self._recent) < 10
            or novelty > sum(self._recent) / len(self._recent)
        )
        self._rejections = 0 if passes else self._rejections + 1
        return passes
