"""Level-k drivers of the merge. Each answers the level below it as well as it can."""

import numpy as np

from closecall.agents.learned.network import Networks
from closecall.envs.core.driver import Driver
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Ints, Keys, Records, Singles
from closecall.envs.jit.kernels import inner
from closecall.envs.scenes.merge import Merge
from closecall.envs.scenes.merge.dynamics import FAST, ON_RAMP, SPEED, SVO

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
        self._gaining = float(scene.pedal(LEVEL_0_ACCELERATION))
        self.name, self.variants = name, len(levels)
        if networks is not None:
            networks.check_shape(name, len(AGENTS), len(scene.features), len(scene.controls))
            self.card = networks.card

    def memory(self, keys: Keys, variants: Ints) -> Records:
        return np.array(self._levels)[variants]

    def idle_axes(self, variant: int) -> tuple[str, ...]:
        return () if self._levels[variant] == 2 else ("svo",)

    def act(self, observations: Singles, memory: Records) -> Singles:
        actions = np.empty((len(observations), 1), np.float32)
        if self._networks is None:
            _naive(observations, self._gaining, actions)
            return actions
        seen, which = np.empty(observations.shape, np.float32), np.empty(len(actions), np.int64)
        if not _ask(observations, memory, seen, which):
            raise InputError(f"{self.name} drives only the POV: there is no level-2 VUT")
        if 0 in self._levels:
            _naive(observations, self._gaining, actions)
        _take_best(self._networks(seen, which), memory, self._scene.controls, actions)
        return actions


@inner
def _naive(observations: Singles, gaining: float, actions: Singles) -> None:
    for row, seen in enumerate(observations):
        gains = seen[ON_RAMP] > 0 and seen[SPEED] < LEVEL_0_SPEED / FAST
        actions[row, 0] = gaining if gains else 0.0


@inner
def _ask(observations: Singles, levels: Ints, seen: Singles, which: Ints) -> bool:
    """Write each row's input and network, and tell whether there is a network for every row."""
    for row, level in enumerate(levels):
        for column in range(observations.shape[1]):
            seen[row, column] = observations[row, column] * (column != SVO or level == 2)
        is_vut = observations[row, ON_RAMP] > 0
        if is_vut and level == 2:
            return False
        which[row] = 0 if is_vut else level
    return True


@inner
def _take_best(values: Singles, levels: Ints, controls: Singles, actions: Singles) -> None:
    for row, level in enumerate(levels):
        best = 0
        for action in range(1, values.shape[1]):
            best = action if values[row, action] > values[row, best] else best
        if level:
            actions[row, 0] = controls[best, 0]
