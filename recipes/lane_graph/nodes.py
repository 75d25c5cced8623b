"""Find a graph's nodes in tracks (Algorithm 1), and snap tracks to them."""

import math

import numpy as np
from scipy.spatial import KDTree

from closecall.envs.jit.arrays import Floats, Ints, Mask
from closecall.envs.jit.kernels import kernel
from closecall.envs.physics.geometry import into_frame

TURN = 3.2  # m that a radian of heading counts as, at R = 2.5 m: crossing streams get a node each
SIDEWAYS = 1.6  # m; a step further aside than this, between like headings, changes lane
CHANGE_COST = 8.0  # m²; what a lane change must save in squared distances to be believed
_CANDIDATES, _ROUNDS = 5, 8


def embed(positions: Floats, headings: Floats, radius: float) -> Floats:
    """Return points in which distance counts both place and direction."""
    weight = TURN * radius / 2.5
    return np.column_stack([positions, weight * np.cos(headings), weight * np.sin(headings)])


@kernel
def thin(tracks: Ints, positions: Floats, spacing: float) -> Mask:
    """Keep a track's first row, and then one in each `spacing` metres, so queues weigh no more."""
    kept, last = np.zeros(len(tracks), np.bool_), 0
    for row in range(len(tracks)):
        apart = math.hypot(
            positions[row, 0] - positions[last, 0], positions[row, 1] - positions[last, 1]
        )
        if row == 0 or tracks[row] != tracks[last] or apart >= spacing:
            kept[row], last = True, row
    return kept


@kernel
def seed(points: Floats, radius: float) -> Ints:
    """Return the rows that are further than `radius` from all such rows before them.

    A grid of cells as wide as the radius holds the seeds, so a row is compared with few.
    """
    heads, before = {(0, 0): -1}, np.full(len(points), -2)  # a linked list a cell
    for row in range(len(points)):
        i, j = math.floor(points[row, 0] / radius), math.floor(points[row, 1] / radius)
        alone = True
        for cell in range(9):
            key = i + cell // 3 - 1, j + cell % 3 - 1
            other = heads[key] if key in heads else -1  # noqa: SIM401
            while alone and other >= 0:
                square = 0.0
                for axis in range(points.shape[1]):
                    square += (points[row, axis] - points[other, axis]) ** 2
                alone, other = square > radius**2, before[other]
        if alone:
            before[row] = heads[i, j] if (i, j) in heads else -1  # noqa: SIM401
            heads[i, j] = row
    return np.flatnonzero(before > -2)


def find_nodes(points: Floats, lanes: Ints, radius: float) -> tuple[Floats, Ints]:
    """Return the nodes, embedded, and their lanes: seeds, evened out by k-means in each lane.

    Lloyd's steps use a k-d tree, since libraries' k-means compares every row with every centre.
    """
    seeds = seed(points, radius)
    centres, own_lanes = points[seeds], lanes[seeds]
    for lane in np.unique(own_lanes):
        members, own = points[lanes == lane], centres[own_lanes == lane]
        for _ in range(_ROUNDS):
            _, nearest = KDTree(own).query(members, distance_upper_bound=2 * radius, workers=-1)
            sizes = np.bincount(nearest, minlength=len(own) + 1)[:-1, None]
            sums = np.transpose(
                [np.bincount(nearest, axis, len(own) + 1)[:-1] for axis in members.T]
            )
            own = np.where(sizes > 0, sums / np.maximum(sizes, 1), own)
        centres[own_lanes == lane] = own
    return centres, own_lanes


@kernel
def step_between(nodes: Floats, headings: Floats, one: int, two: int) -> tuple[float, int]:
    """Return how far forward a step between nodes goes, and the side to which it changes lane.

    In a turn the step lies along the mean of the two headings. In a lane change it does not.
    """
    cos, sin = (
        math.cos(headings[one]) + math.cos(headings[two]),
        math.sin(headings[one]) + math.sin(headings[two]),
    )
    norm = max(math.hypot(cos, sin), 1e-9)
    dx, dy = nodes[two, 0] - nodes[one, 0], nodes[two, 1] - nodes[one, 1]
    forward, aside = into_frame(dx, dy, cos / norm, sin / norm)
    if norm < 1.6:  # the headings are over 74° apart
        return -1.0, 0
    return forward, int(math.copysign(1, aside)) if abs(aside) > SIDEWAYS else 0


def snap(tracks: Ints, points: Floats, nodes: Floats, headings: Floats, radius: float) -> Ints:
    """Return a node for each row, or -1 off the graph.

    The nearest node would meander between lanes. This is the likeliest sequence, by Viterbi.
    """
    tree, count = KDTree(embed(nodes, headings, radius)), min(_CANDIDATES, len(nodes))
    apart, candidates = tree.query(points, np.arange(1, count + 1), workers=-1)
    chosen = _viterbi(tracks, candidates, apart**2, nodes, headings)
    return np.where(apart[:, 0] < 1.2 * radius, chosen, -1).astype(np.int64)


@kernel
def _viterbi(
    tracks: Ints, candidates: Ints, costs: Floats, nodes: Floats, headings: Floats
) -> Ints:
    rows, count = candidates.shape
    came_from = np.zeros((rows, count), np.int8)
    for row in range(1, rows):
        for now in range(count if tracks[row] == tracks[row - 1] else 0):
            least = math.inf
            for then in range(count):
                one, two, cost = (
                    candidates[row - 1, then],
                    candidates[row, now],
                    costs[row - 1, then],
                )
                if one != two:
                    forward, side = step_between(nodes, headings, one, two)
                    cost += CHANGE_COST * (abs(side) + 10 * (forward <= abs(side) * SIDEWAYS))
                if cost < least:
                    least, came_from[row, now] = cost, then
            costs[row, now] += least
    chosen, place = np.empty(rows, np.int64), 0
    for row in range(rows - 1, -1, -1):
        if row == rows - 1 or tracks[row] != tracks[row + 1]:
            place = int(costs[row].argmin())
        chosen[row], place = candidates[row, place], came_from[row, place]
    return chosen
