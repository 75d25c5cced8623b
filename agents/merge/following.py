"""What the merge's drivers do on `-v1`, where the episode goes on past M: keep their distance."""

import math

from closecall.envs.jit.arrays import Records, Singles
from closecall.envs.jit.kernels import inner
from closecall.envs.physics.bicycle import pedal_for
from closecall.envs.scenes.merge import dynamics as m

LEVEL_0_ACCELERATION, LEVEL_0_SPEED = 1.0, 28.0
NOTICE = 1.0  # s before M, from which the VUT is plainly changing lane
JAM_GAP, HEADWAY, COMFORTABLE_BRAKING = 2.0, 1.0, 3.0  # IDM's


@inner
def following(seen: Singles) -> float:
    """Return the most acceleration that IDM allows behind the other, once they share a lane."""
    speed, position = seen[m.SPEED] * m.FAST, seen[m.POSITION] * m.FAR
    other_speed, other_position = seen[m.OTHER_SPEED] * m.FAST, seen[m.OTHER_POSITION] * m.FAR
    vut_soon = position + speed * NOTICE
    if not seen[m.ON_RAMP]:
        vut_soon = other_position + other_speed * NOTICE
    gap, most = other_position - position - m.CAR_LENGTH, m.HARDEST_ACCELERATION
    if vut_soon <= 0.0 or gap <= 0.0:
        return math.inf
    braking = speed * (speed - other_speed) / (2 * math.sqrt(most * COMFORTABLE_BRAKING))
    return float(most * (1 - ((JAM_GAP + max(0.0, speed * HEADWAY + braking)) / gap) ** 2))


@inner
def level_0(seen: Singles) -> float:
    """Return the acceleration of a driver who looks at nobody."""
    gains = seen[m.ON_RAMP] > 0 and seen[m.SPEED] < LEVEL_0_SPEED / m.FAST
    return LEVEL_0_ACCELERATION if gains else 0.0


@inner
def carry_on(seen: Singles, pedal: float, rules_array: Records) -> float:
    """Return a pedal that was chosen for the gap at M, as it must be on the whole of the merge."""
    if seen[m.POSITION if seen[m.ON_RAMP] else m.OTHER_POSITION] >= 0.0:
        pedal = pedal_for(level_0(seen), rules_array[0])
    return min(pedal, pedal_for(following(seen), rules_array[0]))


@inner
def all_carry_on(observations: Singles, rules_array: Records, actions: Singles) -> None:
    for row, seen in enumerate(observations):
        actions[row, 0] = carry_on(seen, actions[row, 0], rules_array)
