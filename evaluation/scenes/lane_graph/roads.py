"""A lane graph as roads, for export."""

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np
from numpy.polynomial.polynomial import polyval

from closecall.envs.jit.arrays import Floats
from closecall.envs.scenes.lane_graph.graph import KEEP, Graph
from closecall.evaluation.export.opendrive import (
    Lane,
    Link,
    Network,
    Piece,
    Road,
)


def graph_network(graph: Graph, width: float) -> Network:
    """A road of one lane along each chain of edges, and a direct junction where chains meet."""
    heads: dict[int, list[int]] = defaultdict(list)
    tails: dict[int, list[int]] = defaultdict(list)
    edges = [(a, b) for a, b in graph.edges[graph.sides == KEEP].tolist() if a != b]
    for tail, head in edges:
        heads[tail].append(head)
        tails[head].append(tail)
    ends = {
        node for edge in edges for node in edge if not len(heads[node]) == len(tails[node]) == 1
    }

    def link(node: int) -> Link | None:
        return Link(len(edges) + node) if heads[node] and tails[node] else None

    roads: list[Road] = []
    passed: set[int] = set()
    # Chains from an end come first. What they leave is rings, which may begin anywhere.
    for first, node in sorted(edges, key=lambda edge: edge[0] not in ends):
        if first in passed:
            continue
        chain = [first, node]
        while node not in ends and node != first:
            passed.add(node)
            (node,) = heads[node]
            chain.append(node)
        pieces = [_curve(graph, tail, head) for tail, head in pairwise(chain)]
        name, lanes = f"node {first} to node {node}", {-1: Lane(width)}
        roads.append(
            Road(len(roads), name, pieces, lanes, width / 2, "none", link(first), link(node))
        )
    return Network(roads)


def _curve(graph: Graph, tail: int, head: int) -> Piece:
    """Return the cubic from one node to the next that has the heading of each."""
    (x, y), heading = graph.nodes[tail], graph.headings[tail]
    cos, sin, turn = math.cos(heading), math.sin(heading), graph.headings[head] - heading
    end: Floats = np.array([(cos, sin), (-sin, cos)]) @ (graph.nodes[head] - (x, y))
    out, into = np.hypot(*end) * np.array([(1.0, 0.0), (math.cos(turn), math.sin(turn))])
    cubic = np.array([(0.0, 0.0), out, 3 * end - 2 * out - into, out + into - 2 * end])
    length = np.hypot(*np.diff(polyval(np.linspace(0, 1, 257), cubic))).sum()
    return Piece(x, y, heading, length, cubic=cubic)
