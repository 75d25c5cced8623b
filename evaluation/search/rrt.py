"""The rapidly-exploring random tree of Tuncali and Fainekos, section 2."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from closecall.envs.core.actions import check_numbers
from closecall.envs.core.cases import Cases
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.waypoints import WaypointScene
from closecall.envs.errors import InputError, check_integer, check_number
from closecall.envs.jit.arrays import Floats, Ints, Records
from closecall.envs.jit.rng import stream
from closecall.evaluation.execution.progress import Advance
from closecall.evaluation.metrics.collision_cost import collision_cost
from closecall.evaluation.search.novelty import NoveltyTest
from closecall.evaluation.search.tree import Node, Tree

_PATIENCE = 10_000  # samples in a row for which no node is chosen, before a search gives up


def sample_uniformly(scene: WaypointScene, random: np.random.Generator) -> Floats:
    """Return a waypoint (x, y, heading, speed) for each steered agent."""
    low, high = scene.waypoint_space
    return random.uniform(low, high, (scene.steered, 4))


def nearest_behind(positions: Floats, waypoints: Floats, count: int) -> Ints:
    """Return the nearest nodes, of (nodes, agents, 2), whose agents are behind their waypoints."""
    dx, dy = np.moveaxis(waypoints[:, :2] - positions, 2, 0)
    ahead = dx * np.cos(waypoints[:, 2]) + dy * np.sin(waypoints[:, 2])
    behind = np.flatnonzero((ahead > 0).all(axis=1))
    return behind[np.argsort(np.hypot(dx, dy).sum(axis=1)[behind], kind="stable")[:count]]


class TransitionTest:
    """Algorithm 1: takes a costlier state by chance, and warms up when it refuses too many."""

    def __init__(self, scale: float, alpha: float, max_fails: int) -> None:
        self._scale, self._alpha, self._max_fails = scale, alpha, max_fails
        self.temperature, self._fails = 1.0, 0

    def __call__(self, previous: float, cost: float, draw: float) -> bool:
        if cost < previous:
            return True
        if draw < math.exp((previous - cost) / (self._scale * self.temperature)):
            self.temperature, self._fails = max(self.temperature / self._alpha, 1e-9), 0
            return True
        if self._fails > self._max_fails:
            self.temperature, self._fails = self.temperature * self._alpha, 0
        else:
            self._fails += 1
        return False


@dataclass(frozen=True, kw_only=True)
class Rrt:
    """The settings of the method `rrt`. Pass one to `run_search` to change any.

    Attributes:
        sampler: Given the scene and a generator, returns a waypoint for each steered agent.
        choose: Given the open nodes' agent positions, those waypoints and `candidates`, returns
            the numbers of the nodes to simulate from.
        cost: Maps records with `ttc`, `surface`, `speed` and `gap` to costs.
        candidates: The paper's n.
        roots: Random starts from which the tree grows.
        scale: K of the transition test.
        alpha: The factor by which its temperature changes.
        max_fails: Refusals in a row after which it warms up.
        neighbours: m of the novelty.
        max_rejections: Rejections in a row after which a state passes as novel.
        stop_cost: Stop once a cost is this low.
        stop_nodes: Stop once the tree is this large.
        stop_seconds: Stop after this much wall-clock time, which makes results vary.
    """

    sampler: Callable[[WaypointScene, np.random.Generator], Floats] = sample_uniformly
    choose: Callable[[Floats, Floats, int], Ints] = nearest_behind
    cost: Callable[[Records], Floats] = collision_cost
    candidates: int = 5
    roots: int = 10
    scale: float = 1_000.0
    alpha: float = 1.2
    max_fails: int = 1
    neighbours: int = 5
    max_rejections: int = 1
    stop_cost: float | None = None
    stop_nodes: int | None = None
    stop_seconds: float | None = None

    def __post_init__(self) -> None:
        for name in ("sampler", "choose", "cost"):
            if not callable(getattr(self, name)):
                raise InputError(f"{name} must be a function, got {getattr(self, name)!r}")
        for name in ("candidates", "roots", "neighbours"):
            check_integer(name, getattr(self, name), 1, 10_000)
        for name in ("max_fails", "max_rejections"):
            check_integer(name, getattr(self, name), 0, 10**9)
        check_number("scale", self.scale, 1e-9, 1e12)
        check_number("alpha", self.alpha, 1, 1e3)
        for name in ("stop_cost", "stop_nodes", "stop_seconds"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), -1e12, 1e12)

    def search(self, simulator: Simulator, budget: float, seed: int, advance: Advance) -> Tree:
        """Grow a tree within `budget` simulated seconds."""
        tree = Tree(simulator)
        scene, began = tree.scene, time.monotonic()
        random = np.random.default_rng(stream(seed, "rrt", np.arange(1)))
        transition = TransitionTest(self.scale, self.alpha, self.max_fails)
        novel = NoveltyTest(self.neighbours, self.max_rejections)
        frontier, best, idle = _Frontier(tree), math.inf, 0
        for root in tree.plant(Cases.grid(scene, 1, np.arange(self.roots), seed, "rrt")):
            frontier.keep(root)

        while (
            tree.spent + self.candidates * scene.leg_steps * scene.dt <= budget + 1e-9
            and idle < _PATIENCE
            and not self.should_stop(best, len(tree.nodes), time.monotonic() - began)
        ):
            waypoints = self.sampler(scene, random)
            unit = _in_unit_cube(scene, waypoints)
            chosen = self.choose(frontier.positions, waypoints, self.candidates)
            parents = [frontier.nodes[n] for n in chosen[: self.candidates]]
            idle = 0 if parents else idle + 1
            if not parents:
                continue
            before = int(tree.spent)
            children = tree.branch(parents, np.tile(unit[:, None], (len(parents), 1, 1, 1)))
            advance(int(tree.spent) - before)

            costs = self.costs(np.concatenate([child.stretch for child in children]))
            totals = self.costs(np.concatenate([child.approach for child in children]))
            # A branch that ends in the others' crash cannot grow, however low its cost.
            closed = np.array([not tree.is_open(child) for child in children])
            pick = int(np.lexsort((costs, closed))[0])
            previous = float(self.costs(parents[pick].stretch)[0])
            grows = transition(previous, costs[pick], random.random()) and novel(
                _relative_states(tree, pick), previous, costs[pick]
            )
            for n, child in enumerate(children):
                if (grows and n == pick) or child.failed or totals[n] < best:
                    frontier.keep(child)
                best = min(best, totals[n])
        return tree

    def costs(self, approaches: Records) -> Floats:
        """Return `cost` of some approaches, checked."""
        return np.asarray(check_numbers(self.cost(approaches), approaches.shape, "the cost"))

    def should_stop(self, cost: float, nodes: int, seconds: float) -> bool:
        return (
            (self.stop_cost is not None and cost <= self.stop_cost)
            or (self.stop_nodes is not None and nodes >= self.stop_nodes)
            or (self.stop_seconds is not None and seconds >= self.stop_seconds)
        )


class _Frontier:
    """The tree's nodes that can grow, and where their steered agents are."""

    def __init__(self, tree: Tree) -> None:
        self._tree, self._room = tree, np.empty((16, tree.scene.steered, 2))
        self.nodes: list[Node] = []

    @property
    def positions(self) -> Floats:
        return self._room[: len(self.nodes)]

    def keep(self, node: Node) -> None:
        self._tree.nodes.append(node)
        if self._tree.is_open(node):
            if len(self.nodes) == len(self._room):
                self._room = np.vstack([self._room, self._room])
            agents = node.state.vehicles[0, 1 : 1 + self._tree.scene.steered]
            self._room[len(self.nodes)] = np.column_stack([agents["x"], agents["y"]])
            self.nodes.append(node)


def _in_unit_cube(scene: WaypointScene, waypoints: Floats) -> Floats:
    low, high = scene.waypoint_space
    shaped = isinstance(waypoints, np.ndarray) and waypoints.shape == (scene.steered, 4)
    if not shaped or not ((waypoints >= low) & (waypoints <= high)).all():
        raise InputError(
            f"the sampler must return an array of shape ({scene.steered}, 4) between "
            f"{low.round(2)} and {high.round(2)}, got {waypoints!r:.80}"
        )
    return np.asarray((waypoints - low) / np.maximum(high - low, 1e-12))


def _relative_states(tree: Tree, branch: int) -> Floats:
    """Return, for each tick of a branch and agent, the ego's state less its, and the change."""
    cars = np.concatenate([vehicles[rows == branch] for rows, vehicles in tree.trace])
    states = np.stack([cars[name] for name in ("x", "y", "heading", "speed")], axis=2)
    relative = states[:, :1] - states[:, 1:]
    return np.concatenate([relative[1:], np.diff(relative, axis=0)], axis=2).reshape(-1, 8)
