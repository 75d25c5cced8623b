"""The scenes of the built-in roads."""

from dataclasses import dataclass
from functools import lru_cache

from closecall.envs.core.scene import MAX_STEPS, option
from closecall.envs.maps import built_in
from closecall.envs.maps.built_in.motorway import LANES
from closecall.envs.maps.built_in.sketch import ARMS
from closecall.envs.maps.road_map import RoadMap
from closecall.envs.scenes.road_map.layout.trips import Trip
from closecall.envs.scenes.road_map.scene import RoadScene

_junction, _roundabout = lru_cache(4)(built_in.junction), lru_cache(4)(built_in.roundabout)
_motorway = lru_cache(4)(built_in.motorway)
_RUN_UP, _RUN_OUT = 60.0, 35.0  # m of a trip before a junction and after it


def _trips(
    road_map: RoadMap, ends: list[tuple[str, str]], before: float, s: float
) -> tuple[Trip, ...]:
    """Return trips between lanes by their ids: from `before` the end of one to `s` on the other."""
    index = {lane.id: number for number, lane in enumerate(road_map.lanes)}
    pairs = [(index[start], index[goal]) for start, goal in ends]
    return tuple(
        Trip(start, road_map.lanes[start].length - before, goal, s) for start, goal in pairs
    )


@dataclass(frozen=True, kw_only=True)
class Junction(RoadScene):
    """A crossroads at 50 km/h, with cycle lanes, pedestrian crossings and parked cars.

    The ego comes from any arm and takes any turn. The side road gives way, unless there are
    `signals`. All else is as in `RoadScene`.
    """

    name = "junction"

    signals: bool = False

    def make_map(self) -> RoadMap:
        return _junction(self.signals, max(150.0, 7.0 * self.vehicles))

    def make_trips(self) -> tuple[Trip, ...]:
        ends = []
        for number, arm in enumerate(ARMS):
            right, ahead, left = (f"{ARMS[(number + turn) % 4]} out" for turn in (1, 2, 3))
            inner = f"{arm} in" if number % 2 else f"{arm} in left"
            ends += [(f"{arm} in", right), (f"{arm} in", ahead), (inner, left)]
        return _trips(self.road_map, ends, _RUN_UP, _RUN_OUT)


@dataclass(frozen=True, kw_only=True)
class Roundabout(RoadScene):
    """A roundabout of one lane, with a pedestrian crossing on each of its four arms.

    The ego comes from any arm and leaves by any other. All else is as in `RoadScene`.
    """

    name = "roundabout"

    def make_map(self) -> RoadMap:
        return _roundabout(max(150.0, 8.0 * self.vehicles))

    def make_trips(self) -> tuple[Trip, ...]:
        ends = [(f"{a} in", f"{b} out") for a in ARMS for b in ARMS if a != b]
        return _trips(self.road_map, ends, _RUN_UP - 15, _RUN_OUT - 10)


@dataclass(frozen=True, kw_only=True)
class Motorway(RoadScene):
    """Three lanes at 120 km/h, and an on-ramp.

    The ego starts in any lane or on the ramp, and drives 650 m. All else is as in `RoadScene`.
    """

    name = "motorway"
    view = (176.0, 56.0)

    max_steps: int = option(600, 1, MAX_STEPS)
    trucks: float = option(0.15, 0, 1)

    def make_map(self) -> RoadMap:
        more = 18.0 * max(self.vehicles - 20, 0)
        return _motorway(600.0 + more, 1_100.0 + more)

    def make_trips(self) -> tuple[Trip, ...]:
        starts = [*(f"{name} before" for name in LANES), "ramp"]
        return _trips(self.road_map, [(start, "right after") for start in starts], 150.0, 220.0)
