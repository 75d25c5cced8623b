"""The ego's trips on a map, and the spots round each where the others start."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats, Ints, Records
from closecall.envs.jit.rng import stream, uniforms
from closecall.envs.maps.routing import abreast
from closecall.envs.scenes.road_map import tables as t
from closecall.envs.scenes.road_map.layout.network import Network
from closecall.envs.scenes.road_map.users import NONE

MOST_TRIPS = 32
_TRIES = 256
_SECONDS = 18.0  # that a trip takes at the speed limit, where the map is large enough
_SHORTEST = 15.0  # m
_END_MARGIN = 5.0  # m before a lane's end at which a goal lies, at the least
_LEAVING = 2.5  # how much further off a spot counts if it faces away from the junction


class Trip(NamedTuple):
    """Where the ego starts and where it arrives: on `goal_lane`, or on any lane abreast of it."""

    lane: int
    s: float
    goal_lane: int
    goal_s: float


def goal_lanes(network: Network, lane: int) -> list[int]:
    """Return the driven lanes abreast of a lane."""
    return [one for one in abreast(network.map, lane) if network.lanes["use"][one] == t.DRIVEN]


def choose_trips(network: Network, spots: Records, name: str) -> list[Trip]:
    """Return trips from all over a map: the longest of some random drives along its lanes."""
    spots = spots[spots["use"] == t.DRIVEN]
    draws = uniforms(stream(0, "trips", np.arange(_TRIES if len(spots) else 0)), 64)
    found: dict[Trip, float] = {}
    for draw in draws:
        spot = spots[int(draw[0] * len(spots))]
        found.update(_drive(network, int(spot["lane"]), float(spot["s"]), draw[1:]))
    if not found:
        raise InputError(
            f"the map {name} has no driving lane on which a car can go {_SHORTEST:g} m"
        )
    best = max(found.values())
    return [trip for trip, share in found.items() if share >= 0.6 * best][:MOST_TRIPS]


def _drive(network: Network, first: int, s: float, draws: Floats) -> dict[Trip, float]:
    """Return the trip of one random drive, if it has one, with its share of the wanted length."""
    lanes, lane, gone = network.lanes, first, -s
    wanted, found, seen = _SECONDS * float(lanes["limit"][first]), {}, set()
    for draw in draws:
        seen.update(goal_lanes(network, lane))
        length, points = float(lanes["length"][lane]), network.points_of(lane)
        goal_s = min(max(wanted - gone, _END_MARGIN), length - _END_MARGIN)
        if goal_s > 0 and gone + goal_s >= _SHORTEST and points["half_width"][-1] > 1:
            found = {Trip(first, s, lane, goal_s): min((gone + goal_s) / wanted, 1.0)}
        gone += length
        ahead = [one for one in network.successors[lane] if one not in seen]
        if not ahead or (found and gone >= wanted):
            break
        lane = ahead[int(draw * len(ahead))]
    return found


def lanes_on(way: Records, lanes: Records, lane: int) -> Iterator[int]:
    """Yield the lanes from one to a goal, with each lane change made at once."""
    for _ in range(len(lanes)):
        yield lane
        side = way["side"][lane]
        ahead = lanes["left" if side > 0 else "right"][lane] if side else way["next"][lane]
        if way["arrives"][lane] or ahead == NONE:
            return
        lane = int(ahead)


def spots_near(
    network: Network, spots: Records, trip: Trip, way: Records, counts: Sequence[int]
) -> Ints:
    """Return, for each use of a lane, the spots nearest to where a trip will meet others.

    That is its first junction or crossing, or with none, the road just ahead of its start. A row
    holds as many spots as `counts` says, and is then filled up with NONE.
    """
    shapes, start = network.shapes, network.shapes[trip.lane]
    focus, junction = start.point_at(trip.s + 1.5 * start.speed_limit), False
    for lane in lanes_on(way, network.lanes, trip.lane):
        zones = network.zones_of(lane)
        zones = zones[
            (zones["line"] == t.NO_LINE) & ((zones["start"] > trip.s) | (lane != trip.lane))
        ]
        if len(zones) and not (lane == trip.goal_lane and zones["start"][0] > trip.goal_s):
            focus, junction = shapes[lane].point_at(zones["start"][0] + 10), True
            break
    dx, dy = focus[0] - spots["x"], focus[1] - spots["y"]
    leaving = junction & (dx * spots["cos"] + dy * spots["sin"] < 0) & (spots["use"] != t.PAVED)
    distance = np.hypot(dx, dy) * np.where(leaving, _LEAVING, 1.0)
    near = np.full((len(counts), max(counts)), NONE)
    same_map = network.parts[spots["lane"]] == network.parts[trip.lane]
    for use, count in enumerate(counts):
        own = np.flatnonzero(same_map & (spots["use"] == use))
        own = own[np.argsort(distance[own], kind="stable")[:count]]
        near[use, : len(own)] = own
    return near
