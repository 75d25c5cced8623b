"""Choose the Diverse and the LessDiverse set from the candidates."""

from collections.abc import Callable

import numpy as np

from closecall.envs.jit.arrays import Floats, Ints

# Maps a candidate to its D_IP from every candidate.
Distances = Callable[[int], Floats]


def farthest(distances: Distances, first: int, size: int, runs: Ints, per_run: int) -> list[int]:
    """Add, one at a time, the candidate whose mean distance from those chosen is greatest.

    Snapshots of a run share their faults, so a run that has given `per_run` goes to the back.
    """
    chosen, total = [first], np.zeros(len(runs))
    while len(chosen) < size:
        total += np.nan_to_num(distances(chosen[-1]))
        turn = np.bincount(runs[chosen], minlength=runs.max() + 1)[runs] // per_run
        turn[chosen] = size
        chosen.append(int(np.lexsort((-total, turn))[0]))
    return chosen


def nearest(distances: Distances, first: int, size: int) -> list[int]:
    """Return one candidate and those most like it: VI-A1 of the paper."""
    apart = distances(first).copy()
    apart[first] = -np.inf
    return [int(candidate) for candidate in np.argsort(apart, kind="stable")[:size]]
