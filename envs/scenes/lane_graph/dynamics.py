"""Kernels that start and step worlds on a lane graph."""

import math

import numpy as np

from closecall.envs.core.state import Status
from closecall.envs.jit.arrays import Floats, Ints, Mask, Record, Records, Singles
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.jit.rng import child
from closecall.envs.jit.simd import take, total
from closecall.envs.physics.bicycle import halt
from closecall.envs.physics.collision import sweep, touched
from closecall.envs.physics.geometry import box, clip, gap
from closecall.envs.physics.termination import ENDS, apply_termination, ended_by_crash
from closecall.envs.scenes.lane_graph import graph as g
from closecall.envs.scenes.lane_graph.paths import (
    HERE,
    PlainTables,
    Tables,
    change_lane,
    go_on,
    put_on,
)
from closecall.envs.scenes.lane_graph.risk import leader, new_crowd, survey

HARDEST = 4.0  # m/s², either way, in whole steps between
RULES = np.dtype(
    [
        *ENDS,
        ("bodies_collide", "i8"),
        ("physical", "i8"),
        *((n, "f8") for n in ("dt", "radius", "max_speed", "progress_reward", "goal_reward")),
    ]
)

# A start holds these draws, and then the next three for each vehicle.
CHOICE, PATHS, PACE = range(SHARED := 3)
WHERE, HOW_FAST, WHITHER = range(DRAWS := 3)
CROWD = 12.0  # m; drawn vehicles gather about this near the ego
SPACING = 0.5  # m between drawn bodies, at the least
KEEP_LANE_FOR = 1.0  # s at the start of -v1, or a neighbour could hit the ego before it can act
_BLOCK = 32  # weights that are summed at once


@inner
def _pick(weights: Floats, draw: float) -> int:
    """Return an index with a chance in proportion to its weight, or -1 if all are zero."""
    whole, left = len(weights) - len(weights) % _BLOCK, 0.0
    for at in range(0, whole, _BLOCK):
        left += total(take(weights, at, _BLOCK))
    for weight in weights[whole:]:
        left += weight
    left, first = left * draw, 0
    while first < whole and total(take(weights, first, _BLOCK)) <= left:
        left, first = left - total(take(weights, first, _BLOCK)), first + _BLOCK
    for index in range(first, len(weights)):
        left -= weights[index]
        if left < 0.0:
            return index
    for index in range(len(weights) - 1, -1, -1):  # a draw of 1
        if weights[index] > 0.0:
            return index
    return -1


@inner
def _board(
    car: Record, index: int, node: int, past: float, exit_: int, start: Floats, tables: Tables
) -> None:
    car.key = child(np.uint64(start[PATHS] * 2.0**53), index)
    whither = start[SHARED + DRAWS * index + WHITHER]
    car.exit = exit_ if exit_ >= 0 else max(0, _pick(tables.exit_weights[node], whither))
    put_on(car, node, past, tables)


@inner
def _leave_out(car: Record) -> None:
    car.present, car.status = False, Status.ENDED.value


@kernel
def recall(vehicles: Records, starts: Floats, recorded: Floats, plain: PlainTables) -> None:
    """Start world i as `recorded[i]` says."""
    tables = Tables(*plain)
    for world, cars in enumerate(vehicles):
        for index, car in enumerate(cars):
            row = recorded[world, min(index, recorded.shape[1] - 1)]
            node = int(max(row[g.NODE], 0.0))
            _board(car, index, node, row[g.PAST_NODE], int(row[g.EXIT]), starts[world], tables)
            car.speed, car.acceleration = row[g.SPEED], row[g.ACCELERATION]
            car.length, car.width = row[g.LENGTH], row[g.WIDTH]
            if row[g.NODE] < 0 or index >= recorded.shape[1]:
                _leave_out(car)


@kernel
def draw(
    first: int, end: int, vehicles: Records, starts: Floats, for_ego: Mask, plain: PlainTables
) -> None:
    """Start worlds from the graph's statistics: a knot of vehicles, each of which can stop.

    The ego starts at one of the nodes `for_ego`.
    """
    tables = Tables(*plain)
    nodes, weights = tables.nodes, np.empty(len(tables.nodes))
    crowd = new_crowd(vehicles.shape[1])
    for world in range(first, end):
        cars, start = vehicles[world], starts[world]
        for number, node in enumerate(nodes):
            weights[number] = node.visits * (node.exit < 0) * for_ego[number]
        for index, car in enumerate(cars):
            own = start[SHARED + DRAWS * index :]
            number = _pick(weights, own[WHERE])
            while number >= 0:
                weights[number] = 0.0
                _board(car, index, number, 0.0, -1, start, tables)
                clear = True
                for other in cars[:index]:
                    clear &= not other.present or gap(box(car), box(other)) > SPACING
                if clear:
                    break
                number = _pick(weights, own[WHERE])
            if number < 0:
                _board(car, index, 0, 0.0, -1, start, tables)
                _leave_out(car)
                continue
            quantile = 4 * (0.8 * start[PACE] + 0.2 * own[HOW_FAST])
            below, speeds = min(int(quantile), 3), nodes[number].speeds
            car.speed = speeds[below] + (quantile - below) * (speeds[below + 1] - speeds[below])
            if index == 0:
                for number, node in enumerate(nodes):
                    if not for_ego[number]:
                        weights[number] = node.visits * (node.exit < 0)
                    apart = ((node.x - car.x) ** 2 + (node.y - car.y) ** 2) / CROWD**2
                    with_it = node.cos * car.cos + node.sin * car.sin > 0.0
                    weights[number] *= (1.0 if with_it else 0.2) / (1 + apart) ** 2
        survey(cars, crowd)
        for _ in range(len(cars)):
            settled = True
            for index, car in enumerate(cars):
                room, speed, _ = leader(cars, index, crowd)
                fastest = max(speed, 0.0) + math.sqrt(HARDEST * room / 2)
                if fastest < car.speed:
                    car.speed, settled = fastest, False
                    survey(cars, crowd)
            if settled:
                break


@inner
def meet(a: Record, b: Record, radius: float) -> bool:
    """Tell whether two vehicles are on one node, or passed through each other in this tick.

    Streams that cross have a node each, so nodes within half the radius count as one.
    """
    if (a.xs[HERE] - b.xs[HERE]) ** 2 + (a.ys[HERE] - b.ys[HERE]) ** 2 < (radius / 2) ** 2:
        return True
    x, y = a.x - b.x, a.y - b.y
    dx, dy = a.last_x - b.last_x - x, a.last_y - b.last_y - y
    if abs(x) + abs(y) > abs(dx) + abs(dy) + radius:
        return False
    back = clip(-(x * dx + y * dy) / max(dx**2 + dy**2, 1e-12), 0.0, 1.0)
    return bool((x + back * dx) ** 2 + (y + back * dy) ** 2 < (radius / 2) ** 2)


@inner
def _collide(a: Record, b: Record, rules: Record) -> bool:
    if not rules.physical and meet(a, b, rules.radius):
        return True
    return (rules.physical | rules.bodies_collide) == 1 and touched(sweep(a), sweep(b))


@inner
def _drive(car: Record, pedal: float, lane: float, rules: Record, tables: Tables) -> None:
    if abs(lane) > 0.5:
        change_lane(car, g.LEFT if lane > 0.0 else g.RIGHT, tables)
    asked = np.rint(clip(pedal, -1.0, 1.0) * HARDEST)
    speed = clip(car.speed + asked * rules.dt, 0.0, max(rules.max_speed, car.speed))
    go_on(car, (car.speed + speed) / 2 * rules.dt, tables)
    car.speed, car.acceleration = speed, (speed - car.speed) / rules.dt


@kernel
def move(
    first: int,
    end: int,
    vehicles: Records,
    steps: Ints,
    actions: Singles,
    rules_array: Records,
    plain: PlainTables,
    rewards: Floats,
) -> None:
    rules, tables = rules_array[0], Tables(*plain)
    drove = np.empty(vehicles.shape[1], np.bool_)
    for world in range(first, end):
        cars = vehicles[world]
        for index, car in enumerate(cars):
            drove[index], before = car.status == Status.DRIVING, car.progress
            if drove[index]:
                settling = rules.physical and index > 0 and steps[world] * rules.dt < KEEP_LANE_FOR
                lane = 0.0 if settling else actions[world, index, 1]
                _drive(car, actions[world, index, 0], lane, rules, tables)
            else:
                halt(car)
            rewards[world, index] = rules.progress_reward * (car.progress - before)
        steps[world] += 1

        for one, car in enumerate(cars):
            for two, other in enumerate(cars):
                if (
                    car.status == Status.DRIVING
                    and two != one
                    and other.present
                    and _collide(car, other, rules)
                ):
                    car.status, car.struck = Status.COLLISION.value, two
        ended = ended_by_crash(cars, rules)
        for index, car in enumerate(cars):
            if car.status == Status.DRIVING and car.path[HERE + 1] < 0:
                car.status, car.present = Status.GOAL.value, False
                rewards[world, index] += rules.goal_reward
            if drove[index]:
                rewards[world, index] -= apply_termination(car, steps[world], ended, rules)
