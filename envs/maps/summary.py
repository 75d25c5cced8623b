"""What a map holds, and what was done in reading it, as plain data."""

from collections import Counter
from typing import Any

import numpy as np

from closecall.envs.maps.conflicts import find_conflicts, priority_notes
from closecall.envs.maps.road_map import LANE_KINDS, RoadMap
from closecall.envs.maps.routing import entries, exits


def summarise(road_map: RoadMap) -> dict[str, Any]:
    """Return the facts that `closecall map` shows, in SI units and ready for JSON."""
    lanes, recording = road_map.lanes, road_map.recording
    corners = np.concatenate([side for lane in lanes for side in (lane.left, lane.right)])
    tracks = recording.tracks if recording else ()
    by_kind = {kind: found for kind in LANE_KINDS if (found := road_map.lanes_of(kind))}
    notes = [*road_map.notes, *priority_notes(road_map)]
    return {
        "name": road_map.name,
        "format": road_map.source,
        "drives_on": road_map.drives_on,
        "bounds": [corners.min(axis=0).tolist(), corners.max(axis=0).tolist()],
        "in_file": dict(road_map.contents),
        "lanes": len(lanes),
        "kinds": {
            kind: {
                "lanes": len(found),
                "length": sum(lanes[index].length for index in found),
                "speed_limits": sorted({lanes[index].speed_limit for index in found}),
            }
            for kind, found in by_kind.items()
        },
        "entries": len(entries(road_map)),
        "exits": len(exits(road_map)),
        "signals": len(road_map.signals),
        "crossings": len(road_map.crossings),
        "stop_lines": dict(Counter(line.kind for line in road_map.stop_lines)),
        "conflicts": dict(Counter(conflict.kind for conflict in find_conflicts(road_map))),
        "road_users": dict(Counter(track.kind for track in tracks)),
        "duration": max((float(track.times[-1]) for track in tracks), default=0.0),
        "planning_problems": len(recording.problems) if recording else 0,
        "notes": [
            {"kind": note.kind, "text": note.text, "items": list(note.items)}
            for note in sorted(notes, key=lambda note: note.kind)
        ],
    }
