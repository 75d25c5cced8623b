"""Trained driving policies as traffic."""

from closecall.agents.network import Networks
from closecall.envs.arrays import Ints, Keys, Records, Singles
from closecall.envs.driver import Driver
from closecall.envs.errors import InputError
from closecall.envs.scene import Scene


class PolicySet(Driver):
    """Every vehicle of a world runs a copy of one policy, which the case's variant picks."""

    def __init__(self, scene: Scene, networks: Networks, name: str = "policies") -> None:
        inputs, outputs = networks.sizes[[0, -1]]
        if inputs > len(scene.features) or outputs != len(scene.actions):
            raise InputError(
                f"{name} maps {inputs} inputs to {outputs} outputs, but {scene.name} has "
                f"{len(scene.features)} features and {len(scene.actions)} actions"
            )
        self.networks, self.name, self.variants = networks, name, len(networks)
        self.card = networks.card

    def memory(self, keys: Keys, variants: Ints) -> Records:
        return variants.copy()

    def act(self, observations: Singles, memory: Records) -> Singles:
        return self.networks(observations, memory)
