"""The default planner of the merge's `-v1`: it takes a gap that asks little of anyone."""

import math
from types import MappingProxyType

import numpy as np

from closecall.agents.merge.following import following
from closecall.envs.core.driver import Parameter, Tunable
from closecall.envs.jit.arrays import Record, Records, Singles
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.physics.bicycle import pedal_for
from closecall.envs.scenes.merge import Merge
from closecall.envs.scenes.merge import dynamics as m

_PREFERENCE = (1.0, 2.0, 0.0, -1.0, -2.0, -3.0, -4.0)  # m/s²


class Yielding(Tunable):
    """Takes the mildest acceleration that, if held, leaves a safe gap at M, and then follows.

    Args:
        scene: Where it drives.
        theta: Values for any of the parameters. It gains speed up to `speed`. A gap is safe if
            whoever is behind keeps `headway` seconds by braking at no more than `braking`.
    """

    name, drives = "yielding", Merge
    parameters = MappingProxyType(
        {
            "speed": Parameter(20.0, 35.0),
            "headway": Parameter(0.2, 3.0),
            "braking": Parameter(0.5, 4.0),
        }
    )

    def __init__(self, scene: Merge, **theta: float) -> None:
        super().__init__(**{"speed": 28.0, "headway": 1.2, "braking": 1.5} | theta)
        self._rules = scene.rules

    def act(self, observations: Singles, memory: Records) -> Singles:
        return _yield(observations, memory, self._rules)


@inner
def _spare_gap(seen: Singles, acceleration: float, theta: Record) -> float:
    """Return by how much the gap at M will exceed a safe one, if the POV keeps its speed."""
    distance, speed = -seen[m.POSITION] * m.FAR, seen[m.SPEED] * m.FAST
    square = speed**2 + 2 * acceleration * distance
    if square <= 0.0:
        return 0.0  # it waits on the ramp
    arrival = min(math.sqrt(square), max(theta.speed, speed))
    run_up = (arrival - speed) / acceleration if acceleration else 0.0
    seconds = run_up + (distance - run_up * (speed + arrival) / 2) / arrival
    other_speed = seen[m.OTHER_SPEED] * m.FAST
    lead = seen[m.OTHER_POSITION] * m.FAR + other_speed * seconds
    rear, front = (arrival, other_speed) if lead > 0.0 else (other_speed, arrival)
    safe = theta.headway * rear + max(rear - front, 0.0) ** 2 / (2 * theta.braking)
    return float(abs(lead) - m.CAR_LENGTH - safe)


@kernel
def _yield(observations: Singles, memory: Records, rules_array: Records) -> Singles:
    actions = np.empty((len(observations), 1), np.float32)
    for row, seen in enumerate(observations):
        theta, chosen, best = memory[row], _PREFERENCE[0], -math.inf
        for acceleration in _PREFERENCE:
            if seen[m.POSITION] < 0.0 and best < 0.0:
                spare = _spare_gap(seen, acceleration, theta)
                chosen, best = (acceleration, spare) if spare > best else (chosen, best)
        if seen[m.SPEED] * m.FAST >= theta.speed:
            chosen = min(chosen, 0.0)
        actions[row, 0] = pedal_for(min(chosen, following(seen)), rules_array[0])
    return actions
