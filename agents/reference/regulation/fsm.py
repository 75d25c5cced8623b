"""The Fuzzy Safety Model (Mattas et al., 2022): braking in proportion to two risks."""

import numpy as np

from closecall.agents.reference.regulation.responding import RESPONSE, Responder, Scenery
from closecall.envs.jit.arrays import Floats, Records

_COMFORTABLE, _HARD, _OTHERS_HARD = 4.0, 6.0, 7.0  # m/s² of braking
_MARGIN = 2.0  # m
_SPARE = 0.1  # s by which it must be past before another arrives in its path
_ROUNDING = 1e-9  # a risk below this is none


class FuzzySafety(Responder):
    """Brakes gently for what the other might do, and harder for what it is doing."""

    name = "fsm"

    def _alarm(self, scenery: Scenery, memory: Records) -> Floats:
        v, a, others, w = scenery
        gap, side_gap, u = others["gap"], others["side_gap"], others["speed"]
        past_first = side_gap / w > (np.abs(others["ahead"]) + others["reach"]) / (v - u) + _SPARE
        clear = (side_gap > 0) & ((w <= 0) | past_first)
        proactive, critical = _proactive(gap, v, u), _critical(gap, v, u, a)
        wanted = np.where(
            critical > 0,
            _COMFORTABLE + (_HARD - _COMFORTABLE) * critical,
            _COMFORTABLE * proactive * (proactive > _ROUNDING),
        )
        return np.where(clear, 0.0, wanted)


def _risk(distance: Floats, safe: Floats, unsafe: Floats) -> Floats:
    """Return 0 beyond the safe distance, 1 within the unsafe one, and a ramp between."""
    ramp = (safe - distance) / (safe - unsafe)
    return np.where(distance >= safe, 0.0, np.where(distance <= unsafe, 1.0, ramp))


def _proactive(gap: Floats, v: Floats, u: Floats) -> Floats:
    """Return the risk if the other were to brake hard now."""
    base = v * RESPONSE - u.clip(0) ** 2 / (2 * _OTHERS_HARD)
    safe, unsafe = base + v**2 / (2 * _COMFORTABLE) + _MARGIN, base + v**2 / (2 * _HARD)
    return _risk(gap - _MARGIN, safe, unsafe)


def _critical(gap: Floats, v: Floats, u: Floats, a: Floats) -> Floats:
    """Return the risk if the other holds its speed."""
    eased = a.clip(-_COMFORTABLE)
    closing = v + eased * RESPONSE - u
    meanwhile = (v + eased * RESPONSE / 2 - u) * RESPONSE
    safe, unsafe = (meanwhile + closing**2 / (2 * braking) for braking in (_COMFORTABLE, _HARD))
    risk = np.where(closing < 0, gap < (v - u) ** 2 / (2 * np.abs(a)), _risk(gap, safe, unsafe))
    return np.where(v <= u, 0.0, risk)
