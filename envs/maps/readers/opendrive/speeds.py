"""The speed limits along a road: from its type, its lanes' records, and its signs."""

import math
from typing import NamedTuple
from xml.etree.ElementTree import Element

from closecall.envs.maps.readers.draft import MOTORWAY_SPEED, RURAL_SPEED, Draft
from closecall.envs.maps.readers.opendrive.sections import ListedLane, Section, lane_id
from closecall.envs.maps.readers.xml_files import attribute
from closecall.envs.maps.road_map import TOWN_SPEED

SPEED_SIGNS = {"274": "km/h", "274.1": "km/h", "R2-1": "mph"}  # with the unit if none is given
_USUAL = {"motorway": MOTORWAY_SPEED, "rural": RURAL_SPEED, "lowSpeed": 30 / 3.6}
_MOTORWAY_LENGTH = 500.0  # m


class _Type(NamedTuple):
    s: float
    limit: float | None
    usual: float | None


def applies(signal: Element, number: int, forward: bool) -> bool:
    """Tell whether a signal faces the traffic of a lane, and is valid for it."""
    return signal.get("orientation") != ("-" if forward else "+") and valid_for(signal, number)


def valid_for(signal: Element, number: int) -> bool:
    """Tell whether a lane is among those that a signal names. One that names none is for all."""
    spans = [
        (lane_id(one, "fromLane"), lane_id(one, "toLane")) for one in signal.findall("validity")
    ]
    return not spans or any(min(span) <= number <= max(span) for span in spans)


class Speeds:
    """The limits of one road."""

    def __init__(
        self, road: Element, sections: list[Section], length: float, name: str, draft: Draft
    ) -> None:
        def limit(record: Element | None) -> float | None:
            if record is None:
                return None
            return draft.speed(record.get("max"), record.get("unit") or "m/s", name)

        self.types = [
            _Type(attribute(one, "s", 0.0), limit(one.find("speed")), _usual(one.get("type", "")))
            for one in road.findall("type")
        ]
        self.types.sort(key=lambda one: one.s)
        self.records = {
            lane.element: sorted(
                (lane.origin + attribute(record, "sOffset", 0.0), limit(record) or 0.0)
                for record in lane.element.findall("speed")
            )
            for section in sections
            for lane in section.lanes.values()
        }
        self.signs = []
        for sign in road.iterfind("signals/signal"):
            if (unit := SPEED_SIGNS.get(sign.get("type", ""))) and sign.get("value"):
                value = draft.speed(sign.get("value"), sign.get("unit") or unit, name)
                self.signs += [(attribute(sign, "s"), value, sign)] if value else []
        types = [(k > 0, one.element.get("type")) for k, one in sections[0].lanes.items() if k]
        wide = all(types.count((side, "driving")) != 1 for side in (False, True))
        walked = any(kind == "sidewalk" for _, kind in types)
        self.untyped = (
            MOTORWAY_SPEED if wide and not walked and length >= _MOTORWAY_LENGTH else None
        )

    def changes(self) -> list[float]:
        """Return each `s` at which a limit may change."""
        records = [record for records in self.records.values() for record in records]
        signs = [s for s, _, _ in self.signs]
        return sorted({*(one.s for one in self.types), *(s for s, _ in records), *signs})

    def usual(self, s: float) -> float | None:
        """Return the limit that is usual for this kind of road, if the kind can be told."""
        return next((one.usual for one in self.types[::-1] if one.s <= s), None) or self.untyped

    def limit(self, lane: ListedLane, forward: bool, s: float) -> float | None:
        """Return a lane's limit: that of the last sign passed, unless a record has begun since."""
        records = [one for one in self.records[lane.element] if one[1]]
        if not records or records[0][0] > s:
            records = [(one.s, one.limit or 0.0) for one in self.types]
        begin, limit = max((one for one in records if one[0] <= s), default=(-math.inf, 0.0))
        end = min((one[0] for one in records if one[0] > s), default=math.inf)
        passed = [
            (abs(s - at), value)
            for at, value, sign in self.signs
            if (begin <= at <= s if forward else s <= at <= end) and applies(sign, lane.id, forward)
        ]
        return min(passed)[1] if passed else limit or None


def _usual(road_type: str) -> float | None:
    return TOWN_SPEED if road_type.startswith("town") else _USUAL.get(road_type)
