"""Share out a two-way lane between its two directions, so that each keeps to its side."""

import numpy as np

from closecall.envs.jit.arrays import Floats
from closecall.envs.maps import polylines
from closecall.envs.maps.readers.draft import Beside, Draft, LaneDraft
from closecall.envs.maps.road_map import Side

_SINGLE_TRACK, _ROOM_FOR_TWO = 3.4, 4.4  # m wide
_BLEND = 15.0  # m over which a one-way lane moves over to meet a half


def share_two_way_lanes(draft: Draft, side: Side) -> None:
    """Narrow each lane with a twin to its own half, as far as the road is wide enough for two."""
    moves: dict[LaneDraft, Floats] = {}
    for lane in draft.lanes:
        if lane.twin is None:
            continue
        near, far = (lane.right, lane.left) if side == "right" else (lane.left, lane.right)
        widths = np.hypot(*(far - near).T)
        room = np.clip((widths - _SINGLE_TRACK) / (_ROOM_FOR_TWO - _SINGLE_TRACK), 0.0, 1.0)
        share = 1 - room[:, None] / 2
        if share.min() == 1:
            draft.note("assumed", "a narrow two-way lane is shared by both directions", lane.id)
            continue
        draft.note("assumed", "each direction keeps to its half of a two-way lane", lane.id)
        far = near + share * (far - near)
        moves[lane] = (1 - share) * (near - lane.centre)
        lane.left, lane.right = (far, near) if side == "right" else (near, far)
        lane.beside["left" if side == "right" else "right"] = Beside(lane.twin, False, True)
    ends: dict[LaneDraft, dict[int, Floats]] = {}
    for lane in draft.lanes:
        for successor in lane.successors:
            if lane in moves and successor.twin is None:
                ends.setdefault(successor, {})[0] = moves[lane][-1]
            elif successor in moves and lane.twin is None:
                ends.setdefault(lane, {})[-1] = moves[successor][0]
    for lane, by_end in ends.items():
        along, reach = polylines.distances(lane.centre), min(_BLEND, lane.length)
        moves[lane] = np.zeros_like(lane.centre)
        for end, move in by_end.items():
            moves[lane] += np.outer(np.maximum(1 - np.abs(along - along[end]) / reach, 0.0), move)
    before = {lane: lane.length for lane in moves}
    for lane, move in moves.items():
        lane.centre = lane.centre + move
        lane.length = float(polylines.distances(lane.centre)[-1])
    draft.stops = [
        stop._replace(s=stop.s * stop.lane.length / before.get(stop.lane, stop.lane.length))
        for stop in draft.stops
    ]
