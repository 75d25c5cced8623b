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


def braking_bonus(networks: Networks) -> float:
    """Return how much less threat an action needs than braking, to be taken in its place.

    Networks whose baseline brakes often find every action safe. Their noise must not then decide.
    """
    scores = networks.card.get("scores")
    return 0.02 if isinstance(scores, dict) and scores.get("baseline") == "brake" else 0.0


class LeastThreat(Driver):
    """Greedy-safe: takes the action to which one network gives the least threat."""

    name = "greedy-safe"

    def __init__(self, scene: Scene, networks: Networks) -> None:
        self._menu, self._networks, self.card = menu(scene), networks, networks.card
        networks.check_shape(self.name, 1, len(scene.features), len(self._menu))
        self._bonus = braking_bonus(networks)
        self._braking = np.abs(self._menu + np.eye(len(scene.actions))[0]).sum(axis=1).argmin()

    def act(self, observations: Singles, memory: Records) -> Singles:
        threats = self._networks(observations, np.zeros(len(observations), np.int64))
        if self._bonus:
            threats = (1 + np.tanh(threats / 2)) / 2  # the chances of these logits
            threats[:, self._braking] -= self._bonus
        return np.asarray(self._menu[threats.argmin(axis=1)])
