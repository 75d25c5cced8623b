"""A straight road of three lanes that run one way, for scripted scenarios."""

from closecall.envs.maps.built_in.sketch import Sketch
from closecall.envs.maps.road_map import RoadMap

LANE = 3.5  # m wide
_SHOULDER = 2.5
_LIMIT = 130 / 3.6  # m/s


def straight(length: float = 2_500.0) -> RoadMap:
    """Return the road. It runs along the x axis from 0, which is its right lane's centre line."""
    sketch = Sketch()
    for number, name in enumerate(("right", "middle", "left")):
        sketch.add(name, [(0.0, number * LANE), (length, number * LANE)], LANE, speed_limit=_LIMIT)
    sketch.side_by_side("left", "middle", "right")
    y = -(LANE + _SHOULDER) / 2
    sketch.add("shoulder", [(0.0, y), (length, y)], _SHOULDER, kind="shoulder", speed_limit=_LIMIT)
    return RoadMap(tuple(sketch.lanes), name="straight")
