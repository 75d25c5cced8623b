"""Level-k drivers of the merge. Each answers the level below it as well as it can."""

import numpy as np

from closecall.agents.learned.network import Networks
from closecall.agents.merge.following import carry_on, level_0
from closecall.envs.core.driver import Driver
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Ints, Keys, Records, Singles
from closecall.envs.jit.kernels import inner
from closecall.envs.physics.bicycle import pedal_for
from closecall.envs.scenes.merge import Merge
from closecall.envs.scenes.merge.dynamics import ON_RAMP, SVO

AGENTS = ("level-1 VUT", "level-1 POV", "level-2 POV")  # the order of the Q-networks in a stack


class LevelK(Driver):
    """Drives either role. Its variants are `levels`.

    At level 0 the POV keeps its speed, and the VUT gains 1 m/s² up to 28 m/s. Higher levels take
    the action with the highest value in their Q-networks. There is no level-2 VUT.

    On `-v1` each keeps its distance once the two share a lane, but for the level-0 VUT.
    """

    drives = Merge

    def __init__(
        self, scene: Merge, networks: Networks | None, levels: tuple[int, ...], name: str
    ) -> None:
        self._scene, self._networks, self._levels = scene, networks, levels
        self.name, self.variants = name, len(levels)
        if networks is not None:
            networks.check_shape(name, len(AGENTS), len(scene.features), len(scene.controls))
            self.card = networks.card

    def memory(self, keys: Keys, variants: Ints) -> Records:
        return np.array(self._levels)[variants]

    def idle_axes(self, variant: int) -> tuple[str, ...]:
        return () if self._levels[variant] == 2 else ("svo",)

    def act(self, observations: Singles, memory: Records) -> Singles:
        actions = self._for_gap_at_m(observations, memory)
        if self._scene.physical:
            _carry_on(observations, memory, self._scene.rules, actions)
        return actions

    def _for_gap_at_m(self, observations: Singles, memory: Records) -> Singles:
        actions = np.empty((len(observations), 1), np.float32)
        if self._networks is None:
            _naive(observations, self._scene.rules, actions)
            return actions
        seen, which = np.empty(observations.shape, np.float32), np.empty(len(actions), np.int64)
        if not _ask(observations, memory, seen, which):
            raise InputError(f"{self.name} drives only the car on the highway, and not the ego")
        if 0 in self._levels:
            _naive(observations, self._scene.rules, actions)
        _take_best(self._networks(seen, which), memory, self._scene.controls, actions)
        return actions


@inner
def _naive(observations: Singles, rules_array: Records, actions: Singles) -> None:
    for row, seen in enumerate(observations):
        actions[row, 0] = pedal_for(level_0(seen), rules_array[0])


@inner
def _carry_on(observations: Singles, levels: Ints, rules_array: Records, actions: Singles) -> None:
    for row, seen in enumerate(observations):
        if levels[row] or not seen[ON_RAMP]:
            actions[row, 0] = carry_on(seen, actions[row, 0], rules_array)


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
