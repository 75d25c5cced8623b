"""Cases: with a scene and its traffic, the plain data that fixes a test."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from closecall.envs.core.scene import Scene
from closecall.envs.jit.arrays import Floats, Ints, Keys
from closecall.envs.jit.rng import stream, uniforms


@dataclass(frozen=True)
class Cases:
    """A batch of cases, a row each."""

    starts: Floats  # (cases, scene.start_size), in the unit cube
    variants: Ints  # which of the traffic's behaviours drives
    keys: Keys  # the root of the case's random numbers

    def __len__(self) -> int:
        return len(self.keys)

    def take(self, rows: Ints | slice) -> Self:
        """Return some of the cases."""
        return type(self)(self.starts[rows], self.variants[rows], self.keys[rows])

    @classmethod
    def draw(cls, scene: Scene, variants: int, keys: Keys) -> Self:
        """Return a random start and variant for each key."""
        draws = uniforms(keys, scene.start_size + 1)
        starts = scene.random_starts(draws[:, :-1].copy())
        return cls(starts, (draws[:, -1] * variants).astype(np.int64), keys)

    @classmethod
    def grid(
        cls, scene: Scene, variants: int, numbers: Ints, seed: int, purpose: str = "test"
    ) -> Self:
        """Return cases, by number, of the endless list in which each start meets every variant.

        Case n has start n // variants and variant n % variants. Lists for different purposes
        share no start, which keeps training, selection and testing apart.
        """
        starts = uniforms(stream(seed, f"{purpose} start", numbers // variants), scene.start_size)
        return cls(starts, numbers % variants, stream(seed, f"{purpose} case", numbers))
