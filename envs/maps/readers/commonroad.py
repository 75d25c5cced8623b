"""CommonRoad XML, 2018b and 2020a. Each lanelet becomes one lane."""

import math
from collections import defaultdict
from xml.etree.ElementTree import Element

import numpy as np

from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats
from closecall.envs.maps import polylines
from closecall.envs.maps.readers.commonroad_recording import points, read_recording
from closecall.envs.maps.readers.draft import (
    MOTORWAY_SPEED,
    PRIORITY_SIGNS,
    RURAL_SPEED,
    SIGN_KINDS,
    TURN,
    Beside,
    Draft,
    LaneDraft,
    Light,
    Stop,
    opposed,
    runs_backwards,
    side_by_side,
)
from closecall.envs.maps.readers.xml_files import attribute, child, within, word
from closecall.envs.maps.road_map import Colour, LaneKind, Side, Signal

_KINDS: dict[str, LaneKind] = {
    "crosswalk": "crossing",
    "sidewalk": "sidewalk",
    "bicycleLane": "cycle",
    "busLane": "bus",
    "busStop": "bus",
    "parking": "parking",
    "shoulder": "shoulder",
    **dict.fromkeys(("border", "restricted", "restricted_area"), "other"),
}
_USERS: dict[str, LaneKind] = {
    **dict.fromkeys(("vehicle", "car", "truck", "motorcycle"), "driving"),
    "bus": "bus",
    "bicycle": "cycle",
    "pedestrian": "sidewalk",
    "train": "other",
}
_COLOURS: dict[str, Colour] = {
    "green": "green",
    "yellow": "yellow",
    "red": "red",
    "redYellow": "red",
}
_USUAL_SPEEDS = {
    **dict.fromkeys(("interstate", "highway"), MOTORWAY_SPEED),
    **dict.fromkeys(("country", "rural"), RURAL_SPEED),
}
_SPEED_SIGNS = {"274", "274.1", "R2-1", "r301", "3.24", "R15", "C43", "B14", "B31", "\u03a1-32"}
_UNCROSSABLE = {"solid", "broad_solid", "solid_solid", "curb"}
_WEDGE = 3.0  # m of the inner bound of a tight bend
_TURNS = "Left", "Straight", "Right"


def read_commonroad(root: Element, draft: Draft) -> None:
    """Fill a draft from a `<commonRoad>` element."""
    version = root.get("commonRoadVersion", "")
    draft.source = f"CommonRoad {version:.20}".strip()
    if version not in ("2018b", "2020a"):
        draft.note("assumed", "this version of CommonRoad reads like 2018b and 2020a")
    dt = attribute(root, "timeStepSize", 0.1)
    if not 1e-4 <= dt <= 100:
        raise InputError(f"timeStepSize must lie between 0.0001 and 100 s, got {dt:g}")

    lanes: dict[str, LaneDraft] = {}
    elements: dict[LaneDraft, Element] = {}
    for element in root.iterfind("lanelet"):
        name = element.get("id", "").strip()
        if name in lanes:
            draft.note("left out", "lanelets whose id is already taken", name)
            continue
        with within(element):
            if lane := _lane(element, name, draft):
                lanes[name], elements[lane] = lane, element
    for lane, element in elements.items():
        _link(lane, element, lanes, draft)
    _Rules(root, dt, lanes, elements, draft).apply()
    draft.recording = read_recording(root, dt, draft)
    _usual_speed(root, draft)
    for name, tags in {
        "lanelets": ["lanelet"],
        "intersections": ["intersection"],
        "lights": ["trafficLight"],
        "signs": ["trafficSign"],
        "obstacles": ["obstacle", "staticObstacle", "dynamicObstacle"],
        "planning_problems": ["planningProblem"],
    }.items():
        draft.contents[name] = sum(len(root.findall(tag)) for tag in tags)


def _refs(element: Element, path: str) -> list[str]:
    return [found.get("ref", "").strip() for found in element.iterfind(path)]


def _words(element: Element, *tags: str) -> list[str]:
    return [(found.text or "").strip() for found in element if found.tag in tags]


def _lane(element: Element, name: str, draft: Draft) -> LaneDraft | None:
    left, right = (points(element.iterfind(f"{side}Bound/point")) for side in ("left", "right"))
    if min(len(left), len(right)) < 2:
        draft.note("left out", "lanelets that lack a bound", name)
        return None
    if opposed(left, right) and not _tight_bend(left, right):
        draft.note("mended", "a bound that ran against the other was turned round", name)
        right = right[::-1]
        if runs_backwards(left, right):
            left, right = left[::-1], right[::-1]
    elif runs_backwards(left, right):
        draft.note("mended", "left and right bounds were swapped", name)
        left, right = right, left
    if len(left) != len(right):
        draft.note("mended", "bounds with unequal numbers of points were resampled", name)
        left, right = side_by_side(left, right)

    types, users = (
        _words(element, "laneletType"),
        _words(element, "userOneWay", "userBidirectional"),
    )
    kinds = [kind for key, kind in _KINDS.items() if key in types]
    kinds += [kind for key, kind in _USERS.items() if key in users]
    lane = draft.add_lane(name, kinds[0] if kinds else "driving", left, right)
    if lane.kind == "driving" and element.find("userBidirectional") is not None:
        draft.note("left out", "the second direction of two-way lanelets", name)
    lane.junction = "intersection" in types
    lane.speed_limit = draft.speed(element.findtext("speedLimit"), "m/s", name)
    lane.usual_speed = next((_USUAL_SPEEDS[one] for one in types if one in _USUAL_SPEEDS), None)
    return lane


def _tight_bend(left: Floats, right: Floats) -> bool:
    """Tell whether a lane is wider than its bend, so that one bound rightly runs backwards."""
    if len(left) == len(right) > 2:
        widths = np.linalg.norm(left - right, axis=1)
        return bool(widths.min() > 0.8 * widths.max())
    short, long = sorted(polylines.distances(bound)[-1] for bound in (left, right))
    return bool(short < min(_WEDGE, 0.9 * long))


def _link(lane: LaneDraft, element: Element, lanes: dict[str, LaneDraft], draft: Draft) -> None:
    def found(tag: str) -> list[LaneDraft]:
        names = _refs(element, tag)
        if not all(name in lanes for name in names):
            draft.note("left out", "links to lanelets that are not in the file", lane.id)
        return [lanes[name] for name in names if name in lanes]

    lane.successors += found("successor")
    for predecessor in found("predecessor"):
        predecessor.successors.append(lane)
    sides: dict[Side, str] = {"left": "adjacentLeft", "right": "adjacentRight"}
    for side, tag in sides.items():
        for other in found(tag)[:1]:
            same = element.findall(tag)[0].get("drivingDir") != "opposite"
            marking = word(element, f"{side}Bound/lineMarking")
            # Of a double line, the half that is nearer to the lane counts.
            near_half = "dashed_solid" if side == "left" else "solid_dashed"
            lane.beside[side] = Beside(other, same, marking not in {*_UNCROSSABLE, near_half})


class _Rules:
    """Puts a scenario's signs and lights on its lanes."""

    def __init__(
        self,
        root: Element,
        dt: float,
        lanes: dict[str, LaneDraft],
        elements: dict[LaneDraft, Element],
        draft: Draft,
    ) -> None:
        self.draft, self.elements = draft, elements
        self.signs = {sign.get("id", "").strip(): sign for sign in root.iterfind("trafficSign")}
        self.lights: dict[str, tuple[Light, str]] = {}
        for element in root.iterfind("trafficLight"):
            with within(element):
                draft.lights.append(light := _light(element, dt))
            self.lights[light.id] = light, word(element, "direction").lower() or "all"
        self.turns: dict[LaneDraft, str] = {}
        for turn in _TURNS:
            for name in _refs(root, f"intersection/incoming/successors{turn}"):
                if name in lanes:
                    self.turns[lanes[name]], lanes[name].junction = turn.lower(), True
        for name in _refs(root, "intersection/crossing/crossingLanelet"):
            if name in lanes and lanes[name].kind == "sidewalk":
                lanes[name].kind = "crossing"
        self.before: dict[LaneDraft, list[LaneDraft]] = defaultdict(list)
        for lane in elements:
            for successor in lane.successors:
                self.before[successor].append(lane)

    def apply(self) -> None:
        for lane, element in self.elements.items():
            with within(element):
                self._signs(lane)
                self._lights(lane)

    def _own(self, lane: LaneDraft, tag: str) -> list[str]:
        element = self.elements[lane]
        return list(dict.fromkeys(_refs(element, tag) + _refs(element, f"stopLine/{tag}")))

    def _stop_at(self, lane: LaneDraft, tag: str, name: str) -> float | None:
        """Return where a sign or light holds a lane, or None if it is for one before or after."""
        element = self.elements[lane]
        if len(ends := points(element.iterfind("stopLine/point"))):
            return polylines.project(lane.centre, ends[:, :2].mean(axis=0))[0]
        if element.find("stopLine") is not None:
            return lane.length
        if lane.junction:
            return None if any(name in self._own(one, tag) for one in self.before[lane]) else 0.0
        goes_on = any(name in self._own(one, tag) and not one.junction for one in lane.successors)
        return lane.length if lane.successors and not goes_on else None

    def _signs(self, lane: LaneDraft) -> None:
        for name in self._own(lane, "trafficSignRef"):
            if name not in self.signs:
                self.draft.note("left out", "signs and lights that are not in the file", name)
                continue
            for part in self.signs[name].iterfind("trafficSignElement"):
                code = word(part, "trafficSignID")
                if code in _SPEED_SIGNS:
                    limit = self.draft.speed(part.findtext("additionalValue"), "m/s", name)
                    lane.speed_limit = min(filter(None, (limit, lane.speed_limit)), default=None)
                elif code in PRIORITY_SIGNS:
                    lane.priority = 1
                elif code in SIGN_KINDS:
                    lane.priority = -1
                    if (s := self._stop_at(lane, "trafficSignRef", name)) is not None:
                        self.draft.stops.append(Stop(lane, s, SIGN_KINDS[code]))
                else:
                    self.draft.note("left out", "signs for neither speed nor right of way", name)

    def _lights(self, lane: LaneDraft) -> None:
        holding = []
        for name in self._own(lane, "trafficLightRef"):
            if name not in self.lights:
                self.draft.note("left out", "signs and lights that are not in the file", name)
            elif (s := self._stop_at(lane, "trafficLightRef", name)) is not None:
                holding.append((s, *self.lights[name]))
        if not holding:
            return
        # A light for one turn goes before a light for all.
        holding.sort(key=lambda one: one[2] == "all")
        by_way = {
            way: next(
                (light for _, light, turns in holding if turns in ("all", *self._for(way))), None
            )
            for way in lane.successors
        }
        chosen = set(by_way.values())
        if lane.junction or len(chosen) <= 1:
            light = (chosen.pop() if len(chosen) == 1 else None) or holding[0][1]
            self.draft.stops.append(Stop(lane, holding[0][0], "signal", light))
        else:
            self.draft.stops += [
                Stop(way, 0.0, "signal", one) for way, one in by_way.items() if one
            ]

    def _for(self, way: LaneDraft) -> list[str]:
        """Return the directions of lights that are for a lane through a junction."""
        turn = way.turn()
        name = self.turns.get(way) or (
            "left" if turn > TURN else "right" if turn < -TURN else "straight"
        )
        return [one for one in (name, "leftstraight", "straightright", "leftright") if name in one]


def _light(element: Element, dt: float) -> Light:
    name = element.get("id", "").strip()
    phases = [
        (_COLOURS.get(word(phase, "color"), "off"), child(phase, "duration") * dt)
        for phase in element.iterfind("cycle/cycleElement")
    ]
    phases = [phase for phase in phases if phase[1] > 0]
    if word(element, "active").lower() in ("false", "0"):
        phases = [("off", 1.0)]
    offset = child(element, "cycle/timeOffset", 0.0) * dt
    return Light(name, Signal(tuple(phases), offset, name) if phases else None)


def _usual_speed(root: Element, draft: Draft) -> None:
    """Set the limit of lanes that have none: by the scenario's tags, and not below its traffic."""
    tags = {*root.get("tags", "").split(), *(tag.tag for tag in root.iterfind("scenarioTags/*"))}
    if any(
        lane.junction or not one.same_direction
        for lane in draft.lanes
        for one in lane.beside.values()
    ):
        tags -= {"highway", "interstate"}  # converters put these on any road
    speeds = [draft.usual_speed, *(_USUAL_SPEEDS.get(tag, 0.0) for tag in tags)]
    if draft.recording:
        seen = [track.speeds.max() for track in draft.recording.tracks if not track.static]
        seen += [problem.speed for problem in draft.recording.problems]
        # Limits are customarily set at the speed that 85% of the traffic keeps under.
        usual = np.percentile(seen or [0.0], 85)
        speeds.append(min(math.ceil(round(usual * 0.36, 1)) / 0.36, 130 / 3.6))
    draft.usual_speed = max(speeds)
