"""The trained traffic of the intersections: a set of policies."""

from closecall.agents.learned.network import Networks
from closecall.envs.core.driver import Driver
from closecall.envs.jit.arrays import Ints, Keys, Records, Singles
from closecall.envs.scenes.intersection import Intersection
from closecall.envs.scenes.intersection.observation import MIN_OTHERS, features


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
