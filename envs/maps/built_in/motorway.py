"""One carriageway of a motorway: three lanes, a hard shoulder and an on-ramp."""

import numpy as np

from closecall.envs.maps.built_in.sketch import Sketch, curve
from closecall.envs.maps.road_map import Neighbour, RoadMap

LANES = ("left", "middle", "right")
_LANE, _SHOULDER = 3.75, 2.5  # m wide
_LIMIT, _RAMP_LIMIT = 120 / 3.6, 90 / 3.6  # m/s
_MERGE, _TAPER = 280.0, 50.0  # m of acceleration lane from x = 0, and of its end that narrows
_RAMP_START, _RAMP_HEADING = (-260.0, -42.0), 0.25


def motorway(before: float = 600.0, after: float = 1_100.0) -> RoadMap:
    """Return the motorway, with some metres before its acceleration lane and after it."""
    sketch = Sketch()
    sections = {
        "before": (-before, 0.0),
        "beside": (0.0, _MERGE),
        "after": (_MERGE, _MERGE + after),
    }
    for section, (start, end) in sections.items():
        for number, name in enumerate(LANES):
            y = (2 - number) * _LANE
            sketch.add(f"{name} {section}", [(start, y), (end, y)], _LANE, speed_limit=_LIMIT)
        sketch.side_by_side(*(f"{name} {section}" for name in LANES))
    for name in LANES:
        sketch.link(*(f"{name} {section}" for section in sections))

    ramp = curve(_RAMP_START, _RAMP_HEADING, (0.0, -_LANE), 0.0)
    sketch.add("ramp", ramp, _LANE, speed_limit=_RAMP_LIMIT)
    widths = np.array([_LANE, _LANE, 0.0])
    centre = np.column_stack([(0.0, _MERGE - _TAPER, _MERGE), -(_LANE + widths) / 2])
    sketch.add("acceleration lane", centre, widths, speed_limit=_LIMIT)
    sketch.link("ramp", "acceleration lane")
    sketch.side_by_side("right beside", "acceleration lane")
    no_way_back = Neighbour(sketch.index["acceleration lane"], may_change=False)
    sketch.change("right beside", right_neighbour=no_way_back)

    y = -(_LANE + _SHOULDER) / 2
    outside = centre - np.column_stack([np.zeros(3), (widths + _SHOULDER) / 2])
    shoulders = {"before": [(-before, y), (-90.0, y)], "after": [*outside, (_MERGE + after, y)]}
    for name, line in shoulders.items():
        sketch.add(f"shoulder {name}", line, _SHOULDER, kind="shoulder", speed_limit=_LIMIT)
    return RoadMap(tuple(sketch.lanes), name="motorway")
