"""Choose the Diverse and the LessDiverse set from the candidates."""

from collections.abc import Callable

import numpy as np

from closecall.envs.arrays import Floats

# Maps a candidate to its D_IP from every candidate.
Distances = Callable[[int], Floats]


def farthest(distances: Distances, first: int, size: int) -> list[int]:
    """Add, one at a time, the candidate whose mean distance from those chosen is greatest."""
    chosen = [first]
    total = np.nan_to_num(distances(first))
    while len(chosen) < min(size, len(total)):
        total[chosen[-1]] = -np.inf
        chosen.append(int(total.argmax()))
        total += np.nan_to_num(distances(chosen[-1]))
    return chosen


def nearest(distances: Distances, first: int, size: int) -> list[int]:
    """Return one candidate and those most like it: VI-A1 of the paper."""
    apart = distances(first).copy()
    apart[first] = -np.inf
    return [int(candidate) for candidate in np.argsort(apart, kind="stable")[:size]]
