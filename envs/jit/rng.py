"""Counter-based random numbers: a draw is a function of a key and a counter, and nothing else.

Keys form a tree: seed, then case, then vehicle, then step. So no draw depends on the batch, on
the thread or on earlier draws. The mixing function is SplitMix64's (Steele, Lea and Flood, 2014).
"""

import zlib

import numpy as np

from closecall.envs.errors import check_seed
from closecall.envs.jit.arrays import Floats, Ints, Keys
from closecall.envs.jit.kernels import inner, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inner
def _mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inner
def child(key: np.uint64, counter: int) -> np.uint64:
    """Return child number `counter` of `key`."""
    return _mix(_mix(key) + _GOLDEN * np.uint64(counter + 1))


@inner
def uniform(key: np.uint64, counter: int) -> float:
    """Return draw number `counter` of `key`, uniform in [0, 1)."""
    return float(child(key, counter) >> np.uint64(11)) * 2.0**-53


@kernel
def children(keys: Keys, counters: Ints) -> Keys:
    """Return `child` of each pair of key and counter."""
    out = np.empty_like(keys)
    for row in range(len(keys)):
        out[row] = child(keys[row], counters[row])
    return out


@kernel
def uniforms(keys: Keys, count: int) -> Floats:
    """Return the first `count` draws of each key, a row a key."""
    out = np.empty((len(keys), count))
    for row in range(len(keys)):
        for counter in range(count):
            out[row, counter] = uniform(keys[row], counter)
    return out


def stream(seed: int, purpose: str, counters: Ints) -> Keys:
    """Return keys under a seed. Streams for different purposes share none."""
    roots = np.full(len(counters), check_seed(seed), np.uint64)
    return children(children(roots, np.full(len(counters), zlib.crc32(purpose.encode()))), counters)
