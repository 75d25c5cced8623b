"""Level-k drivers of the merge. Each answers the level below it as well as it can."""

import numpy as np

from closecall.agents.network import Networks
from closecall.envs.arrays import Ints, Keys, Records, Singles
from closecall.envs.driver import Driver
from closecall.envs.errors import InputError
from closecall.envs.merge import Merge
from closecall.envs.merge.dynamics import FAST, ON_RAMP, SPEED, SVO

LEVEL_0_ACCELERATION, LEVEL_0_SPEED = 1.0, 28.0
AGENTS = ("level-1 VUT", "level-1 POV", "level-2 POV")  # the order of the Q-networks in a stack


class LevelK(Driver):
    """Drives either role. Its variants are `levels`.

    At level 0 the POV keeps its speed, and the VUT gains 1 m/s² up to 28 m/s. Higher levels take
    the action with the highest value in their Q-networks. There is no level-2 VUT.
    """

    drives = Merge

    def __init__(
        self, scene: Merge, networks: Networks | None, levels: tuple[int, ...], name: str
    ) -> None:
        self._scene, self._networks, self._levels = scene, networks, levels
        self._gaining = scene.pedal(LEVEL_0_ACCELERATION).astype(np.float32)
        self.name, self.variants = name, len(levels)
        if networks is not None:
            networks.check_shape(name, len(AGENTS), len(scene.features), len(scene.controls))
            self.card = networks.card

    def memory(self, keys: Keys, variants: Ints) -> Records:
        return np.array(self._levels)[variants]

    def idle_axes(self, variant: int) -> tuple[str, ...]:
        return () if self._levels[variant] == 2 else ("svo",)

    def act(self, observations: Singles, memory: Records) -> Singles:
        is_vut = observations[:, ON_RAMP] > 0
        gains = is_vut & (observations[:, SPEED] < LEVEL_0_SPEED / FAST)
        naive = np.asarray(gains[:, None] * self._gaining)
        if self._networks is None:
            return naive
        if 2 in self._levels and (is_vut & (memory == 2)).any():
            raise InputError(f"{self.name} drives only the POV: there is no level-2 VUT")
        seen = observations.copy()
        seen[:, SVO] *= memory == 2
        values = self._networks(seen, np.where(is_vut, 0, memory))
        return np.where(memory[:, None] > 0, self._scene.controls[values.argmax(axis=1)], naive)
