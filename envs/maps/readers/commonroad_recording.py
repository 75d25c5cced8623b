"""The obstacles and planning problems of a CommonRoad scenario."""

import math
from collections.abc import Iterable
from xml.etree.ElementTree import Element

import numpy as np

from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats
from closecall.envs.maps import polylines
from closecall.envs.maps.readers.draft import Draft
from closecall.envs.maps.readers.xml_files import child, to_number, within, word
from closecall.envs.maps.recording import Goal, PlanningProblem, Recording, Track, UserKind

_KINDS: dict[str, UserKind] = {
    **dict.fromkeys(("car", "taxi", "priorityVehicle", "parkedVehicle"), "car"),
    **dict.fromkeys(("truck", "train"), "truck"),
    "bus": "bus",
    "motorcycle": "motorcycle",
    "bicycle": "cyclist",
    "pedestrian": "pedestrian",
}
_CORNERS = np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)]) / 2
_ROUND = np.exp(2j * np.pi * np.arange(16) / 16).view(np.float64).reshape(-1, 2)
_MOST_GOALS = 1_000


def points(elements: Iterable[Element]) -> Floats:
    """Return `<point>` elements as N×3."""
    rows = [(child(point, "x"), child(point, "y"), child(point, "z", 0.0)) for point in elements]
    return np.array(rows).reshape(-1, 3)


def read_recording(root: Element, dt: float, draft: Draft) -> Recording | None:
    """Return a scenario's road users and planning problems, or None if it has neither."""
    if len(root.findall("planningProblem/goalState")) > _MOST_GOALS:
        raise InputError(f"it is over the limit of {_MOST_GOALS:,} goals")
    tracks, problems = [], []
    for element in root:
        name = element.get("id", "").strip()
        with within(element):
            if element.tag in ("obstacle", "staticObstacle", "dynamicObstacle"):
                tracks.append(_track(element, name, dt, draft))
            elif element.tag == "planningProblem":
                problems.append(_problem(element, name, dt, draft))
            elif element.tag in ("environmentObstacle", "phantomObstacle"):
                draft.note("left out", "buildings and phantom obstacles", name)
    found = Recording(dt, tuple(filter(None, tracks)), tuple(filter(None, problems)))
    return found if found.tracks or found.problems else None


def _rotation(angle: float) -> Floats:
    """Return the matrix that turns rows of x and y anticlockwise."""
    return np.array([(math.cos(angle), math.sin(angle)), (-math.sin(angle), math.cos(angle))])


def _polygons(shape: Element | None) -> list[Floats]:
    """Return the outline of each rectangle, circle, polygon and truck within an element."""
    polygons = []
    for part in () if shape is None else shape.iter():
        if part.tag == "polygon":
            polygons.append(points(part.iterfind("point"))[:, :2])
        elif part.tag == "circle":
            polygons.append(_ROUND * child(part, "radius") + _centre(part))
        elif part.tag in ("rectangle", "truckShape"):
            size = "" if part.tag == "rectangle" else "truckDims/"
            corners = _CORNERS * (child(part, f"{size}length"), child(part, f"{size}width"))
            corners -= child(part, "originXShift", 0.0), 0.0
            polygons.append(corners @ _rotation(child(part, "orientation", 0.0)) + _centre(part))
    return [polygon for polygon in polygons if len(polygon) >= 3]


def _centre(shape: Element) -> tuple[float, float]:
    return child(shape, "center/x", 0.0), child(shape, "center/y", 0.0)


def _value(state: Element, name: str) -> float:
    """Return a state's exact value, or the middle of its interval. NaN if it has none."""
    found = state.find(name)
    if found is None or not len(found):
        return math.nan
    if (exact := found.findtext("exact")) is not None:
        return to_number(exact, f"<{name}> of a state")
    return (child(found, "intervalStart") + child(found, "intervalEnd")) / 2


def _state(state: Element) -> tuple[float, ...]:
    """Return the time step, x, y, heading and speed of a state or an occupancy."""
    place = state.find("shape" if state.tag == "occupancy" else "position")
    if place is not None and (point := place.find("point")) is not None:
        x, y = child(point, "x"), child(point, "y")
    else:
        corners = np.concatenate(_polygons(place) or [np.full((1, 2), np.nan)])
        x, y = (corners.min(axis=0) + corners.max(axis=0)) / 2
    heading, speed = _value(state, "orientation"), _value(state, "velocity")
    if math.isnan(heading) and not math.isnan(sideways := _value(state, "velocityY")):
        heading, speed = math.atan2(sideways, speed), math.hypot(sideways, speed)
    return _value(state, "time"), x, y, heading, speed


def _box(outline: Floats, static: bool) -> tuple[float, Floats, Floats]:
    """Return the angle, middle and size of a rectangle round an outline: the least, if static."""
    edges = np.diff(outline[:65], axis=0)[::-1] if static else np.zeros((0, 2))
    boxes = []
    for angle in (0.0, *np.arctan2(edges[:, 1], edges[:, 0]) % np.pi):
        turned = outline @ _rotation(-angle)
        low, high = turned.min(axis=0), turned.max(axis=0)
        boxes.append((angle, (low + high) / 2 @ _rotation(angle), high - low))
    angle, middle, size = min(boxes, key=lambda box: round(box[2].prod(), 6))
    if angle and size[1] > size[0]:
        return angle - np.pi / 2, middle, size[::-1]
    return angle, middle, size


def _track(element: Element, name: str, dt: float, draft: Draft) -> Track | None:
    kind, shape = word(element, "type"), element.find("shape")
    static = element.tag == "staticObstacle" or word(element, "role") == "static"
    if kind == "roadBoundary":
        draft.note("left out", "obstacles that only mark the road's edge", name)
        return None
    states = element.findall("initialState")
    if not static:
        states += element.findall("trajectory/state")
        if occupancies := element.findall("occupancySet/occupancy"):
            draft.note("assumed", "a road user given as areas follows their middles", name)
            states += occupancies
    rows = np.array([_state(state) for state in states]).reshape(-1, 5)
    if static:
        rows[:, [0, 4]] = 0.0
    rows = rows[~np.isnan(rows[:, :3]).any(axis=1)]
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    gaps = np.diff(rows[:3, 0])
    if len(gaps) and gaps[0] > 1 and (gaps[1:] == 1).all():
        # The schema demands a first state at step 0, even of one that comes later.
        draft.note("assumed", "a road user is absent until its trajectory starts", name)
        rows, states = rows[1:], states[1:]
    polygons = _polygons(shape)
    if shape is None or not polygons or not len(rows):
        draft.note("left out", "obstacles that lack a shape or a place", name)
        return None
    if len(rows) < len(states):
        draft.note("left out", "states that repeat a time, or lack a time or a place", name)
    if len(polygons) > 1 or shape.find(".//polygon") is not None:
        draft.note("assumed", "an obstacle of another shape is the rectangle round it", name)
    if shape.find(".//trailerDims") is not None:
        draft.note("left out", "trailers", name)
    angle, middle, (length, width) = _box(np.concatenate(polygons), static)
    if min(length, width) <= 0:
        draft.note("left out", "obstacles that lack a shape or a place", name)
        return None

    times, positions = rows[:, 0] * dt, rows[:, 1:3]
    headings, speeds = _filled(times, positions, rows[:, 3], rows[:, 4])
    cos, sin = np.cos(headings), np.sin(headings)
    positions = positions + np.outer(cos, middle) + np.outer(sin, (-middle[1], middle[0]))
    if kind not in _KINDS and not static:
        draft.note("assumed", "a road user of unknown kind is told by its size", name)
        kind = "pedestrian" if length < 1.2 else "bicycle" if width < 1.2 else "car"
    frozen = polylines.frozen
    motion = frozen(times), frozen(positions), frozen(headings + angle), frozen(speeds)
    size = round(float(length), 9), round(float(width), 9)
    return Track(name, _KINDS.get(kind, "obstacle"), *size, *motion, static)


def _filled(
    times: Floats, positions: Floats, headings: Floats, speeds: Floats
) -> tuple[Floats, Floats]:
    """Work out the headings and speeds that are missing from how the positions change."""
    moves = np.gradient(positions, times, axis=0) if len(times) > 1 else np.zeros((1, 2))
    pace = np.hypot(*moves.T)
    headings = np.where(np.isnan(headings) & (pace > 0.2), np.arctan2(*moves.T[::-1]), headings)
    # One that stands keeps the heading that it had.
    known = np.flatnonzero(~np.isnan(headings))
    last = np.maximum(known.searchsorted(np.arange(len(times)), "right") - 1, 0)
    headings = headings[known[last]] if len(known) else np.zeros(len(times))
    return headings, np.where(np.isnan(speeds), pace, speeds)


def _problem(element: Element, name: str, dt: float, draft: Draft) -> PlanningProblem | None:
    start = element.find("initialState")
    step, x, y, heading, speed = (math.nan,) * 5 if start is None else _state(start)
    if math.isnan(x + y + heading):
        draft.note("left out", "planning problems that lack a start", name)
        return None
    step, speed = np.nan_to_num([step, speed]).tolist()
    goals = tuple(_goal(goal, dt, draft) for goal in element.iterfind("goalState"))
    return PlanningProblem(name, step * dt, float(x), float(y), heading, speed, goals)


def _goal(goal: Element, dt: float, draft: Draft) -> Goal:
    areas = tuple(map(polylines.frozen, _polygons(goal.find("position"))))
    named = {found.get("ref", "").strip() for found in goal.iterfind("position/lanelet")}
    lanes = [number for number, lane in enumerate(draft.lanes) if lane.id in named]
    for area in () if lanes else areas:
        middle = area.mean(axis=0)
        for number, lane in enumerate(draft.lanes):
            if lane.kind == "driving" and math.dist(middle, lane.centre[0]) < lane.length + 10:
                half_width = np.hypot(*(lane.left - lane.right).T).mean() / 2
                if lane.length and polylines.project(lane.centre, middle)[1] <= half_width:
                    lanes.append(number)
    times = None
    if (time := goal.find("time")) is not None and len(time):
        exact = time.find("exact") is not None
        first, last = ("exact", "exact") if exact else ("intervalStart", "intervalEnd")
        times = child(time, first) * dt, child(time, last) * dt
    return Goal(tuple(dict.fromkeys(lanes)), areas, times)
