"""All that a scene needs of its map, worked out once for scenes that differ in other options."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import cycle, islice

import numpy as np

from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Ints, Records
from closecall.envs.maps.road_map import RoadMap
from closecall.envs.scenes.road_map import tables as t
from closecall.envs.scenes.road_map.layout.network import Network
from closecall.envs.scenes.road_map.layout.spots import find_spots
from closecall.envs.scenes.road_map.layout.trips import (
    MOST_TRIPS,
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
        traffic_goals: The rows of the ways from which traffic chooses.
    """

    def __init__(self, road_map: RoadMap, trips: Sequence[Trip], goals: Sequence[int]) -> None:
        if not road_map.lanes_of("driving"):
            raise InputError(f"the map {road_map.name} has no driving lane")
        self.network = network = Network(road_map)
        self.spots = find_spots(network)
        self.trips = tuple(trips or self._trips_on_each_map())
        exits = np.flatnonzero(network.lanes["is_exit"] & (network.lanes["use"] == t.DRIVEN))
        ends = [*(trip.goal_lane for trip in self.trips), *goals]
        for part in np.unique(network.parts):
            own = exits[network.parts[exits] == part]
            ends += own[:: math.ceil(len(own) / _MOST_EXITS) or 1].tolist()
        # No way leads from one map to another, so a row serves a goal on each.
        rows: dict[int, dict[tuple[int, ...], int]] = defaultdict(dict)
        shared: dict[int, set[int]] = defaultdict(set)
        self.goals: dict[int, int] = {}
        for lane in ends:
            abreast, known = tuple(goal_lanes(network, lane) or [lane]), rows[network.parts[lane]]
            self.goals[lane] = row = known.setdefault(abreast, len(known))
            shared[row].update(abreast)
        self.ways = find_ways(network, [sorted(lanes) for lanes in shared.values()])
        self.traffic_goals = self._add_traffic_goals()

    def _trips_on_each_map(self) -> list[Trip]:
        """Return trips from all over the map, or as many from each of several."""
        network, spots = self.network, self.spots
        if not network.map.parts:
            return choose_trips(network, spots, network.map.name)
        trips: list[Trip] = []
        for part, (name, _) in enumerate(network.map.parts):
            own = choose_trips(network, spots[network.parts[spots["lane"]] == part], name)
            trips += islice(cycle(own), MOST_TRIPS)
        return trips

    def _add_traffic_goals(self) -> Ints:
        """Return the goals for traffic. It would circle for ever round one on a small loop.

        Where a row has such a goal on only some of the maps, a copy without those is added.
        """
        parts, rows, copies = self.network.parts, [], list[Records]()
        for row, way in enumerate(self.ways):
            onward = np.flatnonzero(way["arrives"] & (way["next"] >= 0))
            looped = onward[way["distance"][way["next"][onward]] <= _SMALL_LOOP]
            if not (dropped := np.isin(parts, parts[looped])).any():
                rows.append(row)
            elif way["arrives"][~dropped].any():
                rows.append(len(self.ways) + len(copies))
                copies.append(np.where(dropped, find_ways(self.network, [[]])[0], way))
        self.ways = np.vstack([self.ways, *copies])
        return np.array(rows or range(len(self.ways)))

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
