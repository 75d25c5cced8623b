"""The probabilistic lane graph of Maci, Howard and Kunze, and the paths through it."""

import functools
import heapq
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from closecall.envs.errors import InputError, check_integer
from closecall.envs.jit.arrays import Floats, Ints, Mask, Singles
from closecall.envs.tensor_files import pack, unpack

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent / "lankershim.safetensors"
KEEP, LEFT, RIGHT = 0, 1, -1
# The columns of a recorded start, for each vehicle. The node of an absent one is -1.
NODE, PAST_NODE, SPEED, ACCELERATION, LENGTH, WIDTH, EXIT = range(START_COLUMNS := 7)
_JUNCTION_REACH = 10.0  # m


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes where vehicles drove, and how often they went from one to the next.

    Attributes:
        nodes: Positions, (N, 2), in metres.
        headings: The direction of travel at each node.
        visits: How many tracks passed each node.
        speeds: Quantiles of their speeds there, (N, 5), from the least to the greatest.
        exits: The exit to which each node belongs, or -1.
        edges: From and to, (E, 2), sorted.
        sides: For each edge 0 if it keeps its lane, 1 if it changes left, and -1 if right.
        counts: How many tracks took each edge.
        exit_counts: The same for the tracks that left by each exit, (exits, E).
        radius: R, the least spacing of the seeds of the nodes.
        starts: Recorded high-risk states, (starts, vehicles, 7). There may be none.
        policy: The tensors of the human policy.
        card: The command that learnt it, its scores and its credit.
    """

    nodes: Floats
    headings: Floats
    visits: Floats
    speeds: Floats
    exits: Ints
    edges: Ints
    sides: Ints
    counts: Floats
    exit_counts: Floats
    radius: float
    starts: Floats = field(default_factory=lambda: np.empty((0, 1, START_COLUMNS)))
    policy: dict[str, Singles] = field(default_factory=dict)
    card: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        n, e, x = len(self.nodes), len(self.edges), len(self.exit_counts)
        shapes = {"nodes": (n, 2), "headings": (n,), "visits": (n,), "speeds": (n, 5)}
        shapes |= {"exits": (n,), "edges": (e, 2), "sides": (e,), "counts": (e,)}
        shapes |= {"exit_counts": (x, e), "starts": (*self.starts.shape[:2], START_COLUMNS)}
        for name, shape in shapes.items():
            if getattr(self, name).shape != shape or not np.isfinite(getattr(self, name)).all():
                raise InputError(f"the graph's {name} are not finite numbers of shape {shape}")
        # Kernels check no bounds.
        ranges = ((self.edges, 0, n), (self.exits, -1, x), (self.starts[..., NODE], -1, n))
        for values, low, end in (*ranges, (self.starts[..., EXIT], -1, x)):
            if ((values < low) | (values >= end)).any():
                raise InputError("the graph names a node or an exit that it does not have")
        if not e or (np.diff(self.edges[:, 0]) < 0).any() or len(set(self.exits) - {-1}) != x:
            raise InputError("the graph needs sorted edges, and a node for each exit")

    def to_bytes(self) -> bytes:
        """Return the content of a safetensors file."""
        tensors = {f.name: getattr(self, f.name) for f in fields(self)[:-2]}
        tensors |= {f"policy.{name}": tensor for name, tensor in self.policy.items()}
        return pack(tensors, FORMAT_VERSION, self.card)

    @classmethod
    def load(cls, path: Path | str = SHIPPED) -> Self:
        """Read a `graph.safetensors`. The default is the shipped graph of Lankershim Boulevard."""
        with unpack(Path(path), "a graph", FORMAT_VERSION) as (tensors, card):
            arrays = {f.name: tensors[f.name] for f in fields(cls)[:-2]}
            policy = {k.split(".")[1]: v for k, v in tensors.items() if k.startswith("policy.")}
            return cls(**arrays | {"radius": arrays["radius"].item()}, policy=policy, card=card)

    @cached_property
    def first_edges(self) -> Ints:
        """The edges from node n are those from `first_edges[n]` up to `first_edges[n + 1]`."""
        return np.searchsorted(self.edges[:, 0], np.arange(len(self.nodes) + 1))

    @cached_property
    def distances(self) -> Floats:
        """Metres along the graph from each node to each exit, (exits, N)."""
        tails, heads = self.edges.T
        lengths = np.linalg.norm(self.nodes[heads] - self.nodes[tails], axis=1) + 1e-6
        backward = csr_array((lengths, (heads, tails)), (len(self.nodes),) * 2)
        members = (np.flatnonzero(self.exits == x) for x in range(len(self.exit_counts)))
        return np.array([dijkstra(backward, indices=own, min_only=True) for own in members])

    @cached_property
    def exit_centres(self) -> Floats:
        return np.array([self.nodes[self.exits == x].mean(0) for x in range(len(self.exit_counts))])

    def _nearest_exits(self, exit_: int) -> Ints:
        """The paper's C_i: every exit, from this one outward."""
        apart = np.linalg.norm(self.exit_centres - self.exit_centres[exit_], axis=1)
        return np.argsort(apart, kind="stable")

    @cached_property
    def targets(self) -> Ints:
        """For each exit and node, the nearest exit to it that can be reached from there."""
        orders = [self._nearest_exits(x) for x in range(len(self.exit_counts))]
        return np.array([own[np.isfinite(self.distances[own]).argmax(axis=0)] for own in orders])

    @cached_property
    def chances(self) -> Floats:
        """p(next node | node, exit) of each edge, (exits, E), with Algorithm 2's fallback.

        Only edges that lead nearer to the exit count, which is why every path ends.
        """
        tails, heads = self.edges.T
        direct = np.zeros_like(self.exit_counts)
        for exit_, left in enumerate(self.distances):
            nearer = left[heads] < left[tails]
            for counts in (*self.exit_counts[self._nearest_exits(exit_)], self.counts):
                unknown = np.bincount(tails, direct[exit_], len(self.nodes))[tails] == 0
                totals = np.bincount(tails, counts * nearer, len(self.nodes))[tails]
                direct[exit_] += unknown * counts * nearer / np.maximum(totals, 1e-9)
        return np.asarray(direct[self.targets[:, tails], np.arange(len(tails))])

    @cached_property
    def at_junction(self) -> Mask:
        """The nodes within 10 m of a place where two streams cross."""
        tree = KDTree(self.nodes)
        pairs = tree.query_pairs(self.radius, output_type="ndarray")
        crossing = pairs[np.abs(np.sin(np.diff(self.headings[pairs])[:, 0])) > 0.5].ravel()
        if not len(crossing):
            return np.zeros(len(self.nodes), bool)
        return np.asarray(KDTree(self.nodes[crossing]).query(self.nodes)[0] < _JUNCTION_REACH)

    def successors(self, node: int, exit_: int) -> dict[int, float]:
        """Return p(next node | node, exit). It is empty where the path ends."""
        check_integer("node", node, 0, len(self.nodes) - 1)
        check_integer("exit", exit_, 0, len(self.exit_counts) - 1)
        own = slice(*self.first_edges[node : node + 2])
        pairs = zip(self.edges[own, 1].tolist(), self.chances[exit_, own].tolist(), strict=True)
        return {head: chance for head, chance in pairs if chance}

    def plan(self, node: int, exit_: int, random: np.random.Generator) -> list[int]:
        """Return a random path to an exit, or to the nearest that can be reached: Algorithm 2."""
        path = [node]
        while choices := self.successors(path[-1], exit_):
            path.append(int(random.choice(list(choices), p=list(choices.values()))))
        return path

    def likelihood(self, path: Sequence[int], exit_: int) -> float:
        """Return the chance that `plan` begins with this path."""
        return float(np.prod([self.successors(a, exit_).get(b, 0.0) for a, b in pairwise(path)]))

    def likely_paths(self, node: int, exit_: int, count: int = 10) -> list[tuple[float, list[int]]]:
        """Return the likeliest paths, with their chances: the branches of a tree, best first."""
        check_integer("count", count, 1, 10_000)
        found: list[tuple[float, list[int]]] = []
        taken = np.zeros(len(self.nodes), int)
        frontier = [(-1.0, [node])]
        while frontier and len(found) < count:
            minus_chance, path = heapq.heappop(frontier)
            choices = self.successors(path[-1], exit_)
            taken[path[-1]] += 1
            if not choices:
                found.append((-minus_chance, path))
            elif taken[path[-1]] <= count:  # a later arrival cannot be among the best
                for head, chance in choices.items():
                    heapq.heappush(frontier, (minus_chance * chance, [*path, head]))
        return found


@functools.cache
def shipped_graph() -> Graph:
    return Graph.load()
