"""The tree finds distinct neighbourhoods, and a local optimiser takes the best to the boundary."""

import math
import time
from dataclasses import dataclass, field, replace

import numpy as np

from closecall.envs.core.simulator import Simulator
from closecall.envs.errors import check_integer, check_number
from closecall.envs.jit.arrays import Floats
from closecall.envs.jit.rng import stream
from closecall.evaluation.execution.progress import Advance
from closecall.evaluation.search.rrt import Rrt
from closecall.evaluation.search.tree import Node, Tree

_STEPS = np.array([0.03, 0.2, 0.2, 0.12])  # first mutations of x, y, heading and speed


@dataclass(frozen=True, kw_only=True)
class Hybrid:
    """The settings of the method `hybrid`.

    Attributes:
        rrt: The tree search, whose cost and stops the optimiser shares. Fewer candidates than the
            paper's make it spread further.
        tree_share: The tree's share of the budget.
        neighbourhoods: How many are optimised. Each round drops the worse half.
        apart: Metres by which the agents' places around the ego tell neighbourhoods apart.
        back: Legs before a node from which its optimiser sets out.
        on: Legs past the node that it simulates.
        children: Mutations that it simulates at once.
        pull: Added to the optimiser's cost for each metre of the least gap to the ego.
    """

    rrt: Rrt = field(default_factory=lambda: Rrt(candidates=2))
    tree_share: float = 0.4
    neighbourhoods: int = 4
    apart: float = 4.0
    back: int = 2
    on: int = 4
    children: int = 6
    pull: float = 30.0

    def __post_init__(self) -> None:
        check_number("tree_share", self.tree_share, 0, 1)
        check_number("pull", self.pull, 0, 1e6)
        check_number("apart", self.apart, 0, 1e3)
        for name in ("neighbourhoods", "back", "children"):
            check_integer(name, getattr(self, name), 1, 1_000)
        check_integer("on", self.on, 0, 1_000)

    def search(self, simulator: Simulator, budget: float, seed: int, advance: Advance) -> Tree:
        """Search within `budget` simulated seconds. The optimisers' gains join the tree."""
        began = time.monotonic()
        rrt = replace(self.rrt, around_ego=self.rrt.around_ego or 0.0)
        tree = rrt.search(simulator, budget * self.tree_share, seed, advance)
        least = self.rrt.costs(np.concatenate([node.approach for node in tree.nodes])).min()
        random = np.random.default_rng(stream(seed, "hybrid", np.arange(1)))
        climbers = [_Climber(self, tree, node) for node in self._distinct(tree)]
        generation = self.children * (self.back + self.on) * tree.scene.leg_steps * tree.scene.dt
        for rounds_left in range(math.ceil(math.log2(len(climbers))) + 1, 0, -1):
            until = tree.spent + (budget - tree.spent) / rounds_left
            turn = 0
            while tree.spent + generation <= until:
                least = min(least, *(climber.least for climber in climbers))
                if self.rrt.should_stop(least, len(tree.nodes), time.monotonic() - began):
                    return tree
                before = int(tree.spent)
                climbers[turn % len(climbers)].climb(random)
                advance(int(tree.spent) - before)
                turn += 1
            climbers = sorted(climbers, key=lambda climber: climber.cost)
            climbers = climbers[: math.ceil(len(climbers) / 2)]
        return tree

    def _distinct(self, tree: Tree) -> list[Node]:
        """Return the nodes whose agents are nearest the ego, no two in one neighbourhood.

        Nearness, and not cost: a low cost is often a course through a third vehicle.
        """
        cars = np.concatenate([node.state.vehicles for node in tree.nodes])
        agents = cars[:, 1 : 1 + tree.scene.steered]
        dx, dy = (agents[name] - cars[name][:, :1] for name in ("x", "y"))
        # Closing a metre sideways is harder than closing one along the road.
        distances = np.hypot(dx / 4, dy).min(axis=1)
        places = np.hstack([dx, dy])
        chosen: list[int] = []
        for n in np.argsort(distances, kind="stable").tolist():
            if all(math.dist(places[n], places[other]) >= self.apart for other in chosen):
                chosen.append(n)
            if len(chosen) == self.neighbourhoods:
                break
        return [tree.nodes[n] for n in chosen]


class _Climber:
    """A (1 + λ) evolution strategy over a few legs, simulated from a stored state before them."""

    def __init__(self, settings: Hybrid, tree: Tree, node: Node) -> None:
        self._settings, self._tree, self._base = settings, tree, node
        for _ in range(settings.back):
            self._base = self._base.parent or self._base
        first = self._base.step // tree.scene.leg_steps
        legs = np.arange(first, first + settings.back + settings.on).clip(max=tree.scene.legs - 1)
        self._waypoints: Floats = tree.scene.scripts(node.start[None])[0][:, legs]
        self._scale, self.cost, self.least = 1.0, math.inf, math.inf

    def climb(self, random: np.random.Generator) -> None:
        count, (agents, legs, _) = self._settings.children, self._waypoints.shape
        # Half of a mutation moves all the legs together, for one leg alone does little.
        noise = random.standard_normal((count, agents, legs, 4)) + random.standard_normal(
            (count, agents, 1, 4)
        )
        sizes = self._scale * np.exp(random.standard_normal(count) * 0.7)
        tried = (self._waypoints + noise * _STEPS * sizes[:, None, None, None]).clip(0, 1)
        children = self._tree.branch([self._base] * count, tried)
        approaches = np.concatenate([child.approach for child in children])
        true_costs = self._settings.rrt.costs(approaches)
        costs = true_costs + self._settings.pull * approaches["gap"].clip(0, 1e3)
        self.least = min(self.least, true_costs.min())
        best = int(costs.argmin())
        gained = costs[best] < self.cost
        self._tree.nodes += [
            c
            for n, c in enumerate(children)
            if c.failed or (gained and n == best) or true_costs[n] == self.least
        ]
        if costs[best] <= self.cost:
            self._waypoints, self.cost = tried[best], float(costs[best])
        self._scale = (
            min(2.0, math.sqrt(self._scale * sizes[best])) if gained else self._scale * 0.9
        )
