"""A driver on the highway who closes the gap that the ego is heading for."""

import math

import numpy as np

from closecall.agents.merge.following import following
from closecall.envs.core.driver import Driver
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Ints, Keys, Records, Singles
from closecall.envs.jit.kernels import kernel
from closecall.envs.jit.rng import uniforms
from closecall.envs.physics.bicycle import pedal_for
from closecall.envs.physics.geometry import clip
from closecall.envs.scenes.merge import Merge
from closecall.envs.scenes.merge import dynamics as m

_MEMORY = np.dtype([("lead", "f8"), ("notice", "f8"), ("ego_speed", "f8")])
_LEAD = (-3.0, 5.0)  # m by which it means to be ahead of the ego at M
_NOTICE = (2.0, 3.5)  # s before the ego reaches M, from which it keeps its speed
_BRAKING = -3.0  # m/s², at the hardest


class Blocking(Driver):
    """Times its run to reach M beside the ego, where it can, and then keeps its speed.

    The ego then has some seconds to fall back or pull ahead. Once behind it, this driver follows.
    """

    name, drives = "blocking", Merge

    def __init__(self, scene: Merge) -> None:
        self._scene = scene

    def memory(self, keys: Keys, variants: Ints) -> Records:
        memory, (lead, notice) = np.zeros(len(keys), _MEMORY), uniforms(keys, 2).T
        memory["lead"] = np.interp(lead, (0, 1), _LEAD)
        memory["notice"] = np.interp(notice, (0, 1), _NOTICE)
        return memory

    def idle_axes(self, variant: int) -> tuple[str, ...]:
        return ("svo",)

    def act(self, observations: Singles, memory: Records) -> Singles:
        if observations[:, m.ON_RAMP].any():
            raise InputError(f"{self.name} drives only the car on the highway, and not the ego")
        scene = self._scene
        return _block(observations, memory, scene.rules, scene.pov_min_speed, scene.pov_max_speed)


@kernel
def _block(
    observations: Singles, memory: Records, rules_array: Records, slowest: float, fastest: float
) -> Singles:
    rules, actions = rules_array[0], np.empty((len(observations), 1), np.float32)
    for row, seen in enumerate(observations):
        own, speed, acceleration = memory[row], seen[m.SPEED] * m.FAST, 0.0
        distance, ego_speed = -seen[m.OTHER_POSITION] * m.FAR, seen[m.OTHER_SPEED] * m.FAST
        gaining = max(ego_speed - own.ego_speed, 0.0) / rules.dt if own.ego_speed else 0.0
        at_m = min(math.sqrt(ego_speed**2 + 2 * gaining * max(distance, 0.0)), rules.max_speed)
        own.ego_speed, seconds = ego_speed, distance / max((ego_speed + at_m) / 2, 1.0)
        if seconds <= own.notice:
            own.notice = math.inf  # for good, whatever the ego does next
        else:
            wanted = clip((own.lead - seen[m.POSITION] * m.FAR) / seconds, slowest, fastest)
            acceleration = max((wanted - speed) / max(rules.dt, 0.5), _BRAKING)
        actions[row, 0] = pedal_for(min(acceleration, following(seen)), rules)
    return actions
