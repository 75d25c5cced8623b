"""Steer along a lane, or over to the next."""

import math

from closecall.envs.core.world import CYCLIST, PEDESTRIAN
from closecall.envs.jit.arrays import Record
from closecall.envs.jit.kernels import helper
from closecall.envs.physics.geometry import clip

OVER = 0.8  # m on the far side of a centre line at which a change has reached its new lane
_SIDEWAYS, _STEEPEST = 1.1, 0.4  # m/s and the slope of a lane change
_KEEP_RIGHT = 0.45  # m by which a pedestrian keeps to the right


@helper
def wheel_for(
    ahead: float, left: float, offset: float, speed: float, side: float, kind: int, limits: Record
) -> float:
    """Return the wheel that steers a road user's centre in an arc through a point of its route.

    The point is moved sideways: to come back to the centre line gently, or to leave it for `side`.
    """
    distance = math.sqrt(ahead**2 + left**2)
    if kind == PEDESTRIAN:
        left -= _KEEP_RIGHT * ahead / max(distance, 0.1)
    else:
        reach = distance * min(_SIDEWAYS / max(speed, 0.1), _STEEPEST)
        back = max(reach, 0.7 if kind < CYCLIST and speed < 15 else reach)
        left += offset + (side * reach if side else clip(-offset, -back, back))
    if ahead <= 0.0:
        return 1.0 if left > 0.0 else -1.0
    sin_slip = clip(
        limits.wheelbase * left / (ahead**2 + left**2 + limits.wheelbase * ahead), -0.9, 0.9
    )
    return float(
        clip(math.atan(2 * sin_slip / math.sqrt(1 - sin_slip**2)) / limits.max_steering, -1, 1)
    )
