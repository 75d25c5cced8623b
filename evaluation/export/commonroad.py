"""A failure in CommonRoad XML 2020a: the lanes, the traffic as obstacles, and the ego's task."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import accumulate, count, pairwise
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats, Record, Records
from closecall.envs.maps import polylines
from closecall.envs.maps.readers import map_from_xml
from closecall.envs.maps.road_map import Lane, LaneKind, Neighbour, RoadMap, Signal, StopLine
from closecall.evaluation.export.markup import serialised, tag
from closecall.evaluation.export.opendrive import opendrive_root
from closecall.evaluation.export.playback import Playback, own_roads, playbacks, stored_map
from closecall.evaluation.storage.run import Run

_TYPES: dict[LaneKind, str] = {
    "driving": "unknown",
    "bus": "busLane",
    "cycle": "bicycleLane",
    "sidewalk": "sidewalk",
    "crossing": "crosswalk",
    "parking": "parking",
    "shoulder": "shoulder",
    "other": "restricted",
}
_USERS = {"cyclist": "bicycle", "parked": "car"}  # the other kinds have the same name
_SPEED, _PRIORITY, _SIGNS = "274", "306", {"stop": "206", "yield": "205"}
_BACKSTAGE = 100.0  # m outside the map, where one who comes later is at step 0


def commonroad_files(run: Run, case: int, path: Path) -> dict[Path, bytes]:
    """Return a failure as a task, and the same again with the ego's own drive as an obstacle."""
    failure, _ = playbacks(run, case)
    road_map = _lanes_of(run, failure)
    source = f"closecall: planner {run.summary['planner']['name']} in {run.summary['scene']}"
    return {
        file: serialised(
            scenario(road_map, failure, run.summary["options"]["dt"], case, source, ego)
        )
        for file, ego in ((path, False), (path.with_stem(f"{path.stem}-driven"), True))
    }


def _lanes_of(run: Run, failure: Playback) -> RoadMap:
    if road_map := stored_map(run):
        return road_map
    if network := own_roads(run, failure):
        return map_from_xml(opendrive_root(network, ""), "")
    if not run.map.routes:
        raise InputError(
            "CommonRoad needs lanes, and this run's scene has neither lanes nor routes"
        )
    return RoadMap(tuple(map(Lane.from_centre, run.map.routes)))


def scenario(
    road_map: RoadMap, playback: Playback, dt: float, case: int, source: str, with_ego: bool
) -> Element:
    """Return the root element. A lanelet's id is its lane's index plus 1."""
    ids = count(len(road_map.lanes) + 1)
    roads = list(_roads(road_map, ids, playback.signal_time, dt))
    backstage = np.concatenate([lane.centre for lane in road_map.lanes]).min(axis=0) - _BACKSTAGE
    tracks = [
        (user.kind, _whole_ticks(user.track, playback.times, dt)) for user in playback.users()
    ]
    obstacles = [
        _obstacle(next(ids), kind, track, stay, dt, backstage)
        for kind, track in tracks[0 if with_ego else 1 :]
        for stay in np.flatnonzero(np.diff(track["present"], prepend=0, append=0)).reshape(-1, 2)
    ]
    start = _state("initialState", tracks[0][1][0], 0, yawRate=0.0, slipAngle=0.0)
    last = max(len(playback.times) - 1, 1)
    goal = tag("goalState/time", _leaf("intervalStart", last), _leaf("intervalEnd", last))
    nowhere = _leaf("geoNameId", -999), _leaf("gpsLatitude", 999), _leaf("gpsLongitude", 999)
    return tag(
        "commonRoad",
        tag("location", *nowhere),
        tag("scenarioTags", tag("critical"), tag("simulated")),
        *roads,
        *sorted(obstacles, key=lambda obstacle: obstacle.tag != "staticObstacle"),
        tag("planningProblem", start, goal, id=next(ids)),
        commonRoadVersion="2020a",
        benchmarkID=f"ZAM_Closecall-1_{case + 1}_T-1",
        date=datetime.now(UTC).date().isoformat(),
        author="closecall",
        affiliation="",
        source=source,
        timeStepSize=_decimal(dt),
    )


def _decimal(value: float) -> str:
    """Return a number with no exponent, which the schema does not allow."""
    return np.format_float_positional(value, precision=9, trim="0")


def _leaf(name: str, value: str | float) -> Element:
    element = tag(name)
    element.text = str(value) if isinstance(value, str | int) else _decimal(value)
    return element


def _point(x: float, y: float, z: float | None = None) -> Element:
    return tag("point", _leaf("x", x), _leaf("y", y), None if z is None else _leaf("z", z))


def _roads(road_map: RoadMap, ids: Iterator[int], start: float, dt: float) -> Iterator[Element]:
    """Yield the lanelets, then their signs, then the lights."""
    signs: list[Element] = []

    def sign(code: str, place: Floats, value: float | None = None) -> Element:
        """Add a sign, and return a reference to it."""
        part = _leaf("trafficSignID", code), _leaf("additionalValue", value) if value else None
        inside = tag("trafficSignElement", *part), tag("position", _point(*place))
        signs.append(tag("trafficSign", *inside, _leaf("virtual", "true"), id=next(ids)))
        return tag("trafficSignRef", ref=signs[-1].get("id"))

    last_lines = {line.lane: line for line in sorted(road_map.stop_lines, key=lambda line: line.s)}
    # commonroad-io refuses a light that no lanelet refers to.
    lit = {line.signal: line for line in last_lines.values() if line.signal is not None}
    lights = {signal: next(ids) for signal in sorted(lit)}
    raised = any(lane.height.any() for lane in road_map.lanes)
    for index, lane in enumerate(road_map.lanes):
        refs = [sign(_SPEED, lane.right[0], lane.speed_limit)]
        refs += [sign(_PRIORITY, lane.right[-1])] if lane.priority > 0 else []
        if line := last_lines.get(index):
            if line.signal is None:
                refs.append(sign(_SIGNS[line.kind], lane.point_at(line.s)))
            else:
                refs.append(tag("trafficLightRef", ref=lights[line.signal]))
        sides = {"Left": lane.left_neighbour, "Right": lane.right_neighbour}
        heights = lane.height if raised else None
        yield tag(
            "lanelet",
            _bound("leftBound", lane.left, heights, lane.left_neighbour),
            _bound("rightBound", lane.right, heights, lane.right_neighbour),
            *(tag("predecessor", ref=other + 1) for other in road_map.predecessors[index]),
            *(tag("successor", ref=other + 1) for other in lane.successors),
            *(_adjacent(side, beside) for side, beside in sides.items() if beside),
            _stop_line(lane, line, refs[-1]) if line else None,
            _leaf(
                "laneletType",
                "intersection" if lane.junction and lane.kind == "driving" else _TYPES[lane.kind],
            ),
            *refs,
            id=index + 1,
        )
    yield from signs
    for signal, number in lights.items():
        cycle = _cycle(road_map.signals[signal], start, dt)
        place = tag("position", _point(*road_map.lanes[lit[signal].lane].point_at(lit[signal].s)))
        yield tag("trafficLight", cycle, place, _leaf("active", "true"), id=number)


def _bound(name: str, line: Floats, heights: Floats | None, beside: Neighbour | None) -> Element:
    points = line if heights is None else np.column_stack([line, heights])
    marking = _leaf("lineMarking", "dashed" if beside and beside.may_change else "solid")
    return tag(name, *(_point(*point) for point in points), marking)


def _adjacent(side: str, beside: Neighbour) -> Element:
    direction = "same" if beside.same_direction else "opposite"
    return tag(f"adjacent{side}", ref=beside.lane + 1, drivingDir=direction)


def _stop_line(lane: Lane, line: StopLine, ref: Element) -> Element:
    ends = (polylines.interpolate(side, lane.distances, line.s) for side in (lane.left, lane.right))
    own_ref = Element(ref.tag, ref.attrib)
    return tag("stopLine", *(_point(*end) for end in ends), _leaf("lineMarking", "solid"), own_ref)


def _cycle(signal: Signal, start: float, dt: float) -> Element:
    """Return a light's cycle from a time on. A change comes at the first step that shows it."""
    colours, seconds = zip(*signal.phases_from(start), strict=True)
    changes = [math.ceil(round(time / dt, 6)) for time in accumulate(seconds, initial=0.0)]
    parts = (
        (_leaf("duration", end - begin), _leaf("color", colour.replace("off", "inactive")))
        for colour, (begin, end) in zip(colours, pairwise(changes), strict=True)
        if end > begin
    )
    return tag("cycle", *(tag("cycleElement", *part) for part in parts))


def _whole_ticks(track: Records, times: Floats, dt: float) -> Records:
    """Return a track whose last tick, if it was cut short, goes on to its full length."""
    if len(times) > 1 and 0 < (last := times[-1] - times[-2]) < dt - 1e-6:
        for name in ("x", "y"):
            track[name][-1] += (track[name][-1] - track[name][-2]) * (dt / last - 1)
    return track


def _state(name: str, car: Record, step: int, **more: float) -> Element:
    values = {
        "orientation": polylines.wrap(car["heading"]),
        "time": step,
        "velocity": car["speed"],
        "acceleration": car["acceleration"],
        **more,
    }
    exact = (tag(key, _leaf("exact", value)) for key, value in values.items())
    return tag(name, tag("position", _point(car["x"], car["y"])), *exact)


def _obstacle(
    number: int, kind: str, track: Records, stay: Records, dt: float, backstage: Floats
) -> Element:
    """Return a road user from the first step of a `stay` on the road up to the last."""
    first, gone = stay.tolist()
    start = track[first].copy()
    shape = tag("shape/rectangle", _leaf("length", start["length"]), _leaf("width", start["width"]))
    if kind == "parked" and gone - first == len(track) and not track["speed"].any():
        parts = _leaf("type", "parkedVehicle"), shape, _state("initialState", start, 0)
        return tag("staticObstacle", *parts, id=number)
    # The schema has everyone start at step 0, and go on for at least one more.
    if first == 1:
        start["x"] -= start["speed"] * dt * math.cos(start["heading"])
        start["y"] -= start["speed"] * dt * math.sin(start["heading"])
    elif first:
        start["x"], start["y"] = backstage
    steps = range(max(first, 1), max(gone, 2))
    states = (_state("state", track[min(step, len(track) - 1)], step) for step in steps)
    return tag(
        "dynamicObstacle",
        _leaf("type", _USERS.get(kind, kind)),
        shape,
        _state("initialState", start, 0),
        tag("trajectory", *states),
        id=number,
    )
