"""A lane graph as roads, for export."""

import cmath
import math
from collections import defaultdict
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from closecall.envs.jit.arrays import Floats
from closecall.envs.scenes.lane_graph.graph import KEEP, Graph
from closecall.evaluation.export.opendrive import (
    Connection,
    Lane,
    Link,
    Network,
    Piece,
    Road,
)

_Pose = tuple[float, float, float]  # x, y and heading


def graph_network(graph: Graph, width: float) -> Network:
    """A road of one lane along each chain of edges, and a junction where chains meet."""
    heads: dict[int, list[int]] = defaultdict(list)
    tails: dict[int, list[int]] = defaultdict(list)
    edges = [(a, b) for a, b in graph.edges[graph.sides == KEEP].tolist() if a != b]
    for tail, head in edges:
        heads[tail].append(head)
        tails[head].append(tail)
    ends = {
        node for edge in edges for node in edge if not len(heads[node]) == len(tails[node]) == 1
    }

    chains: list[list[int]] = []
    passed: set[int] = set()
    # Chains from an end come first. What they leave is rings, which may begin anywhere.
    for first, node in sorted(edges, key=lambda edge: edge[0] not in ends):
        if first in passed:
            continue
        chains.append([first, node])
        while node not in ends and node != first:
            passed.add(node)
            (node,) = heads[node]
            chains[-1].append(node)

    def link(node: int) -> Link | None:
        return Link(junction_ids + node) if heads[node] and tails[node] else None

    junction_ids = len(edges) + sum(len(heads[node]) * len(tails[node]) for node in ends)
    road_of = partial(Road, offset=width / 2)
    roads: list[Road] = []
    ways: list[Road] = []
    direct: list[Connection] = []
    for number, chain in enumerate(chains):
        first, last = chain[0], chain[-1]
        poses = [(*graph.nodes[node], graph.headings[node]) for node in chain]
        before = [other for other, nodes in enumerate(chains) if nodes[-1] == first]
        if min(len(before), len(heads[first])) > 1:
            # A direct junction may have several roads on one side only. So this one takes the
            # first part of each road out, as a connecting road for each road in.
            split = _part_way(_curve(*poses[:2]))
            lanes = {-1: Lane(width, predecessor=-1, successor=-1)}
            for other in before:
                way = road_of(
                    len(chains) + len(ways), f"node {first}", [_curve(poses[0], split)], lanes
                )
                way = replace(way, predecessor=Link(other, "end"), successor=Link(number, "start"))
                ways.append(replace(way, junction=junction_ids + first))
            poses[0] = split
        else:
            direct += [
                Connection(junction_ids + first, other, number, "start", ((-1, -1),))
                for other in before
            ]
        pieces = [_curve(*pair) for pair in pairwise(poses)]
        road = road_of(number, f"node {first} to node {last}", pieces, {-1: Lane(width)})
        roads.append(replace(road, predecessor=link(first), successor=link(last)))
    return Network(roads + ways, direct=tuple(direct))


def _part_way(piece: Piece) -> _Pose:
    """Return the pose a third of the way along a cubic."""
    assert piece.cubic is not None
    point, slope = (
        complex(polyval(1 / 3, terms @ (1, 1j))) for terms in (piece.cubic, polyder(piece.cubic))
    )
    point = complex(piece.x, piece.y) + point * cmath.rect(1.0, piece.heading)
    return point.real, point.imag, piece.heading + cmath.phase(slope)


def _curve(tail: _Pose, head: _Pose) -> Piece:
    """Return the cubic from one pose to the next that has the heading of each."""
    x, y, heading = tail
    cos, sin, turn = math.cos(heading), math.sin(heading), head[2] - heading
    end: Floats = np.array([(cos, sin), (-sin, cos)]) @ (head[0] - x, head[1] - y)
    out, into = np.hypot(*end) * np.array([(1.0, 0.0), (math.cos(turn), math.sin(turn))])
    cubic = np.array([(0.0, 0.0), out, 3 * end - 2 * out - into, out + into - 2 * end])
    length = np.hypot(*np.diff(polyval(np.linspace(0, 1, 257), cubic))).sum()
    return Piece(x, y, heading, length, cubic=cubic)
