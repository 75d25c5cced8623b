"""A roundabout of one lane and four arms, each with a pedestrian crossing."""

import math

import numpy as np
from numpy.typing import ArrayLike

from closecall.envs.maps.built_in.sketch import ARMS, Sketch, curve, turned
from closecall.envs.maps.road_map import RoadMap, StopLine

_RADIUS, _RING, _LANE, _SIDEWALK, _CROSSING = 18.0, 5.5, 3.8, 2.6, 3.5  # m
_RING_LIMIT = 30 / 3.6  # m/s
_JOINT = math.radians(33)  # from an arm to where its entry and its exit meet the ring
_MOUTH, _TO_CROSSING = 36.0, 2.5  # m from the middle to an arm, and on to its crossing
_YIELD_AT = 0.52  # of an entry's length: just short of the ring


def roundabout(arm: float = 130.0) -> RoadMap:
    """Return the roundabout, with arms of some metres. Those who enter give way."""
    sketch, lines = Sketch(), []
    far, x, walk = _MOUTH + arm, _MOUTH + _TO_CROSSING, _LANE + _SIDEWALK / 2
    for number, name in enumerate(ARMS):
        sketch.add(f"{name} in", turned([(far, _LANE / 2), (_MOUTH, _LANE / 2)], number), _LANE)
        sketch.add(f"{name} out", turned([(_MOUTH, -_LANE / 2), (far, -_LANE / 2)], number), _LANE)
        sketch.oppose(f"{name} in", f"{name} out")
        for part, start, end in (("past", -_JOINT, _JOINT), ("after", _JOINT, np.pi / 2 - _JOINT)):
            angles = np.linspace(start, end, 2 + round(2 * _RADIUS * (end - start)))
            arc = turned(_RADIUS * np.column_stack([np.cos(angles), np.sin(angles)]), number)
            sketch.add(f"ring {part} {name}", arc, _RING, priority=1, speed_limit=_RING_LIMIT)
        across = turned([(x, -_LANE), (x, _LANE)], number)
        sketch.add(f"{name} crossing", across, _CROSSING, kind="crossing")
        walks: dict[str, ArrayLike] = {
            "sidewalk in": [(x, walk), (far, walk)],
            "sidewalk out": [(x, -walk), (far, -walk)],
            "corner": curve((x, walk), math.pi - 0.25, (walk, x), math.pi / 2 + 0.25),
        }
        for label, line in walks.items():
            sketch.add(f"{name} {label}", turned(line, number), _SIDEWALK, kind="sidewalk")
    for number, name in enumerate(ARMS):
        onward, after = ARMS[(number + 1) % 4], f"ring after {name}"
        sketch.link(f"ring past {name}", after, f"ring past {onward}")
        entry = sketch.join(f"{name} in", after, _LANE + 0.4, priority=-1, speed_limit=_RING_LIMIT)
        sketch.join(after, f"{onward} out", _LANE + 0.4, speed_limit=_RING_LIMIT)
        lines.append(StopLine(sketch.index[entry], _YIELD_AT * sketch[entry].length, "yield"))
    return RoadMap(tuple(sketch.lanes), tuple(lines), name="roundabout")
