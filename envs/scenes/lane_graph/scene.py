"""The scene of Maci, Howard and Kunze: vehicles on a graph that was learnt from real tracks."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, Self

import numpy as np

from closecall.envs.core.drawing import Map
from closecall.envs.core.scene import MAX_STEPS, DiscreteScene, Feature, option
from closecall.envs.core.search_space import Axis
from closecall.envs.core.state import NOBODY, State, Status
from closecall.envs.core.versions import Versioned
from closecall.envs.errors import InputError, check_choice
from closecall.envs.jit.arrays import Floats, Mask, Records, Singles
from closecall.envs.jit.threads import parallel_for
from closecall.envs.maps.road_map import RoadMap
from closecall.envs.physics.geometry import corners
from closecall.envs.scenes.lane_graph import dynamics, paths, physical, risk
from closecall.envs.scenes.lane_graph.dynamics import HARDEST
from closecall.envs.scenes.lane_graph.graph import KEEP, LEFT, NODE, RIGHT, Graph, shipped_graph
from closecall.envs.scenes.lane_graph.lanes import LANE_WIDTH, aprons, road_map_of
from closecall.envs.scenes.lane_graph.paths import VEHICLE, PlainTables, Tables, tables_of
from closecall.envs.scenes.lane_graph.reward_terms import TERMS

ACCELERATIONS = np.arange(-HARDEST, HARDEST + 1)
SIDES = (KEEP, LEFT, RIGHT)
ACTIONS = len(ACCELERATIONS) * len(SIDES)
GRAPH_FILE = "graph.safetensors"  # in a run
_GRAIN = 4  # worlds


@dataclass(frozen=True, kw_only=True)
class LaneGraph(Versioned, DiscreteScene):
    """Vehicles follow paths through a lane graph, and choose acceleration and lane changes.

    Description:
        Each vehicle is bound for an exit, and plans a path that keeps its lane. A lane change
        takes an edge that recorded vehicles took, if there is one just ahead.

    Observation:
        Its speed, the risk from the vehicle next along its path, the one behind, and for each side
        whether it can change lane, how much its exit calls for that, and the nearest vehicle there.
        On `-v1` a place where it must give way counts as a standing vehicle on its path.

    Action:
        One of 27: action i accelerates by i // 3 - 4 m/s², and i % 3 is keep, left or right.

    Reward:
        `progress_reward` a metre, plus `goal_reward` at an exit, less `failure_penalty`.

    End:
        At an exit, or when it touches another. On `-v0` a collision is instead a corner case, two
        vehicles on one node or passing through each other, and ends the episode for all. Else
        truncated after `max_steps`.

    Options:
        Those of `Scene`, `physical`, and the fields below. `graph` is a file or a `Graph`, by
        default the shipped one. `starts` is "recorded", "drawn" from the graph's statistics, or
        "auto", which takes recorded ones where the graph has them. With `bodies_collide`, any
        contact is a collision too.
    """

    name = "lane-graph"
    actions = ("pedal", "lane")
    reward_terms = TERMS

    graph: str | Path | Graph | None = None
    starts: str = "auto"
    crash_ends_all: bool = True
    bodies_collide: bool = False
    dt: float = option(0.2, 0.001, 1)
    max_steps: int = option(100, 1, MAX_STEPS)
    vehicles: int = option(8, 1, 64)
    min_acceleration: float = option(*[-HARDEST] * 3)
    max_acceleration: float = option(*[HARDEST] * 3)
    car_length: float = option(4.5, 0.5, 20)  # of drawn vehicles
    car_width: float = option(1.8, 0.2, 5)
    progress_reward: float = option(0.02, 0, 1e6)
    goal_reward: float = option(1.0, 0, 1e6)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.graph, str | Path | Graph | None):
            raise InputError(f"graph must be a file or a Graph, got {self.graph!r:.60}")
        check_choice("starts", self.starts, ("auto", "recorded", "drawn"))
        if not len(self.lanes.starts) and self.starts == "recorded":
            raise InputError("this graph has no recorded starts: learn one from your own tracks")

    @cached_property
    def lanes(self) -> Graph:
        """The graph."""
        if isinstance(self.graph, Graph):
            return self.graph
        return shipped_graph() if self.graph is None else Graph.load(self.graph)

    def files(self) -> dict[str, bytes]:
        return {GRAPH_FILE: self.lanes.to_bytes()}

    @classmethod
    def stored_options(cls, options: dict[str, Any], folder: Path) -> dict[str, Any]:
        return options if options["graph"] is None else options | {"graph": folder / GRAPH_FILE}

    @property
    def radius(self) -> float:
        return self.lanes.radius

    @cached_property
    def max_speed(self) -> float:
        """The greatest speed in the data."""
        return float(self.lanes.speeds.max())

    @cached_property
    def tables(self) -> Tables:
        return tables_of(self.lanes)

    @cached_property
    def _plain(self) -> PlainTables:
        return self.tables[:]

    @cached_property
    def rules(self) -> Records:
        """The options that kernels read, as an array of one record."""
        return self._record(dynamics.RULES)

    @cached_property
    def controls(self) -> Singles:
        return np.array(list(product(ACCELERATIONS / HARDEST, SIDES)), np.float32)

    @cached_property
    def map(self) -> Map:
        graph = self.lanes
        patches = [
            corners(x, y, heading, 2.2 * graph.radius, LANE_WIDTH).round(2)
            for (x, y), heading in zip(graph.nodes, graph.headings, strict=True)
        ]
        patches += aprons(graph) if self.physical else []
        no_goal = np.repeat(graph.nodes[:1], 3, axis=0)  # each vehicle has its own exit
        return Map(
            tuple(patches), walls=(), markings=(), routes=(), goal=no_goal, view=(80.0, 80.0)
        )

    @cached_property
    def road_map(self) -> RoadMap:
        return road_map_of(self.lanes, max(self.max_speed, 1.0), self.name)

    def routes(self, cars: Records, seat: int, ahead: float = math.inf) -> Floats:
        """A vehicle's planned path, as its centre will drive it. A lane change makes a new plan."""
        reach = min(ahead, self._longest_route)
        lines = np.empty((len(cars), 2 + math.ceil(reach / paths.ROUTE_STEP), 2))
        return lines[:, : paths.trace(np.ascontiguousarray(cars), reach, self._plain, lines)]

    @cached_property
    def _longest_route(self) -> float:
        """A length that only a path exceeds which goes round and round a ring."""
        distances = self.lanes.distances
        return 2 * float(distances[np.isfinite(distances)].max(initial=0.0)) + 50.0

    def speed_limits(self, cars: Records) -> Floats:
        return np.full(len(cars), max(self.max_speed, 1.0))

    @property
    def features(self) -> tuple[Feature, ...]:
        return risk.FEATURES

    @property
    def start_size(self) -> int:
        return dynamics.SHARED + dynamics.DRAWS * self.vehicles

    @property
    def axes(self) -> tuple[Axis, ...]:
        """The draws that pick a recorded start, or that place the ego and car 1. And the paths'."""
        ego, other = dynamics.SHARED, dynamics.SHARED + dynamics.DRAWS
        draws = {"ego_place": ego + dynamics.WHERE, "pace": dynamics.PACE}
        draws |= {"car1_place": other + dynamics.WHERE} if self.vehicles > 1 else {}
        draws = draws if self._drawn else {"recorded_start": dynamics.CHOICE}
        draws["paths"] = dynamics.PATHS
        return tuple(Axis(name, index, 0.0, 1.0) for name, index in draws.items())

    @property
    def _drawn(self) -> bool:
        return self.starts == "drawn" or not len(self.lanes.starts)

    def reset(self, starts: Floats) -> Records:
        if self._drawn:
            cars = self._blank(len(starts))
            parallel_for(dynamics.draw, len(cars), _GRAIN, cars, starts, self._for_ego, self._plain)
        else:
            chosen = (starts[:, dynamics.CHOICE] * len(self._recorded)).astype(int)
            cars = self.recall(self._recorded[chosen.clip(max=len(self._recorded) - 1)], starts)
        if self.physical:
            parallel_for(physical.make_fair, len(cars), _GRAIN, cars)
        return cars

    @cached_property
    def _for_ego(self) -> Mask:
        """The nodes at which the ego may start: on `-v1` those with some way to go, if any have."""
        to_go = self.lanes.distances.min(axis=0)
        far = np.isfinite(to_go) & (to_go >= physical.LEAST_ROUTE)
        return far if self.physical and far.any() else np.ones(len(far), bool)

    @cached_property
    def _recorded(self) -> Floats:
        recorded = self.lanes.starts
        fair = self._for_ego[recorded[:, 0, NODE].astype(int)]
        return recorded[fair] if fair.any() else recorded

    def recall(self, recorded: Floats, starts: Floats) -> Records:
        """Return vehicles as some recorded states had them. `starts` decides their paths."""
        cars = self._blank(len(recorded))
        dynamics.recall(cars, starts, recorded, self._plain)
        return cars

    def _blank(self, worlds: int) -> Records:
        cars = np.zeros((worlds, self.vehicles), VEHICLE)
        cars["length"], cars["width"] = self.car_length, self.car_width
        cars["present"], cars["struck"] = True, NOBODY
        return cars

    def _observe(self, state: State) -> Singles:
        return self.observe_vehicles(state.vehicles)

    def observe_vehicles(self, cars: Records) -> Singles:
        out = np.empty((*cars.shape, len(self.features)), np.float32)
        parallel_for(risk.observe, len(cars), _GRAIN, cars, self._plain, self._bounds, out)
        if self.physical:
            parallel_for(physical.observe, len(cars), _GRAIN, cars, self._bounds, out)
        return out

    def risks(self, cars: Records) -> Floats:
        """Return each vehicle's 1 / MTTC along its planned path, bounded."""
        out = np.empty(cars.shape)
        risk.risks(cars, out)
        return out

    def for_reruns(self, max_steps: int) -> Self:
        """Bodies can overlap short of a corner case, and that is no escape."""
        return replace(super().for_reruns(max_steps), bodies_collide=True)

    def measures(self, final: State) -> dict[str, Floats]:
        return {"corner_case": (final.vehicles["status"] == Status.COLLISION).any(axis=1)}

    def _move(self, state: State, actions: Singles) -> Floats:
        rewards = np.empty(state.vehicles.shape)
        arguments = state.vehicles, state.steps, actions, self.rules, self._plain, rewards
        parallel_for(dynamics.move, len(state), 2 * _GRAIN, *arguments)
        return rewards
