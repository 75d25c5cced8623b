"""A failure and its escape in OpenSCENARIO 1.2: every vehicle follows its stored trajectory."""

import math
from datetime import UTC, datetime
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from closecall.envs.jit.arrays import Floats, Record, Records
from closecall.evaluation.additions import additions_to
from closecall.evaluation.export.markup import document, tag
from closecall.evaluation.export.opendrive import opendrive
from closecall.evaluation.export.playback import Playback, playbacks
from closecall.evaluation.storage.run import Run

SCHEMA = "OpenSCENARIO_1_2.xsd"
# The format asks for these, and a run does not have them.
_HEIGHT, _WHEEL, _STEERING = 1.5, 0.65, 0.6  # m, m across, rad
_WHEELBASE = 0.6  # of the length, where a scene has no wheelbase
_TOP_SPEED, _TOP_ACCELERATION = 70.0, 20.0  # so high that a simulator need not clip a trajectory


def scenario_files(run: Run, case: int, path: Path) -> dict[Path, bytes]:
    """Return the scenario of a failure, that of its escape, and the road that both name."""
    failure, escape = playbacks(run, case)
    shown = {path: ("failure", failure)}
    if escape:
        shown[path.with_stem(f"{path.stem}-escape")] = "escape", escape
    cars = np.concatenate([playback.vehicles for _, playback in shown.values()])
    network = additions_to(run.summary).roads(run, reach=(cars["x"] + cars["length"]).max())
    road, scene = path.with_suffix(".xodr") if network else None, run.summary["scene"]

    files = {}
    for file, (kind, playback) in shown.items():
        about = f"The {kind} of case {case}: planner {run.summary['planner']['name']} in {scene}"
        root = _scenario(playback, about, road, run.summary["options"].get("wheelbase"))
        files[file] = document(root, SCHEMA)
    if network and road:
        files[road] = opendrive(network, scene)
    return files


def _scenario(playback: Playback, about: str, road: Path | None, wheelbase: object) -> Element:
    entities, hidden, placed, groups = [], [], [], []
    for index, track in enumerate(playback.vehicles.T):
        if not track["present"].any():
            continue
        name, car = f"car{index}" if index else "ego", track[track["present"].argmax()]
        axles = wheelbase if isinstance(wheelbase, int | float) else _WHEELBASE * car["length"]
        entities.append(tag("ScenarioObject", _vehicle(name, car, axles), name=name))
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
        tag("RoadNetwork", tag("LogicFile", filepath=f"./{road.name}") if road else None),
        tag("Entities", *entities),
        tag(
            "Storyboard",
            tag("Init/Actions", *hidden, *placed),
            tag("Story", act, name="stored trajectories") if groups else None,
            _trigger("StopTrigger", playback.times[-1], "greaterThan"),
        ),
    )


def _vehicle(name: str, car: Record, wheelbase: float) -> Element:
    """Return a car whose origin is the middle of its rear axle, half a wheelbase off its centre."""
    wheels = {"wheelDiameter": _WHEEL, "trackWidth": car["width"], "positionZ": _WHEEL / 2}
    limits = dict.fromkeys(("maxAcceleration", "maxDeceleration"), _TOP_ACCELERATION)
    return tag(
        "Vehicle",
        tag(
            "BoundingBox",
            tag("Center", x=wheelbase / 2, y=0, z=_HEIGHT / 2),
            tag("Dimensions", length=car["length"], width=car["width"], height=_HEIGHT),
        ),
        tag("Performance", maxSpeed=_TOP_SPEED, **limits),
        tag(
            "Axles",
            tag("FrontAxle", maxSteering=_STEERING, positionX=wheelbase, **wheels),
            tag("RearAxle", maxSteering=0, positionX=0, **wheels),
        ),
        tag("Properties"),
        name=name,
        vehicleCategory="car",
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
