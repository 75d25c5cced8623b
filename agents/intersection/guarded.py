"""The varied traffic of the intersections' `-v1`: trained policies that ram nobody."""

import math

from closecall.agents.intersection.policy_set import PolicySet
from closecall.agents.learned.network import Networks
from closecall.envs.jit.arrays import Record, Records, Singles
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.jit.threads import parallel_for
from closecall.envs.physics import neighbours as n
from closecall.envs.physics.bicycle import pedal_for
from closecall.envs.physics.geometry import Box, clip, gap
from closecall.envs.scenes.intersection import Intersection
from closecall.envs.scenes.intersection import observation as o

_SPARE = 0.15  # m short of a body at which it means to stop
_LOOKS = 3  # places on its way to a halt


class Guarded(PolicySet):
    """A vehicle brakes if it would otherwise run into a body where that is now.

    It may still get in a planner's way, so a crash takes a planner that drives on.
    """

    def __init__(self, scene: Intersection, networks: Networks, name: str = "policies") -> None:
        super().__init__(scene, networks, name)
        self._car = scene.rules, scene.car_length, scene.car_width

    def act(self, observations: Singles, memory: Records) -> Singles:
        actions = super().act(observations, memory)
        parallel_for(_guard, len(actions), 128, observations, *self._car, actions)
        return actions


@inner
def _runs_into(other: Box, distance: float, wheel: float, rules: Record) -> bool:
    """Tell whether a vehicle at the origin touches another on its way along an arc."""
    slip = math.atan(math.tan(wheel * rules.max_steering) / 2)
    for look in range(1, _LOOKS + 1):
        gone = distance * look / _LOOKS
        turn = 2 * gone * math.sin(slip) / rules.wheelbase
        x, y = gone * math.cos(slip + turn / 2), gone * math.sin(slip + turn / 2)
        own = Box(x, y, math.cos(turn), math.sin(turn), other.length, other.width)
        if gap(own, other) <= 0.02:
            return True
    return False


@kernel
def _guard(
    first: int,
    end: int,
    observations: Singles,
    rules_array: Records,
    length: float,
    width: float,
    actions: Singles,
) -> None:
    rules = rules_array[0]
    for row in range(first, end):
        seen, pedal = observations[row], clip(actions[row, 0], -1.0, 1.0)
        speed = seen[o.SPEED] * o.FAST
        wanted = speed + pedal * rules.dt * (
            rules.max_acceleration if pedal > 0 else -rules.min_acceleration
        )
        braking = -rules.min_acceleration if wanted > 0 else rules.max_acceleration
        reach = abs(wanted) * 2 * rules.dt + wanted**2 / (2 * braking) + _SPARE
        for at in range(o.OWN_SIZE, len(seen), o.OTHER_SIZE):
            x, y = seen[at + n.OTHER_X] * o.FAR, seen[at + n.OTHER_Y] * o.FAR
            if not seen[at + n.PRESENT] or math.hypot(x, y) > reach + length + width:
                break
            other = Box(
                x, y, 1.0 * seen[at + n.OTHER_COS], 1.0 * seen[at + n.OTHER_SIN], length, width
            )
            if _runs_into(
                other, math.copysign(reach, wanted), clip(actions[row, 1], -1.0, 1.0), rules
            ):
                actions[row, 0] = pedal_for(-speed / rules.dt, rules)
