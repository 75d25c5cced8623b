"""OpenDRIVE 1.4 to 1.8. Each lane of each lane section becomes one lane, a polyline to 1 cm."""

from xml.etree.ElementTree import Element

from closecall.envs.errors import InputError
from closecall.envs.maps.readers.draft import Draft, check_size
from closecall.envs.maps.readers.opendrive.links import link_roads
from closecall.envs.maps.readers.opendrive.roads import Road, read_road
from closecall.envs.maps.readers.opendrive.signals import read_signals
from closecall.envs.maps.readers.xml_files import attribute, within

_LONGEST_ROAD = 200_000.0  # m


def read_opendrive(root: Element, draft: Draft) -> None:
    """Fill a draft from an `<OpenDRIVE>` element."""
    header = root.find("header")
    version = "" if header is None else f"{header.get('revMajor')}.{header.get('revMinor')}"
    draft.source = f"OpenDRIVE {version:.20}".strip()
    if version not in ("1.4", "1.5", "1.6", "1.7", "1.8"):
        draft.note("assumed", "this version of OpenDRIVE reads like 1.4 to 1.8")
    elements = root.findall("road")
    _check_work(elements)
    roads: dict[str, Road] = {}
    for element in elements:
        name = element.get("id", "").strip()
        if name in roads:
            draft.note("left out", "roads whose id is already taken", name)
            continue
        with within(element):
            if road := read_road(element, name, draft):
                roads[name] = road
    keeps_left = sum(road.length * (1 if road.keeps_left else -1) for road in roads.values())
    draft.drives_on = "left" if keeps_left > 0 else "right"
    link_roads(root, roads, draft)
    read_signals(root, roads, draft)
    draft.contents = {
        "roads": len(elements),
        "junctions": len(root.findall("junction")),
        "signals": len(root.findall("road/signals/signal")),
        "objects": len(root.findall("road/objects/object")),
    }


def _check_work(roads: list[Element]) -> None:
    """Refuse too long a map before any of it is sampled, since a few bytes can describe one."""
    lanes, metres = 0, 0.0
    for road in roads:
        with within(road):
            pieces = road.findall("planView/geometry")
            lengths = [max(attribute(piece, "length", 0.0), 0.0) for piece in pieces]
            if max(sum(lengths), attribute(road, "length", 0.0)) > _LONGEST_ROAD:
                raise InputError(f"it is longer than the limit of {_LONGEST_ROAD / 1000:g} km")
        counts = [
            len(section.findall("*/lane")) - 1 for section in road.iterfind("lanes/laneSection")
        ]
        lanes += sum(counts)
        metres += sum(lengths) * max(1, max(counts, default=1))
        check_size(lanes, metres)
