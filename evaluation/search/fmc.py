"""Failure mode coverage: Eq. 6 of Wang et al."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import gamma, ndtri
from scipy.stats import qmc

from closecall.envs.jit.arrays import Floats
from closecall.evaluation.search.method import RADIUS

_PROBES = 2**16


def failure_mode_coverage(failures: Floats, radius: float = RADIUS) -> float:
    """Return the volume, inside the unit cube, of the union of balls around points (n, d).

    Quasi-random probes fill every ball, and a probe that k balls hold counts 1 / k. So the error
    is relative to the answer, however small that is.
    """
    count, dimensions = failures.shape
    if not count:
        return 0.0
    draws = qmc.Sobol(dimensions + 1, seed=0).random(_PROBES)
    directions = ndtri(draws[:, 1:].clip(1e-12, 1 - 1e-12))
    lengths = radius * draws[:, 0] ** (1 / dimensions) / np.linalg.norm(directions, axis=1)
    owners = np.arange(_PROBES) * count // _PROBES  # a run of Sobol points is itself even
    probes = failures[owners] + directions * lengths[:, None]
    probes = probes[((probes >= 0) & (probes <= 1)).all(axis=1)]
    holders = KDTree(failures).query_ball_point(probes, radius, return_length=True)
    ball = np.pi ** (dimensions / 2) / gamma(dimensions / 2 + 1) * radius**dimensions
    return float(count * ball * (1 / np.maximum(holders, 1)).sum() / _PROBES)
