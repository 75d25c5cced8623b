"""A tree of simulated states, which grows by giving the agents a waypoint for one more leg."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from closecall.envs.core.cases import Cases
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import State, Status
from closecall.envs.core.waypoints import WaypointScene
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats, Ints, Records
from closecall.evaluation.metrics.collision_cost import closer, no_approach, watch_approach
from closecall.evaluation.storage.case_table import case_rows, measure


@dataclass(frozen=True, eq=False)
class Node:
    """One world at the end of a stretch of simulation, with all that is needed to go on.

    Attributes:
        parent: The node from which it was simulated, or None for a start.
        start: The start, scripts included, that leads here.
        state: The world, with its drivers' memory.
        stretch: How near the ego came to a crash since the parent.
        approach: How near it came since the start.
        spent: Simulated seconds of the search when it was found.
    """

    parent: "Node | None"
    start: Floats
    state: State
    stretch: Records
    approach: Records
    spent: float

    @property
    def step(self) -> int:
        return int(self.state.steps[0])

    @property
    def failed(self) -> bool:
        return bool(self.state.vehicles["failed"][0, 0])


class Tree:
    """Simulates branches and counts their seconds. A search decides which to keep in `nodes`."""

    def __init__(self, simulator: Simulator) -> None:
        if not isinstance(simulator.scene, WaypointScene):
            raise InputError(
                f"a tree search needs agents that follow waypoints, and {simulator.scene.name} "
                "has none: see `closecall list` for other methods"
            )
        if simulator.traffic and not simulator.traffic.observes:  # which is where its script is
            raise InputError(
                f"a tree search needs agents that follow waypoints, and the traffic "
                f"{simulator.traffic.name} does not: use the traffic waypoints"
            )
        self.simulator, self.scene = simulator, simulator.scene
        self.nodes: list[Node] = []
        self.ticks = 0
        self.trace: list[tuple[Ints, Records]] = []  # the last branches' rows and vehicles, by tick

    @property
    def spent(self) -> float:
        return self.ticks * self.scene.dt

    def plant(self, cases: Cases) -> list[Node]:
        """Return a root for each case."""
        state, approaches = self.simulator.start(cases), no_approach(len(cases))
        watch_approach(state.vehicles, np.arange(len(cases)), self.scene.dt, approaches)
        return [
            Node(None, cases.starts[n], state.take([n]), approaches[[n]], approaches[[n]], 0.0)
            for n in range(len(cases))
        ]

    def is_open(self, node: Node) -> bool:
        """Tell whether a node's episode goes on, and its scripts have a leg left."""
        driving = node.state.vehicles["status"][0, 0] == Status.DRIVING
        return bool(driving) and node.step < self.scene.legs * self.scene.leg_steps

    def branch(self, parents: list[Node], waypoints: Floats) -> list[Node]:
        """Simulate, as one batch, each parent with its next waypoints.

        `waypoints` is (parents, steered, legs, 4), in the unit cube. The last is held from then on.
        """
        scene, legs = self.scene, waypoints.shape[2]
        state = State.join([parent.state for parent in parents])
        starts = np.array([parent.start for parent in parents])
        for script, step, ahead in zip(scene.scripts(starts), state.steps, waypoints, strict=True):
            left = np.arange(scene.legs - step // scene.leg_steps)
            script[:, scene.legs - len(left) :] = ahead[:, left.clip(max=legs - 1)]
        scene.write_scripts(state.vehicles, starts)

        stretches, self.trace = no_approach(len(parents)), []

        def watch(rows: Ints, running: State) -> None:
            watch_approach(running.vehicles, rows, scene.dt, stretches)
            self.trace.append((rows, running.vehicles.copy()))

        final = self.simulator.run(state, watch, until=state.steps + legs * scene.leg_steps)
        self.ticks += int((final.steps - state.steps).sum())
        whole = closer(np.concatenate([parent.approach for parent in parents]), stretches)
        return [
            Node(parent, starts[n], final.take([n]), stretches[[n]], whole[[n]], self.spent)
            for n, parent in enumerate(parents)
        ]

    def cases(self) -> tuple[Cases, Ints]:
        """Return the nodes as ordinary cases, and the step at which each is cut off."""
        state = State.join([node.state for node in self.nodes])
        starts = np.array([node.start for node in self.nodes])
        return Cases(starts, np.zeros(len(starts), np.int64), state.keys), state.steps

    def rows(self) -> pl.DataFrame:
        """Return rows of `cases.parquet`, from a replay of every node from its start."""
        numbers = {node: number for number, node in enumerate(self.nodes)}
        rows = case_rows(measure(self.simulator, *self.cases()), np.arange(len(numbers)))
        cars = np.concatenate([node.state.vehicles for node in self.nodes])
        parents = [node.parent and numbers[node.parent] for node in self.nodes]
        return rows.with_columns(
            cost=pl.col("collision_cost"),
            spent=pl.Series([node.spent for node in self.nodes]),
            parent=pl.Series(parents, dtype=pl.Int64),
            **{
                f"a{agent}_{name}": pl.Series(cars[name][:, agent].copy())
                for agent in range(1, self.scene.steered + 1)
                for name in ("x", "y")
            },
        )
