"""Turn a draft into a map: mend its faults, and fill in what its source does not say."""

import dataclasses
import itertools
import math
from collections import defaultdict, deque

import numpy as np

from closecall.envs.errors import InputError
from closecall.envs.maps import polylines
from closecall.envs.maps.readers.draft import TURN, Draft, LaneDraft, Light, Stop
from closecall.envs.maps.readers.signal_plans import plan_signals
from closecall.envs.maps.readers.two_way import share_two_way_lanes
from closecall.envs.maps.recording import Recording
from closecall.envs.maps.road_map import (
    CLEARANCE,
    WALKWAYS,
    Lane,
    Neighbour,
    Note,
    RoadMap,
    Side,
    StopLine,
)

_SHORTEST = 0.005  # m of a lane
_TOUCHING = 0.25  # m between the ends of lanes that meet
_WIDEST_GAP = 5.0  # m between linked lanes
_POINTED = 0.5  # m wide, at the end of a lane that opens or closes
_JUNCTION_LANE = 60.0  # m that a turn into another road may take
_ONE_STOP = 12.0  # m within which lines on a lane are one place to stop
_ACROSS_ROAD = 25.0  # m within which an oncoming lane belongs to the same road
_VOTERS = 300  # lanes that are asked which side the oncoming traffic is on


def finish(draft: Draft) -> RoadMap:
    """Return the map of a draft, which is used up."""
    listed = list(draft.lanes)
    _drop_points(draft)
    if not any(lane.kind == "driving" for lane in draft.lanes):
        raise InputError("it has no lane to drive on")
    _open_tapers(draft)
    _mend_links(draft)
    _fill_speeds(draft)
    _thin_stops(draft)
    plan_signals(draft)
    drives_on = draft.drives_on or _side(draft)
    share_two_way_lanes(draft, drives_on)
    if not draft.stops and not any(lane.priority or lane.yields_to for lane in draft.lanes):
        draft.note("assumed", "the map gives no right of way, so the usual rules of the road hold")
    index = {lane: number for number, lane in enumerate(draft.lanes)}
    lights: dict[Light | None, int] = {light: number for number, light in enumerate(draft.lights)}
    return RoadMap(
        tuple(_lane(lane, index) for lane in draft.lanes),
        tuple(
            StopLine(index[lane], min(max(s, 0.0), lane.length), kind, lights.get(light))
            for lane, s, kind, light in sorted(
                draft.stops, key=lambda one: (index[one.lane], one.s)
            )
        ),
        tuple(light.signal for light in draft.lights if light.signal),
        drives_on,
        draft.name,
        draft.source,
        tuple(Note(kind, text, tuple(items)) for (kind, text), items in draft.notes.items()),
        draft.recording and _renumbered(draft.recording, [index.get(lane) for lane in listed]),
        tuple(draft.contents.items()),
    )


def _lane(lane: LaneDraft, index: dict[LaneDraft, int]) -> Lane:
    def numbers(lanes: list[LaneDraft]) -> tuple[int, ...]:
        return tuple(dict.fromkeys(index[other] for other in lanes if other in index))

    beside = {
        side: Neighbour(index[other], same_direction, may_change)
        for side, (other, same_direction, may_change) in lane.beside.items()
        if other in index and other is not lane
    }
    assert lane.speed_limit is not None
    return Lane(
        lane.centre,
        lane.left,
        lane.right,
        lane.height,
        lane.kind,
        numbers(lane.successors),
        lane.speed_limit,
        beside.get("left"),
        beside.get("right"),
        lane.priority,
        numbers(lane.yields_to),
        lane.junction,
        lane.id,
    )


def _renumbered(recording: Recording, numbers: list[int | None]) -> Recording:
    def kept(lanes: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(number for lane in lanes if (number := numbers[lane]) is not None)

    replace = dataclasses.replace
    problems = (
        replace(one, goals=tuple(replace(goal, lanes=kept(goal.lanes)) for goal in one.goals))
        for one in recording.problems
    )
    return replace(recording, problems=tuple(problems))


def _drop_points(draft: Draft) -> None:
    """Take out lanes of no length, and link what was before them to what was after."""
    points = {lane for lane in draft.lanes if lane.length < _SHORTEST}
    if not points:
        return
    ids = (lane.id for lane in draft.lanes if lane in points)
    draft.note("mended", "lanes of no length were taken out, and their ends joined", *ids)
    draft.lanes = [lane for lane in draft.lanes if lane not in points]
    draft.stops = [stop for stop in draft.stops if stop.lane not in points]
    for lane in draft.lanes:
        reached, seen = list(lane.successors), set(lane.successors)
        for other in reached:
            if other in points:
                reached += [one for one in other.successors if one not in seen]
                seen.update(other.successors)
        lane.successors = [other for other in reached if other not in points]


def _joint(lane: LaneDraft, successor: LaneDraft) -> tuple[float, float]:
    """Return the gap from a lane's end to another's start, and the angle between them."""
    (x0, y0), (x1, y1) = lane.centre[-2:].tolist()
    (x2, y2), (x3, y3) = successor.centre[:2].tolist()
    angle = math.atan2(y3 - y2, x3 - x2) - math.atan2(y1 - y0, x1 - x0)
    return math.hypot(x2 - x1, y2 - y1), abs(polylines.wrap(angle))


def _open_tapers(draft: Draft) -> None:
    """Make a lane change the way out of a lane that closes, and into one that opens.

    Some maps link such a lane to its neighbour's successor, which is half a lane to the side.
    """

    def pointed(lane: LaneDraft, end: int) -> bool:
        beside = any(one.same_direction for one in lane.beside.values())
        return beside and math.dist(lane.left[end], lane.right[end]) < _POINTED

    lanes = [lane for lane in draft.lanes if lane.kind == "driving"]
    for lane in lanes:
        for other in list(lane.successors):
            if _joint(lane, other)[0] > _TOUCHING and (pointed(lane, -1) or pointed(other, 0)):
                lane.successors.remove(other)
                text = "links sideways from or to a lane's pointed end became lane changes"
                draft.note("mended", text, f"{lane.id} to {other.id}")
    for lane in lanes:
        closes = pointed(lane, -1) and not lane.successors
        for side, one in lane.beside.items():
            wanted = one.same_direction and one.lane.kind == "driving" and not one.may_change
            if wanted and (closes or pointed(one.lane, 0)):
                lane.beside[side] = one._replace(may_change=True)
                text = "a change is allowed out of a lane that closes, and into one that opens"
                draft.note("mended", text, lane.id)


def _meetings(draft: Draft) -> dict[LaneDraft, list[LaneDraft]]:
    """Return for each lane those of its kind that start right at its end, and run on from it."""
    starts: dict[tuple[int, int], list[LaneDraft]] = defaultdict(list)
    for lane in draft.lanes:
        starts[round(lane.centre[0, 0]), round(lane.centre[0, 1])].append(lane)

    def runs_on(lane: LaneDraft, other: LaneDraft) -> bool:
        if other.kind != lane.kind or (other is lane and lane.length < 10):
            return False
        gap, angle = _joint(lane, other)
        level = abs(lane.height[-1] - other.height[0]) < CLEARANCE
        return level and gap <= _TOUCHING and angle < math.pi / 4

    met = {}
    for lane in draft.lanes:
        x, y = map(round, lane.centre[-1].tolist())
        cells = itertools.product((x - 1, x, x + 1), (y - 1, y, y + 1))
        near = itertools.islice((other for cell in cells for other in starts.get(cell, ())), 50)
        met[lane] = [other for other in near if runs_on(lane, other)]
    return met


def _mend_links(draft: Draft) -> None:
    """Cut links between lanes that do not meet, and link those that do if either has none there."""
    met = _meetings(draft)
    for lane in draft.lanes:
        successors, lane.successors = dict.fromkeys(lane.successors), []
        # A link to the wrong lane shows when the right one is there, and has no link.
        mistaken = met[lane] and not any(other in successors for other in met[lane])
        for successor in successors:
            gap, angle = _joint(lane, successor)
            link = f"{lane.id} to {successor.id}"
            if gap > _WIDEST_GAP or (gap > _TOUCHING and (mistaken or angle > math.pi / 2)):
                draft.note("mended", "links between lanes that do not meet were cut", link)
                continue
            if gap > _TOUCHING and lane.kind not in WALKWAYS:
                draft.note("assumed", "traffic crosses the gap between linked lanes", link)
            lane.successors.append(successor)
    reached = {successor for lane in draft.lanes for successor in lane.successors}
    for lane in draft.lanes:
        added = [other for other in met[lane] if not lane.successors or other not in reached]
        lane.successors += added
        for other in added:
            link = f"{lane.id} to {other.id}"
            draft.note("mended", "lanes that meet end to start were linked", link)


def _fill_speeds(draft: Draft) -> None:
    """Give each lane with no limit the usual one for its road, or that of the lanes around it."""
    lacking = [lane for lane in draft.lanes if lane.speed_limit is None]
    for lane in lacking:
        if not lane.junction:
            lane.speed_limit = lane.usual_speed
    ahead = {lane: lane.successors for lane in draft.lanes}
    around = {
        lane: [other for other, same_direction, _ in lane.beside.values() if same_direction]
        for lane in draft.lanes
    }
    for lane in draft.lanes:
        for successor in lane.successors:
            around[successor].append(lane)
        around[lane] += lane.successors
    # A sign holds for the road after it, so limits go downstream before they go any other way.
    # They do not go round a corner into another road.
    for links in (ahead, around):
        known = [lane for lane in draft.lanes if lane.speed_limit and lane.kind == "driving"]
        queue = deque(sorted(known, key=lambda lane: lane.speed_limit or 0.0))
        while queue:
            lane = queue.popleft()
            turns_off = lane.length < _JUNCTION_LANE and abs(lane.turn()) > TURN
            for other in () if turns_off else links[lane]:
                if other.speed_limit is None:
                    other.speed_limit = lane.speed_limit
                    queue.append(other)
    for lane in lacking:
        lane.speed_limit = lane.speed_limit or lane.usual_speed or draft.usual_speed
        if lane.kind == "driving":
            usual = lane.speed_limit == (lane.usual_speed or draft.usual_speed)
            limit = f"{lane.speed_limit * 3.6:.0f} km/h" if usual else "that of the lanes around"
            draft.note("assumed", f"where no speed limit is given, it is {limit}", lane.id)


def _thin_stops(draft: Draft) -> None:
    """Keep one of the lines at each place. A light that works overrules a sign."""

    def order(stop: Stop) -> int:
        signal = stop.light.signal if stop.light else None
        dark = signal is not None and all(colour == "off" for colour, _ in signal.phases)
        return 3 if dark else ("signal", "stop", "yield").index(stop.kind)

    kept: dict[LaneDraft, list[Stop]] = defaultdict(list)
    for stop in sorted(draft.stops, key=order):
        if all(abs(stop.s - other.s) > _ONE_STOP for other in kept[stop.lane]):
            kept[stop.lane].append(stop)
    draft.stops = [stop for lane in draft.lanes for stop in kept.get(lane, ())]


def _side(draft: Draft) -> Side:
    """Tell the side that is driven on: away from the oncoming lanes, and by the hard shoulders."""
    lanes = [lane for lane in draft.lanes if lane.kind == "driving" and not lane.junction]
    lanes = [lane for lane in lanes if lane.twin is None]
    sides = [(1 if at == "left" else -1, one) for lane in lanes for at, one in lane.beside.items()]
    votes = (
        sum(sign for sign, one in sides if not one.same_direction and one.lane.kind == "driving")
        or _oncoming_on_left(lanes)
        or -sum(sign for sign, one in sides if one.lane.kind in ("shoulder", "cycle", "parking"))
    )
    side: Side = "left" if votes < 0 else "right"
    reason = "by how the lanes lie" if votes else "since nothing in the map tells"
    draft.note("assumed", f"traffic keeps to the {side}, {reason}")
    return side


def _oncoming_on_left(lanes: list[LaneDraft]) -> int:
    """Count the lanes whose nearest oncoming lane is on their left, less those on their right."""
    if not lanes:
        return 0
    starts = np.concatenate([lane.centre[:-1] for lane in lanes])
    steps = np.concatenate([np.diff(lane.centre, axis=0) for lane in lanes])
    lengths, votes = np.hypot(*steps.T), 0
    for lane in lanes[:: 1 + len(lanes) * max(1, len(steps) // 20_000) // _VOTERS]:
        point, heading = lane.pose(lane.length / 2)
        ahead = np.array([math.cos(heading), math.sin(heading)])
        along, advance = (starts - point) @ ahead, steps @ ahead
        level = (advance < -0.9 * lengths) & (along >= 0) & (along + advance <= 0)
        met = starts[level] - point - steps[level] * (along[level] / advance[level])[:, None]
        to_left = met @ (-ahead[1], ahead[0])
        if len(to_left) and 1 < abs(nearest := to_left[np.abs(to_left).argmin()]) < _ACROSS_ROAD:
            votes += 1 if nearest > 0 else -1
    return votes
