"""A vehicle's stretch of path through the graph, and smooth motion along it."""

import math
from typing import NamedTuple

import numpy as np

from closecall.envs.core.state import BODY
from closecall.envs.jit.arrays import Floats, Record, Records
from closecall.envs.jit.intrinsics import count_ones
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.jit.rng import uniform
from closecall.envs.jit.simd import take
from closecall.envs.physics.geometry import wrap
from closecall.envs.scenes.lane_graph.graph import KEEP, Graph

SLOTS, HERE = 24, 4  # the nodes that a vehicle remembers and plans, and the one it is on
_JOINTS = SLOTS - 2  # between a path's pieces
WINDOW = 6.0  # m; its pose is the mean of the path this far either way
CHANGE_SLOTS = 3  # a lane change may begin at this many nodes, from the first beyond the window
ROUTE_STEP = 3.0  # m between the points of a route
BEYOND = 3.0  # m between the made-up points before a path's start and after its end

VEHICLE = np.dtype(
    [
        *BODY,
        ("progress", "f8"),  # along the path
        ("exit", "i8"),
        ("key", "u8"),  # of the path's random choices
        ("path", "i4", (SLOTS,)),  # nodes, or -1 for a made-up point
        ("sides", "i4", (SLOTS,)),  # of the edge into each
        ("xs", "f8", (SLOTS,)),
        ("ys", "f8", (SLOTS,)),
        ("arcs", "f8", (SLOTS,)),  # the progress at each
    ]
)
_NODE = np.dtype(
    [
        *((name, "f8") for name in ("x", "y", "cos", "sin", "visits")),
        ("speeds", "f8", (5,)),
        *((name, "i8") for name in ("exit", "first_edge", "end_edge")),
    ]
)
_EDGE = np.dtype([("head", "i8"), ("side", "i8"), ("uses", "f8")])


class Tables(NamedTuple):
    """A graph as kernels read it."""

    nodes: Records
    edges: Records
    chances: Floats  # (exits, edges)
    exit_weights: Floats  # (nodes, exits): how likely a vehicle there is bound for each


# The same as it is handed to a kernel, since Numba is slow to tell a named tuple's type.
PlainTables = tuple[Records, Records, Floats, Floats]


def tables_of(graph: Graph) -> Tables:
    nodes, edges = np.zeros(len(graph.nodes), _NODE), np.zeros(len(graph.edges), _EDGE)
    nodes["x"], nodes["y"] = graph.nodes.T
    nodes["cos"], nodes["sin"] = np.cos(graph.headings), np.sin(graph.headings)
    nodes["visits"], nodes["speeds"], nodes["exit"] = graph.visits, graph.speeds, graph.exits
    nodes["first_edge"], nodes["end_edge"] = graph.first_edges[:-1], graph.first_edges[1:]
    edges["head"], edges["side"], edges["uses"] = graph.edges[:, 1], graph.sides, graph.counts
    seen = np.array([np.bincount(graph.edges[:, 0], own, len(nodes)) for own in graph.exit_counts])
    shares = graph.exit_counts.max(axis=1, keepdims=True) + 1
    weights = (seen + shares / shares.sum()) * np.isfinite(graph.distances)
    return Tables(nodes, edges, np.ascontiguousarray(graph.chances), weights.T.copy())


@inner
def _weight(edge: int, exit_: int, resort: int, tables: Tables) -> float:
    keeps, count = tables.edges[edge].side == KEEP, tables.edges[edge].uses
    return float((tables.chances[exit_, edge] * keeps, count * keeps, count)[resort])


@inner
def _next_edge(car: Record, number: int, tables: Tables) -> int:
    """Sample Algorithm 2, given that the vehicle keeps its lane for as long as there is one."""
    node = tables.nodes[number]
    for resort in range(3 if node.exit < 0 else 0):
        total = 0.0
        for edge in range(node.first_edge, node.end_edge):
            total += _weight(edge, car.exit, resort, tables)
        left = total * uniform(car.key, number)
        for edge in range(node.first_edge, node.end_edge):
            left -= _weight(edge, car.exit, resort, tables)
            if left < 0.0:
                return edge
    return -1


@inner
def _extend(car: Record, slot: int, edge: int, tables: Tables) -> None:
    """Fill a slot with the head of an edge, or for -1 with a point straight on."""
    x, y = car.xs[slot - 1], car.ys[slot - 1]
    if edge >= 0:
        head = tables.edges[edge].head
        car.path[slot], car.sides[slot] = head, tables.edges[edge].side
        car.xs[slot], car.ys[slot] = tables.nodes[head].x, tables.nodes[head].y
    else:
        car.path[slot], car.sides[slot] = -1, KEEP
        last = car.path[slot - 1]
        if last >= 0:
            dx, dy = BEYOND * tables.nodes[last].cos, BEYOND * tables.nodes[last].sin
        else:
            dx, dy = x - car.xs[slot - 2], y - car.ys[slot - 2]
        car.xs[slot], car.ys[slot] = x + dx, y + dy
    length = math.sqrt((car.xs[slot] - x) ** 2 + (car.ys[slot] - y) ** 2)
    car.arcs[slot] = car.arcs[slot - 1] + max(length, 1e-3)


@inner
def _plan_from(car: Record, first: int, tables: Tables) -> None:
    for slot in range(first, SLOTS):
        last = car.path[slot - 1]
        _extend(car, slot, _next_edge(car, last, tables) if last >= 0 else -1, tables)


@inner
def _piece_at(car: Record, progress: float) -> int:
    """Return the slot at the end of the piece that holds a point. The outer pieces run on."""
    return int(1 + count_ones(take(car.arcs, 1, _JOINTS) < progress))


@inner
def point_at(car: Record, progress: float) -> tuple[float, float]:
    return _point_in(car, _piece_at(car, progress), progress)


@inner
def _point_in(car: Record, slot: int, progress: float) -> tuple[float, float]:
    share = (progress - car.arcs[slot - 1]) / (car.arcs[slot] - car.arcs[slot - 1])
    return (
        car.xs[slot - 1] + share * (car.xs[slot] - car.xs[slot - 1]),
        car.ys[slot - 1] + share * (car.ys[slot] - car.ys[slot - 1]),
    )


@inner
def _mean_point(car: Record) -> tuple[float, float]:
    """Average the path over the window, which leaves no kink in position."""
    low, high, x, y = car.progress - WINDOW, car.progress + WINDOW, 0.0, 0.0
    first, last = _piece_at(car, low), _piece_at(car, high)
    for slot in range(first, last + 1):
        start = low if slot == first else car.arcs[slot - 1]
        end = high if slot == last else car.arcs[slot]
        middle_x, middle_y = _point_in(car, slot, (start + end) / 2)
        x, y = x + middle_x * (end - start), y + middle_y * (end - start)
    return x / (2 * WINDOW), y / (2 * WINDOW)


@inner
def _set_pose(car: Record) -> None:
    back_x, back_y = point_at(car, car.progress - WINDOW)
    on_x, on_y = point_at(car, car.progress + WINDOW)
    car.heading += wrap(math.atan2(on_y - back_y, on_x - back_x) - car.heading)
    car.x, car.y = _mean_point(car)
    car.cos, car.sin = math.cos(car.heading), math.sin(car.heading)


@inner
def put_on(car: Record, number: int, past: float, tables: Tables) -> None:
    """Place a vehicle `past` metres beyond a node, and plan its path."""
    node = tables.nodes[number]
    for slot in range(HERE + 1):
        car.path[slot], car.sides[slot], car.arcs[slot] = -1, KEEP, (slot - HERE) * BEYOND
        car.xs[slot] = node.x + car.arcs[slot] * node.cos
        car.ys[slot] = node.y + car.arcs[slot] * node.sin
    car.path[HERE], car.progress = number, past
    _plan_from(car, HERE + 1, tables)
    _set_pose(car)
    car.last_x, car.last_y, car.last_heading = car.x, car.y, car.heading


@inner
def _advance(car: Record, distance: float, tables: Tables) -> None:
    car.progress += distance
    while car.path[HERE + 1] >= 0 and 2 * car.progress > car.arcs[HERE] + car.arcs[HERE + 1]:
        for slot in range(SLOTS - 1):
            car.path[slot], car.sides[slot] = car.path[slot + 1], car.sides[slot + 1]
            car.xs[slot], car.ys[slot] = car.xs[slot + 1], car.ys[slot + 1]
            car.arcs[slot] = car.arcs[slot + 1]
        _plan_from(car, SLOTS - 1, tables)


@inner
def go_on(car: Record, distance: float, tables: Tables) -> None:
    """Move a vehicle along its path. It is on the node to which it is nearest."""
    car.last_x, car.last_y, car.last_heading = car.x, car.y, car.heading
    _advance(car, distance, tables)
    _set_pose(car)


@inner
def find_change(car: Record, side: int, tables: Tables) -> tuple[int, int]:
    """Return the slot and the edge of the next lane change that it can take, or -1 for both."""
    tried = 0
    for slot in range(HERE, SLOTS - 1):
        if car.path[slot] < 0 or tried == CHANGE_SLOTS or (slot > HERE and car.sides[slot]):
            break  # the last: one change at a time
        if car.arcs[slot] >= car.progress + WINDOW:  # so that the pose does not jump
            tried += 1
            node = tables.nodes[car.path[slot]]
            for edge in range(node.first_edge, node.end_edge):
                if tables.edges[edge].side == side and not car.sides[slot + 1]:
                    return slot + 1, edge
    return -1, -1


@inner
def change_lane(car: Record, side: int, tables: Tables) -> None:
    """Plan a lane change, if the graph has one just ahead."""
    slot, edge = find_change(car, side, tables)
    if slot >= 0:
        _extend(car, slot, edge, tables)
        _plan_from(car, slot + 1, tables)


@kernel
def trace(cars: Records, ahead: float, plain: PlainTables, lines: Floats) -> int:
    """Write the places that vehicles will pass if they change no plan, `ROUTE_STEP` apart.

    A line stops at the exit, after `ahead` metres or when it is full, and repeats its last point.
    Returns the most points that any needed.
    """
    tables, ghost, most = Tables(*plain), cars[:1].copy(), 2
    for row, line in enumerate(lines):
        ghost[0] = cars[row]
        car, count = ghost[0], 1
        line[0, 0], line[0, 1] = car.x, car.y
        while count < len(line):
            _advance(car, ROUTE_STEP, tables)
            line[count, 0], line[count, 1] = _mean_point(car)
            count += 1
            if car.path[HERE + 1] < 0 or (count - 1) * ROUTE_STEP >= ahead:
                break
        for rest in range(count, len(line)):
            line[rest, 0], line[rest, 1] = line[count - 1, 0], line[count - 1, 1]
        most = max(most, count)
    return most
