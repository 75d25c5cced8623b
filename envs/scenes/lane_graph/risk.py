"""What a vehicle on the graph sees: the risk from others along its planned path, and beside it."""

import math

import numpy as np

from closecall.envs.core.scene import Feature
from closecall.envs.jit.arrays import Floats, Record, Records, Singles
from closecall.envs.jit.intrinsics import trailing_zeros
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.jit.simd import Vector, entry, least, magnitude, most, take, where
from closecall.envs.physics.geometry import into_frame
from closecall.envs.physics.neighbours import finish
from closecall.envs.scenes.lane_graph.graph import LEFT, RIGHT
from closecall.envs.scenes.lane_graph.paths import (
    HERE,
    SLOTS,
    PlainTables,
    Tables,
    find_change,
    point_at,
)

FAR, FAST, HARD = 16.0, 8.0, 4.0
RANGE = 48.0  # m; a gap reads as this when there is nobody
MAX_RISK = 4.0  # 1/s
IN_PATH, BESIDE = 1.8, 5.2  # m from the path's line
OVERLAP = 1.0  # m by which each piece of the path reaches past its ends
FORESIGHT = 1.0  # s; a vehicle that will be in the path this soon counts as in it
LEAST_GAP = 0.1  # m

_SIDE = (("open", 1.0, 1.0), ("wish", 1.0, 1.0), ("gap", FAR, RANGE), ("closing", FAST, 64.0))
FEATURES = (
    Feature("speed", FAST, 64.0),
    Feature("usual_speed", FAST, 64.0),
    Feature("bend", 1.0, 1.0),
    Feature("risk", 1.0, MAX_RISK),
    Feature("braking_needed", HARD, 8.0),
    Feature("gap", FAR, RANGE),
    Feature("nearness", 1.0, 1.0),
    Feature("closing", FAST, 64.0),
    Feature("leader_acceleration", HARD, 20.0),
    Feature("rear_gap", FAR, RANGE),
    Feature("rear_closing", FAST, 64.0),
    *(Feature(f"{side}_{name}", *rest) for side in ("left", "right") for name, *rest in _SIDE),
)
SPEED, USUAL, BEND, RISK, NEEDED, GAP, NEARNESS, CLOSING, LEADER, REAR_GAP, REAR_CLOSING = range(11)
LEFT_AT, RIGHT_AT = 11, 15
OPEN, WISH, SIDE_GAP, SIDE_CLOSING = range(4)

_X, _SOON_X, _Y, _SOON_Y, _LENGTH = range(5)  # the rows of a crowd
_GROUP = 8  # vehicles in a SIMD vector
_PIECES = SLOTS - HERE  # of the path, from the one that leads to the vehicle's node
_ENDS = _PIECES + 1


@inner
def mttc(gap: float, closing: float, acceleration: float) -> float:
    """Return the smallest positive t with closing t + acceleration t² / 2 = gap, or infinity."""
    square = closing**2 + 2 * acceleration * gap
    divisor = closing + math.sqrt(square) if square >= 0.0 else 0.0
    return 2 * gap / divisor if divisor > 0.0 else math.inf


@kernel
def new_crowd(vehicles: int) -> Floats:
    """Return room for `survey`."""
    return np.full((5, vehicles + -vehicles % _GROUP), np.nan)


@inner
def survey(cars: Records, crowd: Floats) -> None:
    """Write where each vehicle is, and will be after `FORESIGHT` if it keeps its speed.

    An absent one is at NaN, which fails every comparison.
    """
    for index, car in enumerate(cars):
        x, y = point_at(car, car.progress + car.speed * FORESIGHT)
        crowd[_X, index] = car.x if car.present else np.nan
        crowd[_SOON_X, index] = x if car.present and car.speed > 0.0 else np.nan
        crowd[_Y, index], crowd[_SOON_Y, index], crowd[_LENGTH, index] = car.y, y, car.length


@inner
def _seen_from(car: Record, xs: Vector, ys: Vector) -> tuple[Vector, Vector]:
    return into_frame(xs - car.x, ys - car.y, car.cos, car.sin)


@inner
def _in_corridor(car: Record, crowd: Floats) -> tuple[int, int]:
    """Return, as bits, the vehicles that are in a box around the path, and that soon will be."""
    x, y = _seen_from(car, take(car.xs, HERE - 1, _ENDS), take(car.ys, HERE - 1, _ENDS))
    margin = math.sqrt(IN_PATH**2 + OVERLAP**2)
    back, front = min(least(x), 0.0) - margin, max(most(x), 0.0) + margin
    right, left = min(least(y), 0.0) - margin, max(most(y), 0.0) + margin
    now = soon = 0
    for at in range(0, crowd.shape[1], _GROUP):
        x, y = _seen_from(car, take(crowd[_X], at, _GROUP), take(crowd[_Y], at, _GROUP))
        now |= ((back <= x) & (x <= front) & (right <= y) & (y <= left)) << at
        x, y = _seen_from(car, take(crowd[_SOON_X], at, _GROUP), take(crowd[_SOON_Y], at, _GROUP))
        soon |= ((back <= x) & (x <= front) & (right <= y) & (y <= left)) << at
    return now, soon


@inner
def leader(cars: Records, index: int, crowd: Floats) -> tuple[float, float, float]:
    """Return the gap to the nearest vehicle in the path, and its speed and acceleration there."""
    car = cars[index]
    gap, speed, acceleration = RANGE, car.speed, 0.0
    xs, ys = take(car.xs, HERE - 1, _PIECES), take(car.ys, HERE - 1, _PIECES)
    arcs = take(car.arcs, HERE - 1, _PIECES)
    lengths = take(car.arcs, HERE, _PIECES) - arcs
    cos = (take(car.xs, HERE, _PIECES) - xs) / lengths
    sin = (take(car.ys, HERE, _PIECES) - ys) / lengths
    lengths = where((cos == 0.0) & (sin == 0.0), np.nan, lengths)  # two nodes in one place

    now, soon = _in_corridor(car, crowd)
    now, soon = now & ~(1 << index), soon & ~(1 << index)
    while now | soon:  # each vehicle where it is, and if that is off the path, where it will be
        number = trailing_zeros(now | soon)
        other, later, bit = cars[number], 1 - (now >> number & 1), 1 << number
        x, y = crowd[_X + later, number], crowd[_Y + later, number]
        along, across = into_frame(x - xs, y - ys, cos, sin)
        aheads = arcs + along - car.progress
        pieces = (across > -IN_PATH) & (across < IN_PATH) & (aheads > 0.0)
        pieces &= (along >= -OVERLAP) & (along <= lengths + OVERLAP)
        now, soon = now & ~bit, soon & ~bit if later or pieces else soon
        if pieces:
            piece = trailing_zeros(pieces)
            share = other.cos * entry(cos, piece) + other.sin * entry(sin, piece)
            ahead = entry(aheads, piece) - later * other.speed * FORESIGHT * max(0.0, share)
            apart = max(ahead - (car.length + other.length) / 2, LEAST_GAP)
            if (ahead > 0.0) & (apart < gap):
                gap, speed, acceleration = apart, other.speed * share, other.acceleration * share
    return gap, speed, acceleration


@kernel
def risks(vehicles: Records, out: Floats) -> None:
    """Write each vehicle's 1 / MTTC, at most `MAX_RISK`."""
    crowd = new_crowd(vehicles.shape[1])
    for world, cars in enumerate(vehicles):
        survey(cars, crowd)
        for index, car in enumerate(cars):
            gap, speed, acceleration = leader(cars, index, crowd)
            time = mttc(gap, car.speed - speed, car.acceleration - acceleration)
            out[world, index] = min(1 / time, MAX_RISK) if gap < RANGE and car.present else 0.0


@inner
def _nearest(
    cars: Records, index: int, crowd: Floats, low: float, high: float, front: float
) -> tuple[float, float]:
    """Return the gap to the nearest vehicle in a strip along this one, and how fast it shrinks."""
    car, gap, number = cars[index], RANGE, index
    for at in range(0, crowd.shape[1], _GROUP):
        x, y = _seen_from(car, take(crowd[_X], at, _GROUP), take(crowd[_Y], at, _GROUP))
        inside = (low < y) & (y < high) & (x <= front) & ~(1 << index >> at)
        gaps = magnitude(x) - (car.length + take(crowd[_LENGTH], at, _GROUP)) / 2
        gaps = where(inside, gaps, RANGE)
        shortest = least(gaps)
        nearest = at + trailing_zeros(gaps == shortest)
        gap, number = min(gap, shortest), nearest if shortest < gap else number
    other = cars[number]
    speed = other.speed * (other.cos * car.cos + other.sin * car.sin)
    closing = math.copysign(1.0, _seen_from(car, other.x, other.y)[0]) * (car.speed - speed)
    return gap, closing if number != index else 0.0


@inner
def write_leader(seen: Singles, gap: float, closing: float, acceleration: float) -> None:
    # Without its own acceleration, or a policy would learn to copy its last action.
    seen[RISK] = 1 / mttc(gap, closing, -acceleration)
    seen[NEEDED] = max(closing, 0.0) ** 2 / (2 * gap) / HARD
    seen[GAP], seen[NEARNESS], seen[CLOSING] = gap / FAR, 1 / (1 + gap), closing / FAST
    seen[LEADER] = acceleration / HARD


@kernel
def observe(
    first: int, end: int, vehicles: Records, plain: PlainTables, bounds: Singles, out: Singles
) -> None:
    tables, crowd = Tables(*plain), new_crowd(vehicles.shape[1])
    for world in range(first, end):
        cars = vehicles[world]
        survey(cars, crowd)
        for index, car in enumerate(cars):
            seen = out[world, index]
            gap, speed, acceleration = leader(cars, index, crowd)
            closing = car.speed - speed
            x, y = point_at(car, car.progress + 15.0)
            seen[SPEED] = car.speed / FAST
            seen[USUAL] = tables.nodes[car.path[HERE]].speeds[2] / FAST
            seen[BEND] = abs(into_frame(x - car.x, y - car.y, car.cos, car.sin)[1]) / 15.0
            write_leader(seen, gap, closing, acceleration)
            gap, closing = _nearest(cars, index, crowd, -IN_PATH, IN_PATH, 0.0)
            seen[REAR_GAP], seen[REAR_CLOSING] = gap / FAR, closing / FAST
            for side, at, low, high in (
                (LEFT, LEFT_AT, IN_PATH, BESIDE),
                (RIGHT, RIGHT_AT, -BESIDE, -IN_PATH),
            ):
                _, edge = find_change(car, side, tables)
                gap, closing = _nearest(cars, index, crowd, low, high, math.inf)
                seen[at + OPEN] = edge >= 0
                seen[at + WISH] = tables.chances[car.exit, edge] if edge >= 0 else 0.0
                seen[at + SIDE_GAP], seen[at + SIDE_CLOSING] = gap / FAR, closing / FAST
            finish(seen, len(seen), bounds)
