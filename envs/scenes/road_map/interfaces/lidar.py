"""Beams all round a road user, each of which ends at the first body that it meets."""

import math

import numpy as np

from closecall.envs.core.scene import Feature
from closecall.envs.jit.arrays import Ints, Record, Records, Singles
from closecall.envs.jit.kernels import helper, kernel
from closecall.envs.physics.geometry import clip, into_frame
from closecall.envs.scenes.road_map.interfaces.pieces import squared_distance

BEAMS, RANGE = 128, 128.0  # beam 0 points ahead, and the rest follow anticlockwise
_FAR, _FAST, _FASTEST = 64.0, 16.0, 128.0
FEATURES = (
    *(Feature(f"beam_{n}_distance", _FAR, RANGE) for n in range(BEAMS)),
    *(Feature(f"beam_{n}_closing_speed", _FAST, _FASTEST) for n in range(BEAMS)),
)
_APART = 2 * math.pi / BEAMS
_COS, _SIN = np.cos(_APART * np.arange(BEAMS)), np.sin(_APART * np.arange(BEAMS))


@helper
def _between(start: float, rate: float, half: float) -> tuple[float, float]:
    """Return the stretch of a ray on which one of its coordinates is within ±`half`."""
    if rate == 0.0:
        return (-math.inf, math.inf) if abs(start) <= half else (math.inf, -math.inf)
    one, two = (-half - start) / rate, (half - start) / rate
    return min(one, two), max(one, two)


@helper
def _shade(car: Record, other: Record, beams: Singles) -> None:
    """Shorten the beams that meet another road user."""
    ahead, left = into_frame(other.x - car.x, other.y - car.y, car.cos, car.sin)
    cos, sin = into_frame(other.cos, other.sin, car.cos, car.sin)
    x, y = into_frame(-ahead, -left, cos, sin)  # where the beams start, in the other's frame
    fills = math.sqrt((other.length**2 + other.width**2) / 4 / (ahead**2 + left**2))
    bearing, spread = math.atan2(left, ahead), math.asin(fills) if fills < 1.0 else math.pi
    first, last = math.ceil((bearing - spread) / _APART), math.floor((bearing + spread) / _APART)
    for number in range(first, last + 1):
        beam = number % BEAMS
        along, across = into_frame(_COS[beam], _SIN[beam], cos, sin)
        ends, sides = _between(x, along, other.length / 2), _between(y, across, other.width / 2)
        enters, leaves = max(ends[0], sides[0], 0.0), min(ends[1], sides[1])
        if enters <= leaves and enters / _FAR < beams[beam]:
            closing = clip(car.speed * _COS[beam] - other.speed * along, -_FASTEST, _FASTEST)
            beams[beam], beams[BEAMS + beam] = enters / _FAR, closing / _FAST


@kernel
def scan(first: int, end: int, vehicles: Records, seats: Ints, out: Singles) -> None:
    """Write the `FEATURES` of some worlds' seats. Beams start at a road user's centre."""
    for world in range(first, end):
        cars = vehicles[world]
        for place, seat in enumerate(seats):
            car, beams = cars[seat], out[world * len(seats) + place]
            for beam in range(BEAMS):
                beams[beam], beams[BEAMS + beam] = RANGE / _FAR, 0.0
            for index, other in enumerate(cars):
                near = squared_distance(car, other) < (RANGE + other.length) ** 2
                if near and other.present and index != seat:
                    _shade(car, other, beams)
