"""Drivers that any method should beat."""

import numpy as np

from closecall.envs.core.driver import Driver
from closecall.envs.core.scene import Scene
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Ints, Keys, Record, Records, Singles
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.jit.rng import child, uniforms

_COUNTER = np.dtype([("key", "u8"), ("step", "i8")])


class Stochastic(Driver):
    """A driver whose memory is the key and the counter of its random numbers."""

    def memory(self, keys: Keys, variants: Ints) -> Records:
        memory = np.zeros(len(keys), _COUNTER)
        memory["key"] = keys
        return memory

    @staticmethod
    def next_keys(memory: Records) -> Keys:
        """Return each vehicle's key for this step, and count the step."""
        return _next_keys(memory)


@inner
def next_key(own: Record) -> np.uint64:
    """Return one vehicle's key for this step, and count the step."""
    own.step += 1
    return child(own.key, own.step - 1)


@kernel
def _next_keys(memory: Records) -> Keys:
    keys = np.empty(len(memory), np.uint64)
    for row, own in enumerate(memory):
        keys[row] = next_key(own)
    return keys


class Random(Stochastic):
    """Takes a uniformly random action at each step."""

    name = "random"

    def __init__(self, scene: Scene) -> None:
        self._size = len(scene.actions)

    def act(self, observations: Singles, memory: Records) -> Singles:
        return (2 * uniforms(self.next_keys(memory), self._size) - 1).astype(np.float32)


class Brake(Driver):
    """Brakes as hard as it can, with the wheel straight, and stays at a halt."""

    name = "brake"

    def __init__(self, scene: Scene) -> None:
        names = [feature.name for feature in scene.features]
        if "speed" not in names:
            raise InputError(f"the observation of {scene.name} needs an entry called speed")
        self._scene, self._at = scene, names.index("speed")

    def act(self, observations: Singles, memory: Records) -> Singles:
        actions = np.zeros((len(observations), len(self._scene.actions)), np.float32)
        speed = observations[:, self._at] * self._scene.features[self._at].scale
        actions[:, 0] = self._scene.pedal(-speed / self._scene.dt)
        return actions
