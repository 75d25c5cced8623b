"""A failure and its escape in OpenSCENARIO 1.2: every vehicle follows its stored trajectory."""

import math
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from closecall.envs.jit.arrays import Floats, Record, Records
from closecall.envs.maps.road_map import Colour, RoadMap
from closecall.evaluation.export.map_roads import light_ids, network_of_map
from closecall.evaluation.export.markup import document, tag
from closecall.evaluation.export.opendrive import opendrive
from closecall.evaluation.export.playback import Playback, own_roads, playbacks, stored_map
from closecall.evaluation.storage.run import Run

SCHEMA = "OpenSCENARIO_1_2.xsd"
_BODIES = {  # the category of each kind, and a height in m
    "car": ("car", 1.5),
    "parked": ("car", 1.5),
    "truck": ("truck", 3.5),
    "motorcycle": ("motorbike", 1.5),
    "cyclist": ("bicycle", 1.8),
    "pedestrian": ("pedestrian", 1.8),
}
# The format asks for these, and a run does not have them.
_WHEEL, _STEERING, _MASS = 0.65, 0.6, 75.0  # m across, rad, kg of a pedestrian
_WHEELBASE = 0.6  # of the length, where a scene has no wheelbase
_TOP_SPEED, _TOP_ACCELERATION = 70.0, 20.0  # so high that a simulator need not clip a trajectory


def scenario_files(run: Run, case: int, path: Path) -> dict[Path, bytes]:
    """Return the scenario of a failure, that of its escape, and the road that both name."""
    failure, escape = playbacks(run, case)
    shown = {path: ("failure", failure)}
    if escape:
        shown[path.with_stem(f"{path.stem}-escape")] = "escape", escape
    network, road_map = own_roads(run, failure, escape), None
    if network is None and (road_map := stored_map(run)):
        network = replace(network_of_map(road_map), walls=run.map.walls)
    road, scene = path.with_suffix(".xodr") if network else None, run.summary["scene"]

    files = {}
    for file, (kind, playback) in shown.items():
        about = f"The {kind} of case {case}: planner {run.summary['planner']['name']} in {scene}"
        lights = _lights(road_map, playback.signal_time) if road_map else None
        root = _scenario(playback, about, road, lights, run.summary["options"].get("wheelbase"))
        files[file] = document(root, SCHEMA)
    if network and road:
        files[road] = opendrive(network, scene)
    return files


def _lights(road_map: RoadMap, start: float) -> Element | None:
    """Return a controller for each signal, with its cycle turned to begin at a time."""
    controllers = []
    for number, ids in light_ids(road_map).items():
        phases = []
        for index, (colour, seconds) in enumerate(road_map.signals[number].phases_from(start)):
            states = (
                tag("TrafficSignalState", trafficSignalId=one, state=_bulbs(road_map, one, colour))
                for one in ids
            )
            phases.append(tag("Phase", *states, name=f"{colour} {index}", duration=seconds))
        controllers.append(tag("TrafficSignalController", *phases, name=number))
    return tag("TrafficSignals", *controllers) if controllers else None


def _bulbs(road_map: RoadMap, line: int, colour: Colour) -> str:
    """Return which bulbs of a stop line's light are lit, from the top down."""
    walked = road_map.lanes[road_map.stop_lines[line].lane].kind == "crossing"
    bulbs = ("red", "green") if walked else ("red", "yellow", "green")
    lit = "red" if walked and colour == "yellow" else colour
    return ";".join("on" if bulb == lit else "off" for bulb in bulbs)


def _scenario(
    playback: Playback, about: str, road: Path | None, lights: Element | None, wheelbase: object
) -> Element:
    entities, hidden, placed, groups = [], [], [], []
    for name, kind, track in playback.users():
        car = track[track["present"].argmax()]
        axles = _WHEELBASE * car["length"] * (kind != "pedestrian")
        if kind == "car" and isinstance(wheelbase, int | float):
            axles = wheelbase
        entity = (
            _pedestrian(name, car) if kind == "pedestrian" else _vehicle(name, kind, car, axles)
        )
        entities.append(tag("ScenarioObject", entity, name=name))
        if track["present"][0]:
            placed.append(_start(name, car, axles))
        else:
            hidden.append(_entity_action(name, tag("DeleteEntityAction")))
        if events := _events(name, playback.times, track, axles):
            actors = tag("Actors", tag("EntityRef", entityRef=name), selectTriggeringEntities=False)
            maneuver = tag("Maneuver", *events, name=f"{name} drives")
            groups.append(
                tag("ManeuverGroup", actors, maneuver, name=name, maximumExecutionCount=1)
            )

    act = tag("Act", *groups, _trigger("StartTrigger", 0.0), name="replay")
    date = datetime.now(UTC).isoformat(timespec="seconds")
    return tag(
        "OpenSCENARIO",
        tag("FileHeader", revMajor=1, revMinor=2, date=date, description=about, author="closecall"),
        tag("CatalogLocations"),
        # Without "./", a name that begins with "$" would be read as a parameter.
        tag("RoadNetwork", tag("LogicFile", filepath=f"./{road.name}") if road else None, lights),
        tag("Entities", *entities),
        tag(
            "Storyboard",
            tag("Init/Actions", *hidden, *placed),
            tag("Story", act, name="stored trajectories") if groups else None,
            _trigger("StopTrigger", playback.times[-1], "greaterThan"),
        ),
    )


def _box(kind: str, car: Record, ahead: float) -> Element:
    height = _BODIES[kind][1]
    return tag(
        "BoundingBox",
        tag("Center", x=ahead, y=0, z=height / 2),
        tag("Dimensions", length=car["length"], width=car["width"], height=height),
    )


def _pedestrian(name: str, car: Record) -> Element:
    box, category = _box("pedestrian", car, 0), _BODIES["pedestrian"][0]
    return tag(
        "Pedestrian", box, tag("Properties"), name=name, mass=_MASS, pedestrianCategory=category
    )


def _vehicle(name: str, kind: str, car: Record, wheelbase: float) -> Element:
    """Return a vehicle whose origin is its rear axle's middle, half a wheelbase off centre."""
    wheels = {"wheelDiameter": _WHEEL, "trackWidth": car["width"], "positionZ": _WHEEL / 2}
    limits = dict.fromkeys(("maxAcceleration", "maxDeceleration"), _TOP_ACCELERATION)
    return tag(
        "Vehicle",
        _box(kind, car, wheelbase / 2),
        tag("Performance", maxSpeed=_TOP_SPEED, **limits),
        tag(
            "Axles",
            tag("FrontAxle", maxSteering=_STEERING, positionX=wheelbase, **wheels),
            tag("RearAxle", maxSteering=0, positionX=0, **wheels),
        ),
        tag("Properties"),
        name=name,
        vehicleCategory=_BODIES[kind][0],
    )


def _position(car: Record, wheelbase: float) -> Element:
    heading, back = car["heading"], wheelbase / 2
    x, y = car["x"] - back * math.cos(heading), car["y"] - back * math.sin(heading)
    return tag("Position/WorldPosition", x=x, y=y, z=0, h=heading)


def _start(name: str, car: Record, wheelbase: float) -> Element:
    return tag(
        "Private",
        tag("PrivateAction/TeleportAction", _position(car, wheelbase)),
        tag(
            "PrivateAction/LongitudinalAction/SpeedAction",
            tag("SpeedActionDynamics", dynamicsShape="step", value=0, dynamicsDimension="time"),
            tag("SpeedActionTarget/AbsoluteTargetSpeed", value=car["speed"]),
        ),
        entityRef=name,
    )


def _events(name: str, times: Floats, track: Records, wheelbase: float) -> list[Element]:
    """Return what a vehicle does in each of its stays on the road: enter, drive, and leave."""
    events = []
    changes = np.flatnonzero(np.diff(track["present"], prepend=False, append=False))
    for first, gone in changes.reshape(-1, 2).tolist():
        if first:
            entry = tag("AddEntityAction", _position(track[first], wheelbase))
            events.append(_event(f"{name} enters", times[first], _entity_action(name, entry)))
        # The first tick without it holds the pose at which it left.
        stay = slice(first, gone + 1)
        if len(times[stay]) > 1:
            follow = _follow(f"{name} from step {first}", times[stay], track[stay], wheelbase)
            events.append(_event(f"{name} sets off", times[first], follow))
        if gone < len(track):
            leave = _entity_action(name, tag("DeleteEntityAction"))
            events.append(_event(f"{name} leaves", times[gone], leave))
    return events


def _follow(name: str, times: Floats, track: Records, wheelbase: float) -> Element:
    vertices = (
        tag("Vertex", _position(car, wheelbase), time=time)
        for time, car in zip(times, track, strict=True)
    )
    return tag(
        "PrivateAction/RoutingAction/FollowTrajectoryAction",
        tag("TrajectoryRef/Trajectory", tag("Shape/Polyline", *vertices), name=name, closed=False),
        tag("TimeReference/Timing", domainAbsoluteRelative="absolute", scale=1, offset=0),
        tag("TrajectoryFollowingMode", followingMode="position"),
    )


def _entity_action(name: str, action: Element) -> Element:
    return tag("GlobalAction/EntityAction", action, entityRef=name)


def _event(what: str, time: float, action: Element) -> Element:
    name = f"{what} at {time:g} s"
    start = _trigger("StartTrigger", time)
    return tag("Event", tag("Action", action, name=name), start, name=name, priority="parallel")


def _trigger(kind: str, time: float, rule: str = "greaterOrEqual") -> Element:
    when = tag("ByValueCondition/SimulationTimeCondition", value=time, rule=rule)
    return tag(f"{kind}/ConditionGroup/Condition", when, name="time", delay=0, conditionEdge="none")
