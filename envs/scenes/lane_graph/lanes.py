"""A lane graph as a road map: lanes along its chains of lane-keeping edges."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from closecall.envs.jit.arrays import Floats, Ints
from closecall.envs.maps.road_map import Lane, Neighbour, RoadMap, Side
from closecall.envs.physics.geometry import corners
from closecall.envs.scenes.lane_graph.graph import KEEP, LEFT, RIGHT, Graph

LANE_WIDTH = 3.4  # m
_RUN_OUT = 4.0  # m of lane beyond a first or last node, on which a body still lies
_BESIDE = 2.0, 4.8  # m between the centre lines of neighbours
_PARALLEL = 0.95  # the cosine of the angle between them
_LEAST_EDGES = 3  # that a lane keeps when it is cut to match its neighbour
_BEND = 0.2  # the sine of the angle between an edge and a node, from which it needs an apron
_APRON = 9.0, 5.5  # m long and wide

Chain = list[int]


def road_map_of(graph: Graph, speed_limit: float, name: str) -> RoadMap:
    """Return the lanes. The rules of the road decide who yields, since tracks do not say."""
    edges = _lane_edges(graph)
    beside = {side: _beside(graph, side, 1.0) for side in (LEFT, RIGHT)}
    oncoming = {side: _beside(graph, side, -1.0) for side in (LEFT, RIGHT)}
    widths = _widths(graph, [*beside.values(), *oncoming.values()])
    chains = list(_chains(edges, set()))
    chains = list(_chains(edges, _cuts(chains, beside)))
    starting: dict[int, list[int]] = defaultdict(list)
    for index, chain in enumerate(chains):
        starting[chain[0]].append(index)
    owner = {node: index for index, chain in enumerate(chains) for node in chain[:-1]}
    entered = {chain[-1] for chain in chains}

    def neighbour(index: int, side: int) -> Neighbour | None:
        for nodes, same_direction in ((beside[side], True), (oncoming[side], False)):
            found = Counter(owner.get(node) for node in nodes[chains[index][:-1]].tolist())
            ((lane, count),) = found.most_common(1)
            if lane not in (None, index) and 2 * count > found.total():
                return Neighbour(int(lane or 0), same_direction, same_direction)
        return None

    lanes = [
        Lane.from_centre(
            _centre(graph, chain, chain[0] not in entered, chain[-1] not in starting),
            widths[[chain[0], *chain, chain[-1]]],
            successors=tuple(starting.get(chain[-1], ())),
            speed_limit=speed_limit,
            left_neighbour=neighbour(index, LEFT),
            right_neighbour=neighbour(index, RIGHT),
            junction=bool(graph.at_junction[chain].all()),
            id=f"node {chain[0]} to node {chain[-1]}",
        )
        for index, chain in enumerate(chains)
    ]
    return RoadMap(tuple(lanes), drives_on=_side_of_the_road(graph), name=name)


def _lane_edges(graph: Graph) -> list[tuple[int, int]]:
    """Return the lane-keeping edges, and each change that is the only way on or the only way in."""
    tails, heads = graph.edges.T
    keeps = graph.sides == KEEP
    only_way = ~np.isin(tails, tails[keeps]) | ~np.isin(heads, heads[keeps])
    apart = (graph.nodes[tails] != graph.nodes[heads]).any(axis=1)
    return [(tail, head) for tail, head in graph.edges[(keeps | only_way) & apart].tolist()]


def _chains(edges: list[tuple[int, int]], cuts: set[int]) -> Iterator[Chain]:
    """Yield the runs of nodes between forks, merges, dead ends and `cuts`."""
    heads: dict[int, list[int]] = defaultdict(list)
    for tail, head in edges:
        heads[tail].append(head)
    ways_in = Counter(head for _, head in edges)
    ends = cuts | {n for edge in edges for n in edge if not len(heads[n]) == ways_in[n] == 1}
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
        yield chain


def _beside(graph: Graph, side: int, direction: float) -> Ints:
    """Return for each node the one abreast of it in the next lane to one side, or -1."""
    units = np.column_stack([np.cos(graph.headings), np.sin(graph.headings)])
    _, near = KDTree(graph.nodes).query(graph.nodes, list(range(1, min(len(units), 16) + 1)))
    dx, dy = np.moveaxis(graph.nodes[near] - graph.nodes[:, None], 2, 0)
    cos, sin = units.T[:, :, None]
    along, across = np.abs(dx * cos + dy * sin), side * (dy * cos - dx * sin)
    fits = direction * (units[near] * units[:, None]).sum(axis=2) > _PARALLEL
    fits &= (_BESIDE[0] < across) & (across < _BESIDE[1]) & (along < graph.radius)
    best = np.where(fits, along, np.inf).argmin(axis=1)
    return np.where(fits.any(axis=1), near[np.arange(len(near)), best], -1)


def _widths(graph: Graph, neighbours: list[Ints]) -> Floats:
    """Return the lane's width at each node: narrower where the next lane is near."""
    widths = np.full(len(graph.nodes), LANE_WIDTH)
    for nodes in neighbours:
        dx, dy = (graph.nodes[nodes] - graph.nodes).T
        apart = np.abs(dy * np.cos(graph.headings) - dx * np.sin(graph.headings))
        widths = np.where(nodes >= 0, np.minimum(widths, apart), widths)
    return widths


def _cuts(chains: list[Chain], beside: dict[int, Ints]) -> set[int]:
    """Return nodes abreast of the chains' ends, so that neighbours begin and end together."""
    places = {node: (chain, at) for chain in chains for at, node in enumerate(chain)}
    ends = {node for chain in chains for node in (chain[0], chain[-1])}
    cuts = set(ends)
    for end in sorted(ends):
        for nodes in beside.values():
            node = int(nodes[end])
            while node in places:
                chain, at = places[node]
                if cuts.intersection(chain[max(at - _LEAST_EDGES + 1, 0) : at + _LEAST_EDGES]):
                    break
                cuts.add(node)
                node = int(nodes[node])
    return cuts


def _centre(graph: Graph, chain: Chain, run_in: bool, run_out: bool) -> Floats:
    headings = graph.headings[[chain[0], chain[-1]]]
    first, last = _RUN_OUT * np.column_stack([np.cos(headings), np.sin(headings)])
    line = graph.nodes[chain]
    return np.vstack([line[0] - first * run_in, line, line[-1] + last * run_out])


def _side_of_the_road(graph: Graph) -> Side:
    """Tell on which side traffic keeps, from the side on which the nearest oncoming node lies."""
    units = np.column_stack([np.cos(graph.headings), np.sin(graph.headings)])
    votes = 0.0
    for node in range(0, len(units), 1 + len(units) // 200):
        apart = (graph.nodes - graph.nodes[node])[units @ units[node] < -_PARALLEL]
        if len(apart):
            dx, dy = apart[np.hypot(*apart.T).argmin()]
            votes += graph.visits[node] * np.sign(dy * units[node, 0] - dx * units[node, 1])
    return "left" if votes < 0 else "right"


def aprons(graph: Graph) -> list[Floats]:
    """Return outlines of the paving that bodies sweep where an edge bends or changes lane."""
    tails, heads = graph.edges.T
    steps = graph.nodes[heads] - graph.nodes[tails]
    directions = np.arctan2(steps[:, 1], steps[:, 0])
    bends = np.abs(np.sin(directions - graph.headings[[tails, heads]])).max(axis=0)
    middles = np.column_stack([graph.nodes[tails] + steps / 2, graph.headings[tails]])
    return [corners(x, y, heading, *_APRON).round(2) for x, y, heading in middles[bends > _BEND]]
