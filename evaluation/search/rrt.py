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

_AROUND_EGO = 10.0  # m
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
        around_ego: Metres behind and ahead of the ego to which the range of a waypoint's x is
            scaled. `choose` then gets every x from the ego's. At 0, waypoints lie anywhere along
            the road, as in the paper. By default it is 10 if the agents start that near the ego,
            but 0 on `-v0`, within `Hybrid`, and with your own `sampler` or `choose`.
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
    around_ego: float | None = None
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
        if self.around_ego is not None:
            check_number("around_ego", self.around_ego, 0, 1e3)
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
        roots = tree.plant(Cases.grid(scene, 1, np.arange(self.roots), seed, "rrt"))
        frontier, best, idle = _Frontier(tree, self._window(scene, roots)), math.inf, 0
        for root in roots:
            frontier.keep(root)

        while (
            tree.spent + self.candidates * scene.leg_steps * scene.dt <= budget + 1e-9
            and idle < _PATIENCE
            and not self.should_stop(best, len(tree.nodes), time.monotonic() - began)
        ):
            waypoints = frontier.in_its_frame(_checked(scene, self.sampler(scene, random)))
            chosen = self.choose(frontier.positions, waypoints, self.candidates)
            parents = [frontier.nodes[n] for n in chosen[: self.candidates]]
            idle = 0 if parents else idle + 1
            if not parents:
                continue
            before = int(tree.spent)
            children = tree.branch(parents, frontier.scripts(parents, waypoints))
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

    def _window(self, scene: WaypointScene, roots: list[Node]) -> float:
        if self.around_ego is not None:
            return self.around_ego
        usual = self.sampler is sample_uniformly and self.choose is nearest_behind
        # Where agents must first catch up with the ego, waypoints along the whole road do better.
        xs = np.concatenate([root.state.vehicles["x"] for root in roots])
        beside = np.abs(xs[:, 1 : 1 + scene.steered] - xs[:, :1]).max() <= _AROUND_EGO
        return _AROUND_EGO if usual and beside and not scene.as_published else 0.0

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
    """The tree's nodes that can grow, and where their steered agents are.

    With a `window`, its frame moves along the road with the ego.
    """

    def __init__(self, tree: Tree, window: float) -> None:
        self._window = window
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
            origin = node.state.vehicles["x"][0, 0] if self._window else 0.0
            self._room[len(self.nodes)] = np.column_stack([agents["x"] - origin, agents["y"]])
            self.nodes.append(node)

    def in_its_frame(self, waypoints: Floats) -> Floats:
        """Return a sampler's waypoints, with x scaled from the whole road to the window."""
        if not self._window:
            return waypoints
        ends = self._tree.scene.waypoint_space[:, 0]
        along = np.interp(waypoints[:, 0], ends, (-self._window, self._window))
        return np.column_stack([along, waypoints[:, 1:]])

    def scripts(self, parents: list[Node], waypoints: Floats) -> Floats:
        """Return waypoints of its frame as each parent's next leg, in the unit cube."""
        scene = self._tree.scene
        legs = np.tile(waypoints[:, None].astype(np.float64), (len(parents), 1, 1, 1))
        if self._window:  # from where the ego will be when the leg ends
            egos = np.concatenate([parent.state.vehicles[:, 0] for parent in parents])
            origins = egos["x"] + egos["speed"] * egos["cos"] * scene.leg_steps * scene.dt
            legs[..., 0] += origins[:, None, None]
        low, high = scene.waypoint_space
        return np.asarray(((legs - low) / np.maximum(high - low, 1e-12)).clip(0, 1))


def _checked(scene: WaypointScene, waypoints: Floats) -> Floats:
    low, high = scene.waypoint_space
    shaped = isinstance(waypoints, np.ndarray) and waypoints.shape == (scene.steered, 4)
    if not shaped or not ((waypoints >= low) & (waypoints <= high)).all():
        raise InputError(
            f"the sampler must return an array of shape ({scene.steered}, 4) between "
            f"{low.round(2)} and {high.round(2)}, got {waypoints!r:.80}"
        )
    return waypoints


def _relative_states(tree: Tree, branch: int) -> Floats:
    """Return, for each tick of a branch and agent, the ego's state less its, and the change."""
    cars = np.concatenate([vehicles[rows == branch] for rows, vehicles in tree.trace])
    states = np.stack([cars[name] for name in ("x", "y", "heading", "speed")], axis=2)
    relative = states[:, :1] - states[:, 1:]
    return np.concatenate([relative[1:], np.diff(relative, axis=0)], axis=2).reshape(-1, 8)
