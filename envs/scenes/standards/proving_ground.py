"""The road of Euro NCAP's tests: a crossroads with the protocol's turns, and a long east arm.

The ego drives east along y = 0. The side road's centre line is x = 0.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from closecall.envs.jit.arrays import Floats
from closecall.envs.maps import polylines
from closecall.envs.maps.built_in.sketch import ARMS, Sketch, turned
from closecall.envs.maps.road_map import RoadMap

LANE = 3.5  # m wide
MOUTH = 32.0  # m from the middle of the junction to where its arms begin
ARM, EAST_ARM = 400.0, 1_800.0  # m long
_MIDDLE = np.array([0.0, LANE / 2])
_SHOULDER, _CORNER, _WHEELBASE = 2.5, 8.0, 2.7  # m
_LIMIT = 130 / 3.6  # m/s
_FINE, _EVERY = 0.02, 10  # m between the points at which a turn is worked out, and those kept

# The least radius of each turn, the degrees of its two clothoids, and its side: 1 is to the left.
TURNS = {
    "left at 10": (9.0, 20.62, 1),
    "left at 15": (11.75, 20.93, 1),
    "left at 20": (14.75, 21.79, 1),
    "right": (_CORNER + LANE / 2, 0.0, -1),
}


class Turn(NamedTuple):
    """How a car's centre moves while its front axle follows a turn, from the junction's mouth."""

    centre: Floats
    headings: Floats
    straight: float  # m before it begins to turn

    def meeting(self, y: float, ahead: float, left: float) -> tuple[float, float]:
        """Return how far the car has gone when a point on it gets to `y`, and that point's x."""
        cos, sin = np.cos(self.headings), np.sin(self.headings)
        xs = self.centre[:, 0] + ahead * cos - left * sin
        out = math.copysign(1, y) * (self.centre[:, 1] + ahead * sin + left * cos)
        s = np.interp(abs(y), out, polylines.distances(self.centre))
        return float(s), float(np.interp(abs(y), out, xs))


@cache
def turn(name: str) -> Turn:
    """Return a turn by a right angle: a clothoid from a radius of 1,500 m, an arc, and back."""
    radius, degrees, side = TURNS[name]
    easing = 2 * math.radians(degrees) / (1 / 1_500 + 1 / radius)
    arc = (math.pi / 2 - 2 * math.radians(degrees)) * radius
    knots = np.cumsum([0.0, easing, arc, easing])
    edges = np.linspace(0, knots[-1], round(knots[-1] / _FINE) + 1)
    curvatures = np.interp(
        edges[1:] - edges[1] / 2, knots, 1 / np.array([1_500, radius])[[0, 1, 1, 0]]
    )
    directions = side * (np.cumsum(curvatures) - curvatures / 2) * edges[1]
    bend = np.append(0, np.cumsum(edges[1] * np.exp(1j * directions)))
    bend += side * LANE / 2 - bend[-1].real
    end = complex(side * LANE / 2, _MIDDLE[1] + side * (MOUTH + _WHEELBASE / 2))
    start = complex(-MOUTH + _WHEELBASE / 2)
    before, after = (
        np.linspace(a, b, round(abs(b - a) / _FINE)) for a, b in ((start, bend[0]), (bend[-1], end))
    )
    fronts = np.concatenate([before[:-1], bend, after[1:]])
    facing, rear = np.empty_like(fronts), start - _WHEELBASE
    for n, front in enumerate(fronts.tolist()):  # the rear axle is drawn after the front one
        facing[n] = ahead = (front - rear) / abs(front - rear)
        rear = front - _WHEELBASE * ahead
    kept = np.append(np.arange(0, len(fronts) - _EVERY, _EVERY), -1)
    centre = (fronts - _WHEELBASE / 2 * facing)[kept]
    line = np.column_stack([centre.real, centre.imag])
    return Turn(line, np.angle(facing[kept]), float((bend[0] - start).real))


def proving_ground() -> RoadMap:
    """Return the map. The ego's road has the right of way."""
    sketch = Sketch()

    def add(name: str, arm: int, start: float, end: float, y: float, **more: object) -> None:
        width = _SHOULDER if "shoulder" in name else LANE
        line = turned([(start, y), (end, y)], arm) + _MIDDLE
        sketch.add(name, line, width, speed_limit=_LIMIT, priority=-1 if arm % 2 else 1, **more)

    for arm, name in enumerate(ARMS):
        far, beside = MOUTH + (ARM if arm else EAST_ARM), LANE + _SHOULDER / 2
        add(f"{name} in", arm, far, MOUTH, LANE / 2)
        add(f"{name} out", arm, MOUTH, far, -LANE / 2)
        add(f"{name} across", arm, MOUTH, -MOUTH, LANE / 2, junction=True)
        add(f"{name} shoulder in", arm, far, LANE, beside, kind="shoulder")
        add(f"{name} shoulder out", arm, LANE, far, -beside, kind="shoulder")
        sketch.oppose(f"{name} in", f"{name} out")
    for arm, name in enumerate(ARMS):
        sketch.link(f"{name} in", f"{name} across", f"{ARMS[arm - 2]} out")
    for name, (_, _, side) in TURNS.items():
        sketch.add(name, turn(name).centre, LANE, junction=True, priority=1)
        sketch.link("west in", name, "north out" if side > 0 else "south out")
    return RoadMap(tuple(sketch.lanes), name="proving ground")
