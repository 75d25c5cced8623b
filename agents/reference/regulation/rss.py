"""Responsibility-Sensitive Safety (Shalev-Shwartz et al., 2017), as a driver."""

import numpy as np

from closecall.agents.reference.regulation.responding import HARDEST, RESPONSE, Responder, Scenery
from closecall.envs.jit.arrays import Floats, Records

_SPEEDING_UP, _BRAKING, _SIDEWAYS = 3.0, 6.0, 1.0  # m/s²
_MARGIN = 0.3  # m


class Rss(Responder):
    """Brakes hard while anybody is within the safe distance, both along the road and across it."""

    name = "rss"

    def _alarm(self, scenery: Scenery, memory: Records) -> Floats:
        others = scenery.others
        along = _to_stop(scenery.v, _SPEEDING_UP, _BRAKING)
        along = along - others["speed"].clip(0) ** 2 / (2 * _BRAKING)
        across = _MARGIN + _to_stop(np.abs(scenery.w), _SIDEWAYS, _SIDEWAYS)
        return np.asarray(HARDEST * ((others["gap"] < along) & (others["side_gap"] < across)))


def _to_stop(speed: Floats, speeding_up: float, braking: float) -> Floats:
    """Return the way of one that speeds up for the response time, and then brakes to a stop."""
    faster = speed + speeding_up * RESPONSE
    return (speed + faster) / 2 * RESPONSE + faster**2 / (2 * braking)
