"""Random changes to a test's inputs that leave their distribution as it is.

Each move is reversible with respect to the uniform distribution. So a chain that takes a move
only if the test stays within a level samples that level fairly, whichever moves it favours.
"""

from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from closecall.envs.jit.arrays import Floats, Ints, Keys

_EDGE = 2.0**-53


class Move(NamedTuple):
    """A way to change a test.

    Attributes:
        kind: "nudge" takes a step of the inputs' normal scores (preconditioned Crank-Nicolson).
            "slide" adds the difference between two known near misses, and so follows a thin or
            slanting set. "key" draws the test's random numbers again.
        size: The length of the step. A nudge of 1 draws an input afresh.
        share: The chance that an input takes part. At least one does. A start may hold a seed,
            which no step is small enough to keep, so some moves leave most inputs alone.
    """

    kind: Literal["nudge", "slide", "key"]
    size: float = 1.0
    share: float = 1.0


MOVES = (
    *(Move("nudge", size) for size in (0.8, 0.4, 0.15, 0.05, 0.01)),
    *(Move("nudge", 1.0, share) for share in (0.3, 0.1, 0.0)),
    *(Move("nudge", 0.3, share) for share in (0.3, 0.0)),
    *(Move("slide", size) for size in (1.0, 0.4, 0.1)),
    Move("key"),
)
_KINDS, _SIZES, _SHARES = (np.array(column) for column in zip(*MOVES, strict=True))


def inside(points: Floats) -> Floats:
    """Keep points off the faces of the unit cube, where normal scores are infinite."""
    return points.clip(_EDGE, 1 - _EDGE)


def fresh_keys(count: int, random: np.random.Generator) -> Keys:
    return random.integers(2**64, size=count, dtype=np.uint64)


def propose(
    points: Floats, keys: Keys, moves: Ints, known: Floats, random: np.random.Generator
) -> tuple[Floats, Keys]:
    """Return each point of the unit cube and its key, changed by its entry of `MOVES`."""
    points, kinds, sizes = points.copy(), _KINDS[moves], _SIZES[moves]

    chosen = random.random(points.shape) < _SHARES[moves, None]
    chosen[np.arange(len(points)), random.integers(points.shape[1], size=len(points))] = True
    rows, inputs = np.nonzero(chosen & (kinds == "nudge")[:, None])
    kept = np.sqrt(1 - sizes[rows] ** 2) * ndtri(points[rows, inputs])
    points[rows, inputs] = ndtr(kept + sizes[rows] * random.standard_normal(len(rows)))

    rows = np.flatnonzero(kinds == "slide")
    one, other = known[random.integers(len(known), size=(2, len(rows)))]
    lengths = sizes[rows] * random.uniform(0.7, 1.1, len(rows))
    points[rows] = (points[rows] + lengths[:, None] * (one - other)) % 1

    return inside(points), np.where(kinds == "key", fresh_keys(len(keys), random), keys)
