"""The way from every lane to each goal: which lane comes next, and where to change lanes."""

from collections.abc import Sequence

import numpy as np

from closecall.envs.jit.arrays import Records
from closecall.envs.scenes.road_map import tables as t
from closecall.envs.scenes.road_map.layout.network import Network
from closecall.envs.scenes.road_map.users import NONE

_CHANGE_COST = 60.0  # m of detour that a lane change is worth
_CRAMPED, _CRAMPED_COST = 30.0, 20.0  # m: a change on a shorter lane costs this for each m short
_SAME_WAY = 25.0  # m of detour within which a change may as well be put off
_NARROW = 1.2  # m of half-width under which a closing lane is at its end
_WARNING_LANES = 3  # before a closing lane, from which those with no goal leave it
_LANES_AHEAD = 40  # over which the room for a change is added up


def find_ways(network: Network, goals: Sequence[Sequence[int]]) -> Records:
    """Return a `WAY` for each goal, which is some lanes, and each lane.

    Where the goal is out of reach, or behind, the way goes on to an exit, or else by a successor
    that varies with the goal. So traffic runs out of road only at the map's edge.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    lanes, count = network.lanes, len(network.lanes)
    length, every = lanes["length"], np.arange(count)
    options = np.array([len(ahead) for ahead in network.successors])
    successors = np.full((count, max(options.max(), 1)), NONE)
    for lane, ahead in enumerate(network.successors):
        successors[lane, : len(ahead)] = ahead
    sides = {1: np.where(lanes["may_left"], lanes["left"], NONE)}
    sides[-1] = np.where(lanes["may_right"], lanes["right"], NONE)
    closing = (options == 0) & (lanes["is_exit"] == 0)
    usable = length.copy()
    for lane in np.flatnonzero(lanes["use"] == t.DRIVEN).tolist():
        wide = np.flatnonzero(network.points_of(lane)["half_width"] >= _NARROW)
        if closing[lane]:  # whatever its markings say, it has to be left
            usable[lane] = (wide[-1] + 1) * lanes["step"][lane] if len(wide) else 0.0
            sides[1][lane], sides[-1][lane] = lanes["left"][lane], lanes["right"][lane]
    change_cost = _CHANGE_COST + _CRAMPED_COST * np.maximum(_CRAMPED - usable, 0.0)

    moves = {
        (int(target[lane]), int(lane)): cost[lane]
        for target, cost in [(side, change_cost) for side in sides.values()]
        + [(column, length) for column in successors.T]
        for lane in np.flatnonzero(target != NONE)
    }
    ends = np.array(list(moves), np.int32).reshape(-1, 2).T
    backwards = csr_array((list(moves.values()), tuple(ends)), (count, count), dtype=float)

    # Whoever has no goal in reach heads for an exit, and so does not circle for ever.
    to_exit, exits = np.full(count + 1, np.inf), np.flatnonzero(lanes["is_exit"])
    if len(exits := exits[lanes["use"][exits] == t.DRIVEN]):
        to_exit[:-1] = dijkstra(backwards, indices=exits, min_only=True)
    way_out = successors[every, to_exit[successors].argmin(axis=1)]

    ways = np.zeros((len(goals), count), t.WAY)
    for number, (goal, way) in enumerate(zip(goals, ways, strict=True)):
        cost = np.full(count + 1, np.inf)  # the last is that of NONE
        if len(goal):
            cost[:-1] = dijkstra(backwards, indices=list(goal), min_only=True)
        way["arrives"][list(goal)] = True
        best = successors[every, cost[successors].argmin(axis=1)]
        lost = np.isinf(cost[best]) | way["arrives"]
        any_way = (number + every * (number // 3 + 1)) % np.maximum(options, 1)
        onward = np.where(np.isinf(to_exit[way_out]), successors[every, any_way], way_out)
        ahead = way["next"] = np.where(lost, onward, best)

        staying = np.where(way["arrives"], 0.0, length + cost[ahead])
        side = np.where(cost[sides[1]] <= cost[sides[-1]], 1, -1)
        # With no goal in reach, a closing lane is left for the side that goes on.
        goes_on = (sides[1] != NONE) & ~(closing[sides[1]] & (sides[-1] != NONE))
        aimless = np.isinf(cost[:-1]) | way["arrives"]
        side = np.where(aimless, np.where(goes_on, 1, -1), side)
        beside = np.where(side == 1, sides[1], sides[-1])
        changes = (cost[beside] + _CHANGE_COST < staying + _SAME_WAY) & ~way["arrives"]
        changes &= cost[beside] + _CHANGE_COST / 2 < cost[:-1]
        changes |= closing & (beside != NONE)
        for _ in range(_WARNING_LANES):
            warned = aimless & changes[ahead] & (ahead != NONE) & ~changes
            side = np.where(warned, side[ahead], side)
            beside = np.where(side == 1, sides[1], sides[-1])
            changes |= warned & (beside != NONE)
        way["side"] = side * changes
        later = changes & changes[ahead] & (ahead != NONE) & (side[ahead] == side)
        spare = _SAME_WAY + _CRAMPED * _CRAMPED_COST * (usable < _CRAMPED)
        later &= aimless | closing[ahead] | (staying < cost[:-1] + spare)

        room, needed, ends_dead = usable, changes.astype(int), closing
        for _ in range(_LANES_AHEAD if changes.any() else 0):
            room = usable + np.where(later, room[ahead], 0.0)
            needed = np.minimum(changes * (1 + needed[beside]), 8)
            ends_dead = np.where(later, ends_dead[ahead], closing)
        way["room"], way["changes"] = np.where(changes, room, np.inf), needed
        way["dead_end"] = ends_dead
        way["distance"] = _distances(way, beside, length, cost[:-1])
    return ways


def _distances(way: Records, beside: Records, length: Records, cost: Records) -> Records:
    """Return the metres to the goal, which are the cost without that of the lane changes."""
    distance = np.where(way["arrives"], 0.0, np.inf)
    ahead, changes = way["next"].tolist(), way["side"].tolist()
    for lane in np.argsort(cost)[: np.isfinite(cost).sum()].tolist():
        if distance[lane]:
            stays = length[lane] + distance[ahead[lane]] if ahead[lane] != NONE else np.inf
            distance[lane] = distance[beside[lane]] if changes[lane] or stays == np.inf else stays
    return distance
