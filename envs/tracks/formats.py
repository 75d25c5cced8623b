"""The known formats, and which column of a file holds what."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from closecall.envs.errors import InputError
from closecall.envs.tracks.layout import UNITS, Layout, unit_name


class NotTracksError(InputError):
    """A file holds something else. In an archive, that is a reason to skip it."""


@dataclass(frozen=True)
class Format:
    """A family of files.

    Attributes:
        name: As `--format` takes it.
        headers: For each column, its headers as `key` gives them, the best first.
        units: The units that are not SI.
        frame_rate: Frames a second, if the family has a usual rate.
        signs: Sets of headers, any one of which shows that a file is of this family.
        reference: The point of a road user that `x` and `y` follow.
        y_down: Whether y points down, as in a picture.
        compass: Whether headings run clockwise from north.
        labels: The kinds that the family's own labels stand for.
        sizes: The length and width of each kind, where the family has its own.
        has_meta: Whether files beside the tracks give the frame rate and the classes.
        vehicles_only: Whether a road user without a class is sure to be a vehicle.
        fixed_units: Whether the units are so sure that a mild doubt is only noted.
    """

    name: str
    headers: dict[str, str]
    units: dict[str, str] = field(default_factory=dict)
    frame_rate: float | None = None
    signs: tuple[str, ...] = ()
    reference: Literal["centre", "front", "upper left"] = "centre"
    y_down: bool = False
    compass: bool = False
    labels: dict[str, str] = field(default_factory=dict)
    sizes: dict[str, tuple[float, float]] = field(default_factory=dict)
    has_meta: bool = False
    vehicles_only: bool = False
    fixed_units: bool = False


PLAIN = Format(
    "plain",
    {
        "recording": "recording recordingid",
        "vehicle": "vehicle vehicleid vehid trackid track carid agentid objectid id",
        "time": "time t timestamp",
        "frame": "frame frameid",
        "x": "x posx xpos positionx xposition xcenter centerx longitude lon lng",
        "y": "y posy ypos positiony yposition ycenter centery latitude lat",
        "speed": "speed velocity v",
        "vx": "vx xvelocity velocityx",
        "vy": "vy yvelocity velocityy",
        "acceleration": "acceleration accel acc",
        "heading": "heading yaw psi",
        "length": "length",
        "width": "width",
        "lane": "lane laneid",
        "kind": "kind agenttype objecttype objectclass vehicletype vehicleclass class type",
    },
)
NGSIM = Format(
    "ngsim",
    {
        "recording": "recording",
        "site": "location site",
        "vehicle": "vehicleid vehid vehicle id",
        "frame": "frameid frame",
        "total_frames": "totalframes totframes",
        "time": "globaltime epochms",
        "x": "localx globalx",
        "y": "localy globaly",
        "length": "vlength vlen vehlen vehlength vehiclelength length",
        "width": "vwidth vwid vehwid vehwidth vehiclewidth width",
        "speed": "vvel vehvel vehvelocity vehiclevelocity velocity speed",
        "acceleration": "vacc vehacc vehicleacc vehicleacceleration acceleration",
        "lane": "laneid laneidentification lane",
        "direction": "direction",
        "kind": "vclass vehclass vehicleclass class",
    },
    Layout(unit=["ft", "time=ms"]).units(),
    frame_rate=10.0,
    signs=tuple(
        f"{place} {other}"
        for place in ("localx", "globalx")
        for other in ("frameid", "globaltime", "epochms", "vvel")
    ),
    reference="front",
    labels={"1": "motorcycle", "2": "car", "3": "truck"},
    vehicles_only=True,
    fixed_units=True,
)
LEVELX = Format(
    "levelx",
    {
        "recording": "recordingid",
        "vehicle": "trackid",
        "frame": "frame",
        "x": "xcenter",
        "y": "ycenter",
        "vx": "xvelocity",
        "vy": "yvelocity",
        "acceleration": "lonacceleration",
        "heading": "heading",
        "length": "length",
        "width": "width",
        "kind": "class",
    },
    {"heading": "deg"},
    frame_rate=25.0,
    signs=("trackid frame xcenter ycenter recordingid",),
    has_meta=True,
    fixed_units=True,
)
HIGHD = Format(
    "highd",
    {
        "recording": "recording recordingid",
        "vehicle": "id",
        "frame": "frame",
        "x": "x",
        "y": "y",
        "length": "width",
        "width": "height",
        "vx": "xvelocity",
        "vy": "yvelocity",
        "ax": "xacceleration",
        "lane": "laneid",
        "kind": "class",
    },
    frame_rate=25.0,
    signs=("frame id x y width height xvelocity",),
    reference="upper left",
    y_down=True,
    has_meta=True,
    vehicles_only=True,
    fixed_units=True,
)
INTERACTION = Format(
    "interaction",
    PLAIN.headers | {"recording": "caseid recording recordingid", "heading": "psi yaw heading"},
    signs=("trackid timestampms agenttype", "trackid timestampms caseid"),
)
ARGOVERSE = Format(
    "argoverse",
    PLAIN.headers
    | {"recording": "scenarioid recording recordingid", "site": "city", "frame": "timestep"},
    frame_rate=10.0,
    signs=("trackid objecttype timestep positionx",),
    labels={"unknown": "none"},
    fixed_units=True,
)
_FCD = {"vehicle": "id", "x": "x", "y": "y", "heading": "angle", "speed": "speed", "kind": "type"}
SUMO = Format(
    "sumo",
    {
        "recording": "recording",
        "time": "timesteptime time",
        **{name: f"vehicle{own} {own}" for name, own in _FCD.items()},
        **{n: f"vehicle{n} {n}" for n in ("acceleration", "length", "width", "lane", "edge")},
        **{f"person_{name}": f"person{own}" for name, own in _FCD.items()},
    },
    {"heading": "deg"},
    signs=("timesteptime vehicleid", "time id angle pos slope"),
    reference="front",
    compass=True,
    sizes={  # SUMO's defaults for its vehicle classes
        "car": (5.0, 1.8),
        "truck": (7.1, 2.4),
        "motorcycle": (2.2, 0.9),
        "cyclist": (1.6, 0.65),
        "pedestrian": (0.215, 0.478),
    },
    vehicles_only=True,
)
FORMATS = {f.name: f for f in (NGSIM, LEVELX, HIGHD, INTERACTION, ARGOVERSE, SUMO, PLAIN)}

_FIRST = (
    "Vehicle_ID Frame_ID Total_Frames Global_Time Local_X Local_Y Global_X Global_Y "
    "v_Length v_Width v_Class v_Vel v_Acc Lane_ID"
)
_URBAN = "O_Zone D_Zone Int_ID Section_ID Direction Movement"
_LAST = "Preceding Following Space_Headway Time_Headway"
# NGSIM's files without a header, by their number of columns.
NGSIM_HEADERS = {
    18: f"{_FIRST} {_LAST}".split(),
    24: f"{_FIRST} {_URBAN} {_LAST}".split(),
    25: f"{_FIRST} {_URBAN} {_LAST} Location".split(),
}
_BRACKETS = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")
_SUFFIX = re.compile(r"(.+)[_ ]([^_ ]+)")


@dataclass(frozen=True)
class Columns:
    """What a header says.

    Attributes:
        format: The file's family.
        header: Its cells.
        index: Where each column is in it.
        stated: The units that the user or the header gave.
    """

    format: Format
    header: Sequence[str]
    index: dict[str, int]
    stated: dict[str, str]

    def unit(self, name: str) -> str:
        """Return a column's unit."""
        return self.stated.get(name) or self.format.units.get(name) or next(iter(UNITS[name]))

    def title(self, name: str) -> str:
        """Return a column's header."""
        return self.header[self.index[name]]


def key(header: str) -> str:
    """Return a header without what varies between writers: case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", header.casefold())


def lacking(header: Sequence[str], layout: Layout) -> list[str]:
    """Return the columns that tracks need and that `header` does not have."""
    found = _candidates(header, _format(header, layout), layout)
    if "frame" in found:
        found["time"] = found["frame"]
    return [name for name in ("vehicle", "time", "x", "y") if name not in found]


def match_columns(header: Sequence[str], layout: Layout) -> Columns:
    """Find the columns and their units in a header."""
    shown = ", ".join(header)[:300]
    for name, wanted in layout.headers().items():
        if wanted and not _named(header, wanted):
            raise NotTracksError(f"no column {wanted!r} for {name} in the header: {shown}")
    if missing := lacking(header, layout):
        raise NotTracksError(
            f"found no column for {', '.join(missing)} in the header ({shown}): "
            f"name it with --column {missing[0]}=HEADER"
        )
    known = _format(header, layout)
    index, stated = {}, layout.units()
    for name, places in _candidates(header, known, layout).items():
        if len(places) > 1:
            numbers = " and ".join(f"{place + 1} ({header[place]})" for place in places)
            raise InputError(f"columns {numbers} could each be {name}: rename or remove one")
        index[name] = places[0]
        if name in UNITS and name not in stated and (unit := _split(header[places[0]])[1]):
            if unit not in UNITS[name]:
                raise InputError(
                    f"unknown unit in the header {header[places[0]]!r}: "
                    f"give --unit {name}=UNIT, one of {', '.join(UNITS[name])}"
                )
            stated[name] = unit
    for name, word in (("x", "longitude"), ("y", "latitude")):
        if _split(header[index[name]])[0] == word:
            stated[name] = "deg"
    if (stated.get("x") == "deg") != (stated.get("y") == "deg"):
        raise InputError("only one of x and y is in degrees: name both with --column")
    if len(set(index.values())) < len(index):
        raise InputError("--column gives one header to two columns")
    if known is NGSIM and len({key(header[index[name]])[:5] == "local" for name in "xy"}) > 1:
        raise InputError("x and y are in different frames: name both with --column")
    return Columns(known, header, index, stated)


def _split(header: str) -> tuple[str, str]:
    """Return the key and the unit of a header such as `x (ft)` or `speed_kmh`."""
    if match := _BRACKETS.fullmatch(header):
        return key(match[1]), unit_name(match[2])
    match = _SUFFIX.fullmatch(header)
    if match and any(unit_name(match[2]) in units for units in UNITS.values()):
        return key(match[1]), unit_name(match[2])
    return key(header), ""


def _named(header: Sequence[str], wanted: str) -> list[int]:
    """Return the places of the closest matches of a header."""
    cells = list(enumerate(header))
    exact = [place for place, cell in cells if cell == wanted]
    if exact or not (loose := key(wanted)):
        return exact
    alike = [place for place, cell in cells if key(cell) == loose]
    return alike or [place for place, cell in cells if _split(cell)[0] == loose]


def _candidates(header: Sequence[str], known: Format, layout: Layout) -> dict[str, list[int]]:
    given = layout.headers()
    found = {name: at for name, cell in given.items() if cell and (at := _named(header, cell))}
    taken = {place for places in found.values() for place in places}
    keys = {at: (key(cell), _split(cell)[0]) for at, cell in enumerate(header) if at not in taken}
    for name, aliases in known.headers.items():
        if name in given or (name == "time" and given.get("frame") and known is PLAIN):
            continue
        for alias in aliases.split():
            if places := [place for place, spellings in keys.items() if alias in spellings]:
                found[name] = places
                break
    return found


def _format(header: Sequence[str], layout: Layout) -> Format:
    if layout.format:
        return FORMATS[layout.format]
    keys = {*map(key, header), *(_split(cell)[0] for cell in header)}
    shown = (f for f in FORMATS.values() if any(keys >= set(sign.split()) for sign in f.signs))
    return next(shown, PLAIN)
