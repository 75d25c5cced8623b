"""What a vehicle on the graph sees: the risk from others along its planned path, and beside it."""

import math

import numpy as np

from closecall.envs.arrays import Floats, Record, Records, Singles
from closecall.envs.compiled import inner, kernel
from closecall.envs.geometry import into_frame
from closecall.envs.lane_graph.graph import LEFT, RIGHT
from closecall.envs.lane_graph.paths import HERE, SLOTS, Tables, find_change, point_at
from closecall.envs.native import trailing_zeros
from closecall.envs.neighbours import finish
from closecall.envs.scene import Feature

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


@inner
def mttc(gap: float, closing: float, acceleration: float) -> float:
    """Return the smallest positive t with closing t + acceleration t² / 2 = gap, or infinity."""
    square = closing**2 + 2 * acceleration * gap
    divisor = closing + math.sqrt(square) if square >= 0.0 else 0.0
    return 2 * gap / divisor if divisor > 0.0 else math.inf


@inner
def _corridor(car: Record) -> tuple[float, float, float, float]:
    """Return the back, front, right and left of all that is in the path, in the car's frame."""
    back = front = right = left = 0.0
    for slot in range(HERE - 1, SLOTS):
        x, y = into_frame(car.xs[slot] - car.x, car.ys[slot] - car.y, car.cos, car.sin)
        back, front, right, left = min(back, x), max(front, x), min(right, y), max(left, y)
    margin = math.sqrt(IN_PATH**2 + OVERLAP**2)
    return back - margin, front + margin, right - margin, left + margin


@inner
def _along_path(
    car: Record, corridor: tuple[float, float, float, float], x: float, y: float
) -> tuple[float, float, float]:
    """Return a point's distance along the path ahead, if it is in it, and the path's direction."""
    back, front, right, left = corridor
    along, across = into_frame(x - car.x, y - car.y, car.cos, car.sin)
    if not (back <= along) & (along <= front) & (right <= across) & (across <= left):
        return math.inf, 1.0, 0.0
    near = 0
    for slot in range(HERE, SLOTS):  # with no branch, so that it runs in vectors
        reach = car.arcs[slot] - car.arcs[slot - 1] + OVERLAP + IN_PATH
        near |= ((x - car.xs[slot]) ** 2 + (y - car.ys[slot]) ** 2 <= reach**2) << slot
    while near:
        slot, near = trailing_zeros(near), near & near - 1
        length = car.arcs[slot] - car.arcs[slot - 1]
        cos = (car.xs[slot] - car.xs[slot - 1]) / length
        sin = (car.ys[slot] - car.ys[slot - 1]) / length
        along, across = into_frame(x - car.xs[slot - 1], y - car.ys[slot - 1], cos, sin)
        ahead = car.arcs[slot - 1] + along - car.progress
        if abs(across) < IN_PATH and -OVERLAP <= along <= length + OVERLAP and ahead > 0.0:
            return ahead, cos, sin
    return math.inf, 1.0, 0.0


@inner
def foresee(cars: Records, soon: Floats) -> None:
    """Write where each vehicle will be after `FORESIGHT`, if it keeps its speed."""
    for index, car in enumerate(cars):
        soon[index, 0], soon[index, 1] = point_at(car, car.progress + car.speed * FORESIGHT)


@inner
def leader(cars: Records, index: int, soon: Floats) -> tuple[float, float, float]:
    """Return the gap to the nearest vehicle in the path, and its speed and acceleration there."""
    car, corridor = cars[index], _corridor(cars[index])
    gap, speed, acceleration = RANGE, car.speed, 0.0
    for number, other in enumerate(cars):
        if number == index or not other.present:
            continue
        ahead, cos, sin = _along_path(car, corridor, other.x, other.y)
        if math.isinf(ahead) and other.speed > 0.0:
            ahead, cos, sin = _along_path(car, corridor, soon[number, 0], soon[number, 1])
            ahead -= other.speed * FORESIGHT * max(0.0, other.cos * cos + other.sin * sin)
        if math.isinf(ahead):
            continue
        apart = max(ahead - (car.length + other.length) / 2, LEAST_GAP)
        if ahead > 0.0 and apart < gap:
            share = other.cos * cos + other.sin * sin
            gap, speed, acceleration = apart, other.speed * share, other.acceleration * share
    return gap, speed, acceleration


@kernel
def risks(vehicles: Records, out: Floats) -> None:
    """Write each vehicle's 1 / MTTC, at most `MAX_RISK`."""
    soon = np.empty((vehicles.shape[1], 2))
    for world, cars in enumerate(vehicles):
        foresee(cars, soon)
        for index, car in enumerate(cars):
            gap, speed, acceleration = leader(cars, index, soon)
            time = mttc(gap, car.speed - speed, car.acceleration - acceleration)
            out[world, index] = min(1 / time, MAX_RISK) if gap < RANGE and car.present else 0.0


@inner
def _nearest(
    cars: Records, index: int, low: float, high: float, behind: bool
) -> tuple[float, float]:
    """Return the gap to the nearest vehicle in a strip along this one, and how fast it shrinks."""
    car, gap, closing = cars[index], RANGE, 0.0
    for number, other in enumerate(cars):
        x, y = into_frame(other.x - car.x, other.y - car.y, car.cos, car.sin)
        apart = abs(x) - (car.length + other.length) / 2
        beside = (number != index) & other.present & (low < y) & (y < high)
        nearer = beside & (apart < gap) & ~(behind & (x > 0))
        speed = other.speed * (other.cos * car.cos + other.sin * car.sin)
        rate = math.copysign(1.0, x) * (car.speed - speed)
        gap, closing = apart if nearer else gap, rate if nearer else closing
    return gap, closing


@kernel
def observe(
    first: int, end: int, vehicles: Records, tables: Tables, bounds: Singles, out: Singles
) -> None:
    soon = np.empty((vehicles.shape[1], 2))
    for world in range(first, end):
        cars = vehicles[world]
        foresee(cars, soon)
        for index, car in enumerate(cars):
            seen = out[world, index]
            gap, speed, acceleration = leader(cars, index, soon)
            closing = car.speed - speed
            x, y = point_at(car, car.progress + 15.0)
            seen[SPEED] = car.speed / FAST
            seen[USUAL] = tables.nodes[car.path[HERE]].speeds[2] / FAST
            seen[BEND] = abs(into_frame(x - car.x, y - car.y, car.cos, car.sin)[1]) / 15.0
            # Without its own acceleration, or a policy would learn to copy its last action.
            seen[RISK] = 1 / mttc(gap, closing, -acceleration)
            seen[NEEDED] = max(closing, 0.0) ** 2 / (2 * gap) / HARD
            seen[GAP], seen[NEARNESS], seen[CLOSING] = gap / FAR, 1 / (1 + gap), closing / FAST
            seen[LEADER] = acceleration / HARD
            gap, closing = _nearest(cars, index, -IN_PATH, IN_PATH, True)
            seen[REAR_GAP], seen[REAR_CLOSING] = gap / FAR, closing / FAST
            for side, at, low, high in (
                (LEFT, LEFT_AT, IN_PATH, BESIDE),
                (RIGHT, RIGHT_AT, -BESIDE, -IN_PATH),
            ):
                _, edge = find_change(car, side, tables)
                gap, closing = _nearest(cars, index, low, high, False)
                seen[at + OPEN] = edge >= 0
                seen[at + WISH] = tables.chances[car.exit, edge] if edge >= 0 else 0.0
                seen[at + SIDE_GAP], seen[at + SIDE_CLOSING] = gap / FAR, closing / FAST
            finish(seen, len(seen), bounds)
