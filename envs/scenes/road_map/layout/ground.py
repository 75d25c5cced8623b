"""All that a scene needs of its map, worked out once for scenes that differ in other options."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Ints, Records
from closecall.envs.maps.road_map import RoadMap
from closecall.envs.scenes.road_map import tables as t
from closecall.envs.scenes.road_map.layout.network import Network
from closecall.envs.scenes.road_map.layout.spots import find_spots
from closecall.envs.scenes.road_map.layout.trips import (
    Trip,
    choose_trips,
    goal_lanes,
    spots_near,
)
from closecall.envs.scenes.road_map.layout.ways import find_ways

TRIP = np.dtype([("s", "f8"), ("goal_s", "f8"), ("trip", "f8"), ("lane", "i4"), ("goal", "i4")])
_MOST_EXITS = 24  # that are goals for the traffic
_SMALL_LOOP = 200.0  # m
_SPOTS_EACH = {t.DRIVEN: 2.6, t.CYCLED: 0.5, t.PAVED: 0.5, t.WALKED: 1.5}  # for each road user


class Ground:
    """A map's tables, with the ways to the goals of some trips and to the map's exits.

    Attributes:
        trips: The ego's trips: those given, or else some from all over the map.
        goals: The row of the ways that leads to each lane that is a goal.
    """

    def __init__(self, road_map: RoadMap, trips: Sequence[Trip], goals: Sequence[int]) -> None:
        if not road_map.lanes_of("driving"):
            raise InputError(f"the map {road_map.name} has no driving lane")
        self.network = network = Network(road_map)
        self.spots = find_spots(network)
        self.trips = tuple(trips or choose_trips(network, self.spots))
        exits = np.flatnonzero(network.lanes["is_exit"] & (network.lanes["use"] == t.DRIVEN))
        exits = exits[:: math.ceil(len(exits) / _MOST_EXITS) or 1].tolist()
        ends = [*(trip.goal_lane for trip in self.trips), *goals, *exits]
        abreast = {lane: tuple(goal_lanes(network, lane) or [lane]) for lane in ends}
        rows = {lanes: row for row, lanes in enumerate(dict.fromkeys(abreast.values()))}
        self.goals = {lane: rows[lanes] for lane, lanes in abreast.items()}
        self.ways = find_ways(network, list(rows))

    @cached_property
    def thinned(self) -> tuple[Records, Records]:
        """The lanes and points for kernels: a straight, even lane keeps only one point."""
        lanes, points = self.network.lanes.copy(), self.network.points
        first, counts = lanes["first_point"], lanes["last_point"] - lanes["first_point"] + 1
        even = np.ones(len(lanes), bool)
        for name in ("cos", "sin", "z", "half_width", "pace"):
            spread = np.maximum.reduceat(points[name], first) - np.minimum.reduceat(
                points[name], first
            )
            even &= spread < 1e-9
        keep = np.repeat(~even, counts)
        keep[first], counts[even] = True, 1
        lanes["first_point"], lanes["last_point"] = counts.cumsum() - counts, counts.cumsum() - 1
        lanes["step"], lanes["per_metre"] = lanes["length"] / counts, counts / lanes["length"]
        return lanes, points[keep]

    def packed(self, poses: Records) -> t.Packed:
        """Return the tables for kernels, with those poses of tracks."""
        n = self.network
        rules = *self.thinned, n.zones, n.conflicts, n.twins, n.phases
        return t.pack(t.Road(*rules, self.ways, n.buckets, n.marks, poses))

    @cached_property
    def trip_table(self) -> Records:
        """A `TRIP` for each trip."""
        table = np.zeros(len(self.trips), TRIP)
        for row, (lane, s, goal_lane, goal_s) in enumerate(self.trips):
            goal = self.goals[goal_lane]
            length = self.ways["distance"][goal, lane] + goal_s - s
            table[row] = s, goal_s, length, lane, goal
        return table

    @cached_property
    def traffic_goals(self) -> Ints:
        """The goals for traffic. It would circle for ever round one that lies on a small loop."""
        rows = [
            row
            for row, way in enumerate(self.ways)
            if (ahead := way["next"][way["arrives"]]).max() < 0
            or way["distance"][ahead[ahead >= 0]].min() > _SMALL_LOOP
        ]
        return np.array(rows or range(len(self.ways)))

    def spots_for(self, users: int) -> Ints:
        """Return, for each trip and use of a lane, the spots on which some road users start."""
        counts = [math.ceil(_SPOTS_EACH[use] * max(users, 8)) for use in range(len(_SPOTS_EACH))]
        ways = (self.ways[self.goals[trip.goal_lane]] for trip in self.trips)
        pairs = zip(self.trips, ways, strict=True)
        return np.stack([spots_near(self.network, self.spots, *pair, counts) for pair in pairs])


@lru_cache(maxsize=8)
def ground_of(road_map: RoadMap, trips: tuple[Trip, ...], goals: tuple[int, ...]) -> Ground:
    """Return the ground of a map. A run makes its scene anew for each change of an option."""
    return Ground(road_map, trips, goals)
