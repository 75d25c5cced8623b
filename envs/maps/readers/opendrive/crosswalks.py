"""Pedestrian crossings, which OpenDRIVE gives as objects or as markings on a road."""

import cmath
from xml.etree.ElementTree import Element

import numpy as np

from closecall.envs.maps.readers.draft import Draft, LaneDraft
from closecall.envs.maps.readers.opendrive.roads import Road
from closecall.envs.maps.readers.xml_files import attribute

MARKINGS = ("293", "1000003")  # the types of signal that are a zebra
_WIDTH = 4.0  # m, if none is given
_CARRIAGEWAY = "driving", "bus", "cycle", "parking", "shoulder", "other"


def read_crosswalks(road: Road, draft: Draft) -> list[LaneDraft]:
    """Add the crossings of a road to a draft, and return them."""
    found = []
    for thing in road.element.iterfind("objects/object"):
        if thing.get("type") == "crosswalk":
            found.append(_outlined(road, thing, draft))
        else:
            name = f"{road.name}/{thing.get('id', '')}"
            draft.note("left out", "objects beside and on the road, such as poles", name)
    for mark in road.element.iterfind("signals/signal"):
        if mark.get("type") in MARKINGS:
            width = attribute(mark, "value", 0.0)
            width = width if 1 <= width <= 20 else _WIDTH
            # A marking starts at its `s`, and reaches on in the direction that it is for.
            s = (
                attribute(mark, "s")
                + {"+": 1, "-": -1}.get(mark.get("orientation", ""), 0) * width / 2
            )
            found.append(_across(road, mark, s, width, draft))
    return [lane for lane in found if lane]


def _across(road: Road, thing: Element, s: float, width: float, draft: Draft) -> LaneDraft | None:
    """Add a crossing from kerb to kerb."""
    stretch = road.stretch_at(s)
    paved = [strip for strip in stretch.strips if strip.kind in _CARRIAGEWAY]
    if not paved:
        return None
    right, left = (np.interp(s, stretch.s, edge) for edge in (paved[0].right, paved[-1].left))
    return _add(road, thing, s, road.place(s, right), road.place(s, left), width, draft)


def _outlined(road: Road, thing: Element, draft: Draft) -> LaneDraft | None:
    """Add a crossing from an object's outline, or its length and width, or else its place."""
    s = attribute(thing, "s")
    origin = road.place(s, attribute(thing, "t", 0.0))
    along = road.place(s, -1.0) - road.place(s, 0.0)
    along *= 1j
    turn = along * cmath.rect(1.0, attribute(thing, "hdg", 0.0))
    corners = [
        *(road.place(attribute(one, "s"), attribute(one, "t")) for one in thing.iter("cornerRoad")),
        *(
            origin + turn * complex(attribute(one, "u"), attribute(one, "v"))
            for one in thing.iter("cornerLocal")
        ),
    ]
    length, width = attribute(thing, "length", 0.0), attribute(thing, "width", 0.0)
    if len(corners) < 3:
        if min(length, width) <= 0:
            return _across(road, thing, s, _WIDTH, draft)
        signs = (1, 1), (-1, 1), (-1, -1), (1, -1)
        corners = [origin + turn * complex(u * length, v * width) / 2 for u, v in signs]
    outline = np.array(corners[:200])
    edges = np.roll(outline, -1) - outline
    # People walk along the longest edge, unless that runs with a road too narrow for it.
    weights = np.abs(edges) if road.junction else np.abs((edges / along).imag)
    if weights.max() < 0.1:
        return None
    way = edges[weights.argmax()] / abs(edges[weights.argmax()])
    local = (outline - origin) / way
    middle = 1j * (local.imag.min() + local.imag.max()) / 2
    start, end = (origin + way * (u + middle) for u in (local.real.min(), local.real.max()))
    return _add(road, thing, s, start, end, float(np.ptp(local.imag)), draft)


def _add(
    road: Road, thing: Element, s: float, start: complex, end: complex, width: float, draft: Draft
) -> LaneDraft | None:
    if min(abs(end - start), width) < 0.1:
        return None
    to_left, height = (
        0.5j * width * (end - start) / abs(end - start),
        road.heights(np.array([s]))[0],
    )
    left, right = (
        np.array([(point.real, point.imag, height) for point in (start + side, end + side)])
        for side in (to_left, -to_left)
    )
    return draft.add_lane(f"{road.name}/crosswalk {thing.get('id', '')}", "crossing", left, right)
