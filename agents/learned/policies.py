"""Trained networks as drivers."""

import numpy as np

from closecall.agents.learned.network import Networks
from closecall.agents.scripted import menu
from closecall.envs.core.driver import Driver
from closecall.envs.core.scene import DiscreteScene, Scene
from closecall.envs.jit.arrays import Records, Singles


class Ego(Driver):
    """The likeliest action of a policy from the recipe `ego`."""

    def __init__(self, scene: Scene, networks: Networks, name: str = "ppo") -> None:
        self._controls = scene.controls if isinstance(scene, DiscreteScene) else None
        outputs = len(scene.actions if self._controls is None else self._controls)
        # With more vehicles than it was trained among, it reads the nearest.
        networks.check_shape(name, 1, min(networks.sizes[0], len(scene.features)), outputs)
        self._networks, self.name, self.card = networks, name, networks.card

    def act(self, observations: Singles, memory: Records) -> Singles:
        out = self._networks(observations, np.zeros(len(observations), np.int64))
        return out.clip(-1, 1) if self._controls is None else self._controls[out.argmax(axis=1)]


class LeastThreat(Driver):
    """Greedy-safe: takes the action to which one network gives the least threat."""

    name = "greedy-safe"

    def __init__(self, scene: Scene, networks: Networks) -> None:
        self._menu, self._networks, self.card = menu(scene), networks, networks.card
        networks.check_shape(self.name, 1, len(scene.features), len(self._menu))

    def act(self, observations: Singles, memory: Records) -> Singles:
        threats = self._networks(observations, np.zeros(len(observations), np.int64))
        return np.asarray(self._menu[threats.argmin(axis=1)])
