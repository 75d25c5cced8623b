"""Two kinds of traffic as one, for training among both."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from closecall.envs.core.driver import Driver
from closecall.envs.core.world import Worlds
from closecall.envs.jit.arrays import Floats, Ints, Keys, Records, Singles

Act = Callable[[Singles, Records], Singles]


class Mixed(Driver):
    """Half of the worlds get one traffic, and half the other."""

    name = "mixed"

    def __init__(self, one: Driver, other: Driver) -> None:
        self._drivers = {"one": one, "other": other}
        self.variants = 2 * math.lcm(one.variants, other.variants)
        self.reads_world = one.reads_world or other.reads_world
        self.observes = one.observes or other.observes

    def start_vehicles(self, starts: Floats) -> Records | None:
        """If either brings its own start, both get it."""
        own = (driver.start_vehicles(starts) for driver in self._drivers.values())
        return next((cars for cars in own if cars is not None), None)

    def memory(self, keys: Keys, variants: Ints) -> Records:
        own = {n: d.memory(keys, variants // 2 % d.variants) for n, d in self._drivers.items()}
        memory = np.zeros(len(keys), [("side", "i8"), *((n, m.dtype) for n, m in own.items())])
        memory["side"], memory["one"], memory["other"] = variants % 2, own["one"], own["other"]
        return memory

    def act_in_world(self, worlds: Worlds, observations: Singles, memory: Records) -> Singles:
        sides = memory["side"][:: len(worlds.seats)]
        halves = [
            replace(worlds, vehicles=worlds.vehicles[sides == n], steps=worlds.steps[sides == n])
            for n in range(2)
        ]
        acts = [
            partial(d.act_in_world, w) for d, w in zip(self._drivers.values(), halves, strict=True)
        ]
        return self._act(acts, observations, memory)

    def act(self, observations: Singles, memory: Records) -> Singles:
        return self._act([driver.act for driver in self._drivers.values()], observations, memory)

    def _act(self, acts: Sequence[Act], observations: Singles, memory: Records) -> Singles:
        sides = [np.flatnonzero(memory["side"] == side) for side in range(2)]
        parts = []
        for rows, name, act in zip(sides, self._drivers, acts, strict=True):
            own = memory[name][rows]
            parts.append(act(observations[rows] if self.observes else observations, own))
            memory[name][rows] = own
        return np.asarray(np.concatenate(parts)[np.concatenate(sides).argsort()])
