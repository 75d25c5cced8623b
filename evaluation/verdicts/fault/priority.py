"""What the map says of an encounter: who had to give way, and who passed a red light."""

import math
from collections.abc import Iterator

import numpy as np

from closecall.envs.maps.conflicts import Conflict, find_conflicts
from closecall.envs.maps.polylines import project
from closecall.envs.maps.road_map import Lane
from closecall.envs.physics.geometry import corners
from closecall.evaluation.verdicts.fault.encounter import Encounter, Party

_RECENT = 6.0  # s in which a lane or a light has to do with the crash
_NEAR = 25.0  # m from the impact within which a conflict does


def who_yields(encounter: Encounter) -> tuple[Party, Conflict] | None:
    """Return who came onto the other's lane at a place where it had to give way."""
    road_map, ego, found = encounter.scene.road_map, encounter.ego, []
    used = {party: dict(_lanes_used(encounter, party)) for party in encounter.parties}
    for conflict in find_conflicts(road_map):
        for party, own in used.items():
            theirs = used[party.other]
            meet = conflict.yielding in own and conflict.priority in theirs
            if meet and conflict.kind in ("cross", "merge"):
                stretch = np.linspace(*conflict.yielding_stretch, 5)
                places = road_map.lanes[conflict.yielding].point_at(stretch)
                far = np.hypot(*(places - (ego.x[-1], ego.y[-1])).T).min()
                doubt = own[conflict.yielding] + theirs[conflict.priority]
                found += [(far + _NEAR * doubt, party, conflict)] * int(far < _NEAR)
    if not found:
        return None
    _, party, conflict = min(found, key=lambda each: each[0])
    onward = (conflict.priority, *road_map.lanes[conflict.priority].successors)
    return (party, conflict) if any(reaches(party, road_map.lanes[n]) for n in onward) else None


def _lanes_used(encounter: Encounter, party: Party) -> Iterator[tuple[int, int]]:
    """Yield the lanes that its front may have reached, with 1, and then those it drove, with 0."""
    if party.lanes[-1] >= 0:
        yield from ((n, 1) for n in encounter.scene.road_map.lanes[party.lanes[-1]].successors)
    yield from ((n, 0) for n in np.unique(party.lanes[encounter.before(_RECENT) :]).tolist())


def reaches(party: Party, lane: Lane) -> bool:
    """Tell whether a party's body is over a lane at the impact."""
    outline = corners(party.x[-1], party.y[-1], party.heading[-1], party.length, party.width)
    for point in (*outline, outline.mean(axis=0)):
        s, distance = project(lane.centre, point)
        if distance < np.interp(s, lane.distances, lane.widths) / 2:
            return True
    return False


def crossing_under(encounter: Encounter, party: Party) -> int | None:
    """Return the pedestrian crossing on which a party is hit, if any."""
    lanes = encounter.scene.road_map.lanes
    return next((n for n in encounter.scene.road_map.crossings if reaches(party, lanes[n])), None)


def passed_red(encounter: Encounter, party: Party) -> bool:
    """Tell whether a party went past a red light on its way to the impact."""
    road_map, first = encounter.scene.road_map, encounter.before(_RECENT)
    if not road_map.signals:
        return False
    times = encounter.scene.signal_times(encounter.vehicles, encounter.steps)
    walked = crossing_under(encounter, party) if party.kind == "pedestrian" else None
    driven = set(party.lanes[first:].tolist())
    for line in road_map.stop_lines:
        if line.signal is None or line.lane not in {walked, *driven}:
            continue
        lane = road_map.lanes[line.lane]
        if line.lane == walked:  # it counts from when the pedestrian set off
            standing = np.flatnonzero(party.speed[:-1] < 0.1)
            ticks = standing[-1:] + 1
        else:
            (x, y), heading = lane.point_at(line.s), lane.heading_at(line.s)
            past = (party.x - x) * math.cos(heading) + (party.y - y) * math.sin(heading)
            ticks = np.flatnonzero(np.diff(past + party.length / 2 > 0.5)) + 1
        if any(road_map.signals[line.signal].colour_at(times[n]) == "red" for n in ticks):
            return True
    return False
