"""Show a learner each entry of the observation twice: whole, and magnified round zero.

A gap of 4 m and one of 12 m call for different things, yet differ little beside the 256 m that
stand for no gap at all. Clipping is a layer of ReLUs, so the trained policy still reads the vector.
"""

import numpy as np

from closecall.agents.learned.network import Networks
from closecall.envs.jit.arrays import Singles

GAINS = np.array([0.4, 4.0], np.float32)


def at_two_scales(observations: Singles) -> Singles:
    """Return the entries times each of the `GAINS`, clipped to ±1."""
    return np.concatenate([(gain * observations).clip(-1, 1) for gain in GAINS], axis=-1)


def reading_the_vector(policy: Networks) -> Networks:
    """Return the network that gives for an observation what `policy` does for its two scales."""
    (weights, *later_weights), (biases, *later_biases) = policy.weights, policy.biases
    scaled = np.kron(GAINS, np.eye(weights.shape[1] // len(GAINS), dtype=np.float32))[None]
    ones = np.ones((1, scaled.shape[2]), np.float32)
    # clip(x, -1, 1) = relu(x + 1) - relu(x - 1) - 1
    first = np.concatenate([scaled, scaled], axis=2), np.concatenate([ones, -ones], axis=1)
    second = np.concatenate([weights, -weights], axis=1), biases - weights.sum(axis=1)
    return Networks((first[0], second[0], *later_weights), (first[1], second[1], *later_biases))
