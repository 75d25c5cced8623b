"""Trained networks as drivers."""

import numpy as np

from closecall.agents.network import Networks
from closecall.agents.scripted import menu
from closecall.envs.arrays import Ints, Keys, Records, Singles
from closecall.envs.driver import Driver
from closecall.envs.intersection import Intersection
from closecall.envs.intersection.observation import MIN_OTHERS, features
from closecall.envs.scene import DiscreteScene, Scene


class PolicySet(Driver):
    """Every vehicle of a world runs a copy of one policy, which the case's variant picks."""

    drives = Intersection

    def __init__(self, scene: Intersection, networks: Networks, name: str = "policies") -> None:
        networks.check_shape(name, len(networks), len(features(MIN_OTHERS + 1)), len(scene.actions))
        self.networks, self.name, self.variants = networks, name, len(networks)
        self.card = networks.card

    def memory(self, keys: Keys, variants: Ints) -> Records:
        return variants.copy()

    def act(self, observations: Singles, memory: Records) -> Singles:
        return self.networks(observations, memory)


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
    """Greedy-safe away from the intersection: one network gives every action's threat."""

    name = "greedy-safe"

    def __init__(self, scene: Scene, networks: Networks) -> None:
        self._menu, self._networks, self.card = menu(scene), networks, networks.card
        networks.check_shape(self.name, 1, len(scene.features), len(self._menu))

    def act(self, observations: Singles, memory: Records) -> Singles:
        threats = self._networks(observations, np.zeros(len(observations), np.int64))
        return np.asarray(self._menu[threats.argmin(axis=1)])
