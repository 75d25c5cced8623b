"""The lanes of the built-in scenes, from a run's stored map, options and graph."""

import math
from collections import defaultdict
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from closecall.envs.arrays import Floats
from closecall.envs.lane_graph.graph import KEEP, Graph
from closecall.envs.scene import Map
from closecall.evaluation.export.opendrive import Lane, Link, Network, Piece, Road
from closecall.evaluation.store import Run

_JUNCTION = 100  # an id that no road has
_ARMS = ("south", "east", "north", "west")
_FILLET = 5.0  # m either side of the merge point, over which the ramp bends into the highway


def network_of(run: Run, reach: float) -> Network | None:
    """Return a run's roads, or None if its scene is not a built-in one.

    `reach` is the greatest x that an open-ended road must cover.
    """
    match run.summary["scene"]:
        case "crossing" | "right-turn":
            return _intersection(run.map, run.summary["options"]["lane_width"])
        case "straight-road" | "convoy":
            return _straight(run.map)
        case "merge":
            return _merge(run.map, reach)
        case "lane-graph":
            width = np.median([math.dist(patch[0], patch[-1]) for patch in run.map.roads])
            return _graph(Graph.load(run.path / "graph.safetensors"), round(float(width), 1))
    return None


def _intersection(road_map: Map, width: float) -> Network:
    """Four arms that point inward, and a connecting road for each way from one to another."""
    (half, mouth), (_, end) = np.abs(road_map.roads[0][:2]).tolist()
    lanes = dict.fromkeys((1, -1), Lane(width, mark="solid"))
    if half > width:
        lanes |= dict.fromkeys((2, -2), Lane(half - width, "shoulder"))
    arms: list[Road] = []
    ways: list[Road] = []
    for arm, name in enumerate(_ARMS):
        heading = (arm + 1) % 4 * math.pi / 2
        x, y = -round(math.cos(heading)), -round(math.sin(heading))
        line = Piece(x * end, y * end, heading, end - mouth)
        arms.append(Road(arm, name, [line], lanes, centre_mark="broken", successor=Link(_JUNCTION)))
        for turn in (-1, 0, 1):  # right, straight on, left
            to, length = (arm + 2 + turn) % 4, mouth * (math.pi / 2 if turn else 2)
            way = Road(
                len(_ARMS) + len(ways),
                f"{name} to {_ARMS[to]}",
                [Piece(x * mouth, y * mouth, heading, length, turn / mouth)],
                {1: Lane(width, predecessor=1, successor=-1)},
                predecessor=Link(arm, "end"),
                successor=Link(to, "end"),
                junction=_JUNCTION,
            )
            ways.append(way)
    return Network(arms + ways, "LHT", road_map.walls)


def _one_way(width: float, count: int) -> dict[int, Lane]:
    return {-n: Lane(width, mark="broken" if n < count else "solid") for n in range(1, count + 1)}


def _straight(road_map: Map) -> Network:
    """One road along its left edge, with a verge on each side as far as the barriers."""
    (back, right), (end, left) = road_map.roads[0].min(axis=0), road_map.roads[0].max(axis=0)
    count = len(road_map.markings) + 1
    verges = dict.fromkeys((1, -count - 1), Lane(road_map.bounds[1][1] - left, "shoulder"))
    lanes = _one_way((left - right) / count, count) | verges
    road = Road(0, "road", [Piece(back, left, 0.0, end - back)], lanes, centre_mark="solid")
    return Network([road], walls=road_map.walls)


def _merge(road_map: Map, reach: float) -> Network:
    """A highway and a ramp, whose junction begins where their lanes first touch."""
    highway, ramp = road_map.roads
    (back, right), (ahead, left) = highway.min(axis=0), highway.max(axis=0)
    width, length = (left - right) / 2, math.dist(ramp[0], ramp[1])
    cos, sin = (ramp[0] - ramp[1]) / length
    angle, touch = math.atan2(sin, cos), width / 2 * (1 + cos) / sin  # metres before M

    def along(start: float, end: float) -> list[Piece]:
        return [Piece(start, left, 0.0, end - start)]

    def up_ramp(start: float, end: float) -> Piece:
        return Piece(start * cos, start * sin, angle, end - start)

    radius = _FILLET / math.tan(angle / 2)
    bend = Piece(-_FILLET * cos, -_FILLET * sin, angle, radius * angle, -1 / radius)
    highway_part = partial(Road, name="highway", lanes=_one_way(width, 2), centre_mark="solid")
    ramp_part = partial(Road, name="ramp", offset=width / 2)
    connecting: dict[str, Any] = {"successor": Link(2, "start"), "junction": _JUNCTION}
    through = {-n: Lane(width, "driving", mark, -n, -n) for n, mark in ((1, "broken"), (2, "none"))}
    roads = [
        highway_part(0, pieces=along(back, -touch), successor=Link(_JUNCTION)),
        ramp_part(
            1,
            pieces=[up_ramp(-length, -touch)],
            lanes=_one_way(width, 1),
            centre_mark="solid",
            successor=Link(_JUNCTION),
        ),
        highway_part(2, pieces=along(_FILLET, max(ahead, reach)), predecessor=Link(_JUNCTION)),
        highway_part(
            3,
            pieces=along(-touch, _FILLET),
            lanes=through,
            predecessor=Link(0, "end"),
            **connecting,
        ),
        ramp_part(
            4,
            pieces=[up_ramp(-touch, -_FILLET), bend],
            lanes={-1: Lane(width, mark="solid", predecessor=-1, successor=-2)},
            predecessor=Link(1, "end"),
            **connecting,
        ),
    ]
    return Network(roads)


def _graph(graph: Graph, width: float) -> Network:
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
