"""What a user can say about a file of tracks, and the columns and units to say it with."""

import codecs
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from closecall.envs.errors import InputError, check_choice, check_number

FOOT = 0.3048
DISTANCE = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": FOOT}
SPEED = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "ft/s": FOOT}
# For each column that has a unit, what one of each unit is in SI.
UNITS = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0},
    **dict.fromkeys(("x", "y"), DISTANCE | {"deg": 1.0}),  # degrees are projected once read
    **dict.fromkeys(("length", "width"), DISTANCE),
    **dict.fromkeys(("speed", "vx", "vy"), SPEED),
    "acceleration": {"m/s2": 1.0, "ft/s2": FOOT, "g": 9.80665},
    "heading": {"rad": 1.0, "deg": math.pi / 180},
}
COLUMNS = ("recording", "vehicle", "frame", *UNITS, "lane", "kind")
KINDS = ("car", "truck", "motorcycle", "cyclist", "pedestrian")
FormatName = Literal["ngsim", "levelx", "highd", "interaction", "argoverse", "sumo", "plain"]
_SPELLINGS = {
    **dict.fromkeys(("meter", "meters", "metre", "metres"), "m"),
    **dict.fromkeys(("feet", "foot"), "ft"),
    **dict.fromkeys(("sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("kmh", "kph", "kmph"), "km/h"),
    **dict.fromkeys(("fps", "ftps"), "ft/s"),
    **dict.fromkeys(("degree", "degrees", "°"), "deg"),
    **dict.fromkeys(("radian", "radians"), "rad"),
    "milliseconds": "ms",
    "mps": "m/s",
    "mps2": "m/s2",
}
_FEET = ("ft", "ft/s", "ft/s2")
_METRES = ("m", "m/s", "m/s2")


def unit_name(text: str) -> str:
    """Return the spelling of a unit that `UNITS` uses."""
    text = text.strip().lower().replace("²", "2").replace("^", "")
    return _SPELLINGS.get(text, text)


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Hints for what a file of tracks does not say itself.

    Attributes:
        column: NAME=HEADER, such as `x=East`. It can be repeated. The names are recording,
            vehicle, time, frame, x, y, speed, vx, vy, acceleration, heading, length, width, lane
            and kind. `NAME=` ignores a column.
        unit: NAME=UNIT, such as `speed=km/h`, or `ft` or `m` for all lengths, speeds and
            accelerations. `x=deg` is for longitude and latitude. It can be repeated.
        kind: LABEL=KIND, such as `4=cyclist`, for a class that the file names in its own way. The
            kinds are car, truck, motorcycle, cyclist, pedestrian and none. It can be repeated.
        frame_rate: Frames a second, where a frame number stands for the time.
        decimal: The decimal mark, where the numbers leave it open.
        encoding: The text encoding. By default, it is detected.
        format: Whose conventions hold. By default, the header tells.
    """

    column: Sequence[str] = ()
    unit: Sequence[str] = ()
    kind: Sequence[str] = ()
    frame_rate: float | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    format: FormatName | None = None

    def __post_init__(self) -> None:
        for name in ("column", "unit", "kind"):
            given = getattr(self, name)
            if isinstance(given, str) or not isinstance(given, Sequence):
                raise InputError(f"{name} must be a list of NAME=VALUE strings, got {given!r}")
            object.__setattr__(self, name, tuple(map(str, given)))
        self.headers()
        self.units()
        self.kinds()
        if self.frame_rate is not None:
            check_number("frame_rate", self.frame_rate, 0.001, 10_000)
        if self.decimal is not None:
            check_choice("decimal mark", self.decimal, ("point", "comma"))
        if self.format is not None:
            check_choice("format", self.format, get_args(FormatName))
        if self.encoding is not None:
            try:
                "x".encode(codecs.lookup(self.encoding).name)
            except (LookupError, UnicodeError):
                raise InputError(f"unknown text encoding {self.encoding!r}") from None

    def headers(self) -> dict[str, str]:
        """Return the header that the user gave each column."""
        headers: dict[str, str] = {}
        for pair in self.column:
            name, equals, header = pair.partition("=")
            if not equals:
                raise InputError(f"--column takes NAME=HEADER, got {pair!r}")
            name = check_choice("column", name.strip().lower(), COLUMNS)
            if headers.setdefault(name, header.strip()) != header.strip():
                raise InputError(f"--column names {name} twice")
        return headers

    def kinds(self) -> dict[str, str]:
        """Return the kind that the user gave each label."""
        kinds = {}
        for pair in self.kind:
            label, equals, kind = pair.rpartition("=")
            if not equals:
                raise InputError(f"--kind takes LABEL=KIND, got {pair!r}")
            kinds[label] = check_choice("kind", kind.strip().lower(), (*KINDS, "none"))
        return kinds

    def units(self) -> dict[str, str]:
        """Return the unit that the user gave each column."""
        general: dict[str, str] = {}
        named: dict[str, str] = {}
        for pair in self.unit:
            name, equals, text = pair.rpartition("=")
            unit = unit_name(text)
            if equals:
                name = check_choice("column with a unit", name.strip().lower(), UNITS)
                named[name] = check_choice(f"unit of {name}", unit, UNITS[name])
            elif unit in ("ft", "m"):
                system = _FEET if unit == "ft" else _METRES
                general = {name: u for name in UNITS for u in system if u in UNITS[name]}
            else:
                raise InputError(f"--unit takes NAME=UNIT, ft or m, got {pair!r}")
        for one, other in (("x", "y"), ("y", "x"), ("vx", "vy"), ("vy", "vx")):
            if one in named:
                named.setdefault(other, named[one])
        return general | named
