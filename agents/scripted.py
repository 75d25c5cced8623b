"""A driver that follows a plan of controls, tick by tick, whatever it sees."""

import math
from itertools import product

import numpy as np

from closecall.agents.baselines import Brake
from closecall.envs.core.driver import Driver
from closecall.envs.core.scene import DiscreteScene, Scene
from closecall.envs.jit.arrays import Ints, Keys, Records, Singles
from closecall.envs.jit.kernels import inner

_PEDALS, _WHEELS = (-1.0, -0.5, 0.0, 0.5, 1.0), (0.0, -0.3, 0.3, -1.0, 1.0)


def menu(scene: Scene) -> Singles:
    """Return controls to choose from: all of a discrete scene's, or else a grid."""
    if isinstance(scene, DiscreteScene):
        return scene.controls
    return np.array(list(product(_PEDALS, *[_WHEELS] * (len(scene.actions) - 1))), np.float32)


class Scripted(Driver):
    """World i follows `plans[i]`, (ticks, controls). At a NaN, and after its end, it brakes."""

    name = "scripted"

    def __init__(self, scene: Scene, plans: Singles) -> None:
        self._plans, self._brake = plans, Brake(scene)

    def memory(self, keys: Keys, variants: Ints) -> Records:
        memory = np.zeros(len(keys), [("plan", "i8"), ("tick", "i8")])
        memory["plan"] = np.arange(len(keys))
        return memory

    def act(self, observations: Singles, memory: Records) -> Singles:
        actions = self._brake.act(observations, memory)
        _follow(self._plans, memory, actions)
        return actions


@inner
def _follow(plans: Singles, memory: Records, actions: Singles) -> None:
    for row, own in enumerate(memory):
        if own.tick < plans.shape[1] and not math.isnan(plans[own.plan, own.tick, 0]):
            for control in range(plans.shape[2]):
                actions[row, control] = plans[own.plan, own.tick, control]
        own.tick += 1
