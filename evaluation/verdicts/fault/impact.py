"""The moment of contact: its class as in Motional's nuPlan, and how hard it was."""

import math
from typing import Literal

from closecall.envs.core.world import KINDS
from closecall.envs.jit.arrays import Record
from closecall.envs.physics.geometry import Box, gap

Contact = Literal["stopped_ego", "stopped_track", "active_rear", "active_front", "active_lateral"]

STOPPED = 0.05  # m/s
_REAR_AXLE = 1.461 / 5.176  # of the length behind the centre, as on nuPlan's car
_MASSES = dict(zip(KINDS, (2_000, 12_000, 300, 90, 75, 2_000), strict=True))  # kg


def body(car: Record) -> Box:
    """Return the box of anything with a position, a heading and a size."""
    x, y, heading, length, width = (float(car[n]) for n in ("x", "y", "heading", "length", "width"))
    return Box(x, y, math.cos(heading), math.sin(heading), length, width)


def classify(ego: Record, other: Record) -> Contact:
    """Return nuPlan's class of two bodies that overlap."""
    if abs(ego["speed"]) <= STOPPED:
        return "stopped_ego"
    if abs(other["speed"]) <= STOPPED:
        return "stopped_track"
    own, theirs = body(ego), body(other)
    back, front = _REAR_AXLE * own.length, own.length / 2
    dx, dy = theirs.x - own.x + back * own.cos, theirs.y - own.y + back * own.sin
    if dx * own.cos + dy * own.sin < math.hypot(dx, dy) * math.cos(math.radians(150)):
        return "active_rear"
    bumper = own._replace(x=own.x + front * own.cos, y=own.y + front * own.sin, length=0.0)
    return "active_front" if gap(bumper, theirs) <= 0.0 else "active_lateral"


def delta_v(ego: Record, other: Record, kinds: tuple[str, str] = ("car", "car")) -> float:
    """Return the change of velocity of the lighter body in a plastic impact, in m/s."""
    a, b, masses = body(ego), body(other), [_MASSES[kind] for kind in kinds]
    vx = other["speed"] * b.cos - ego["speed"] * a.cos
    vy = other["speed"] * b.sin - ego["speed"] * a.sin
    return max(masses) / sum(masses) * math.hypot(vx, vy)
