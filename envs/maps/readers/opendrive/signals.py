"""Traffic lights, signs and stop lines. OpenDRIVE calls them all signals, and times none."""

from collections import defaultdict
from xml.etree.ElementTree import Element

import numpy as np

from closecall.envs.maps import polylines
from closecall.envs.maps.readers.draft import (
    PRIORITY_SIGNS,
    SIGN_KINDS,
    Draft,
    LaneDraft,
    Light,
    Stop,
)
from closecall.envs.maps.readers.opendrive.crosswalks import MARKINGS, read_crosswalks
from closecall.envs.maps.readers.opendrive.roads import Road
from closecall.envs.maps.readers.opendrive.speeds import SPEED_SIGNS, applies, valid_for
from closecall.envs.maps.readers.xml_files import attribute, within

_HOLDING_LINES = ("294", "341")  # a stop line, and one for giving way
_WALKING_LIGHTS = ("1000002", "1000007")
_HELD = "driving", "bus", "cycle"
_LINE_BEFORE = 30.0  # m before a light or sign in which its line is painted
_KERB = 6.0  # m from a crossing's end within which its light stands

_Places = list[tuple[LaneDraft, float]]


def read_signals(root: Element, roads: dict[str, Road], draft: Draft) -> None:
    """Add the stop lines, lights, priorities and crossings of all roads to a draft."""
    groups = {
        control.get("signalId", ""): controller.get("id", "")
        for controller in root.findall("controller")
        for control in controller.findall("control")
    }
    crossings: list[LaneDraft] = []
    lines: dict[LaneDraft, list[float]] = defaultdict(list)
    referred: dict[str, _Places] = defaultdict(list)
    for road in roads.values():
        with within(road.element):
            crossings += read_crosswalks(road, draft)
            for reference in road.element.iterfind("signals/signalReference"):
                referred[reference.get("id", "")] += _places(road, reference)
            for line in road.element.iterfind("signals/signal"):
                for lane, s in _places(road, line) if line.get("type") in _HOLDING_LINES else ():
                    lines[lane].append(s)
    kerbs = np.array([lane.centre[:, 0] + 1j * lane.centre[:, 1] for lane in crossings])
    for road in roads.values():
        with within(road.element):
            for signal in road.element.iterfind("signals/signal"):
                name, code = signal.get("id", ""), signal.get("type", "")
                light = Light(name, group=groups.get(name))
                if code in _WALKING_LIGHTS:
                    place = road.place(attribute(signal, "s"), attribute(signal, "t", 0.0))
                    gaps = np.abs(kerbs - place).reshape(-1, 2).min(axis=1)
                    if len(gaps) and gaps.min() < _KERB:
                        draft.stops.append(Stop(crossings[gaps.argmin()], 0.0, "signal", light))
                    else:
                        draft.note("left out", "pedestrians' lights with no crossing", name)
                elif code not in (*MARKINGS, *_HOLDING_LINES, *SPEED_SIGNS):
                    places = _own_places(road, signal, referred.pop(name, []))
                    _apply(signal, light, places, lines, draft)


def _own_places(road: Road, signal: Element, referred: _Places) -> _Places:
    """Return where a signal holds. Its pole may stand on a road that it is not for."""
    if not referred:
        return _places(road, signal) or _places(road, signal, any_lane=True)
    return referred + (_places(road, signal) if signal.find("validity") is not None else [])


def _places(road: Road, signal: Element, any_lane: bool = False) -> _Places:
    """Return the lanes that a signal is for, and where along each it stands."""
    s = attribute(signal, "s")
    found = []
    for forward in (True, False):
        # At a joint between two stretches, it is for the one that leads up to it.
        stretch = road.stretch_at(s - 1e-3 if forward else s + 1e-3)
        for strip in stretch.strips:
            if strip.kind in _HELD and forward in strip.lanes:
                t = np.interp(s, stretch.s, strip.left + strip.right) / 2
                point, lane = road.place(s, t), strip.lanes[forward]
                along = polylines.project(lane.centre, (point.real, point.imag))[0]
                found.append((strip.id, forward, (lane, along)))
    if any_lane:
        away = {"+": False, "-": True}.get(signal.get("orientation", ""))
        return [place for _, forward, place in found if forward != away]
    facing = [place for number, forward, place in found if applies(signal, number, forward)]
    if facing or signal.find("validity") is None:
        return facing
    return [place for number, _, place in found if valid_for(signal, number)]


def _apply(
    signal: Element,
    light: Light,
    places: _Places,
    lines: dict[LaneDraft, list[float]],
    draft: Draft,
) -> None:
    code = signal.get("type", "")
    # Other signals that change, such as gantries, have the codes of the signs that they show.
    lit = signal.get("dynamic") in ("yes", "true") and (
        code.replace(".", "").startswith("10000") or not code.replace(".", "").isdigit()
    )
    if not (lit or code in SIGN_KINDS or code in PRIORITY_SIGNS):
        draft.note("left out", "signs for neither speed nor right of way", light.id)
    elif not places:
        draft.note("left out", "signs and lights that are for no lane", light.id)
    for lane, s in places:
        painted = [line for line in lines.get(lane, ()) if s - _LINE_BEFORE <= line <= s + 5]
        s = min(painted, key=lambda line: abs(line - s), default=s)
        if lit:
            draft.stops.append(Stop(lane, s, "signal", light))
        elif code in SIGN_KINDS:
            draft.stops.append(Stop(lane, s, SIGN_KINDS[code]))
            lane.priority = -1
        elif code in PRIORITY_SIGNS:
            lane.priority = 1
