"""The files that describe a levelX or highD recording, beside its tracks."""

import contextlib
import math
import re
from collections.abc import Iterator

from closecall.envs.errors import InputError
from closecall.envs.tracks.files.sources import Source, blame
from closecall.envs.tracks.files.text import SEPARATORS, split
from closecall.envs.tracks.formats import Columns, key
from closecall.envs.tracks.layout import Layout
from closecall.envs.tracks.report import Report

META = re.compile(r"(recording|tracks)meta\.csv(\.gz)?$", re.IGNORECASE)
_LONGEST = 1 << 24  # characters; a few thousand tracks take a fiftieth of it


def frame_rate(source: Source, columns: Columns, layout: Layout, report: Report) -> float:
    """Return the frames a second of a file whose clock is a frame number."""
    if layout.frame_rate is not None:
        return layout.frame_rate
    if (usual := columns.format.frame_rate) is None:
        raise InputError("it has frame numbers and no time: give --frame-rate")
    if not columns.format.has_meta:
        return usual
    if not (meta := _beside(source, "recordingMeta.csv")):
        report.notes.append(f"no recordingMeta.csv is beside it: assumed {usual:g} frames a second")
        return usual
    for record in _records(meta, layout, "framerate"):  # a row of units may come first
        if 0 < (rate := _number(record.get("framerate", ""))) < math.inf:
            return rate
    raise InputError(f"{meta.name} gives no positive frameRate: give --frame-rate")


def classes(source: Source, layout: Layout, report: Report) -> dict[str, str]:
    """Return the class that tracksMeta.csv gives each id."""
    found = {}
    if meta := _beside(source, "tracksMeta.csv"):
        for record in _records(meta, layout, "class"):
            own = record.get("trackid") or record.get("id", "")
            number = _number(re.sub(r"[.,\s'](?=\d{3}$)", "", own))  # a mark between thousands
            if number.is_integer() and record.get("class"):
                found[str(int(number))] = record["class"]
    if not found:
        report.notes.append("no tracksMeta.csv with classes is beside it: kinds go by size")
    return found


def _number(cell: str) -> float:
    with contextlib.suppress(ValueError):
        return float(cell.replace(",", "."))
    return math.nan


def _beside(source: Source, ending: str) -> Source | None:
    return source.beside(re.split("tracks", source.name, flags=re.IGNORECASE)[0] + ending)


def _records(meta: Source, layout: Layout, wanted: str) -> Iterator[dict[str, str]]:
    """Yield the rows under the first header that has the column `wanted`."""
    with blame(meta.name), meta.text(layout.encoding) as text:
        lines = [line for line in text.read(_LONGEST).splitlines() if line.strip(" ,;\t")]
    for at, line in enumerate(lines[:100]):
        for separator in SEPARATORS:
            if wanted in (header := [key(cell) for cell in split(line, separator)]):
                for row in lines[at + 1 :]:
                    yield dict(zip(header, split(row, separator), strict=False))
                return
