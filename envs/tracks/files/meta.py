"""The files that describe a levelX or highD recording, beside its tracks."""

import re
from collections.abc import Iterator

from closecall.envs.errors import InputError
from closecall.envs.tracks.files.sources import Source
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
    number = next(_records(meta, layout, "framerate"), {}).get("framerate", "").replace(",", ".")
    if not (re.fullmatch(r"\d+(\.\d*)?", number) and float(number) > 0):
        raise InputError(f"{meta.name} gives no positive frameRate: give --frame-rate")
    return float(number)


def classes(source: Source, layout: Layout, report: Report) -> dict[str, str]:
    """Return the class that tracksMeta.csv gives each id."""
    found = {}
    if meta := _beside(source, "tracksMeta.csv"):
        for record in _records(meta, layout, "class"):
            if (own := record.get("trackid") or record.get("id")) and record.get("class"):
                found[re.sub(r"[.,]0{1,2}$|[.,\s']", "", own)] = record["class"]
    if not found:
        report.notes.append("no tracksMeta.csv with classes is beside it: kinds go by size")
    return found


def _beside(source: Source, ending: str) -> Source | None:
    return source.beside(re.split("tracks", source.name, flags=re.IGNORECASE)[0] + ending)


def _records(meta: Source, layout: Layout, wanted: str) -> Iterator[dict[str, str]]:
    """Yield the rows under the first header that has the column `wanted`."""
    with meta.text(layout.encoding) as text:
        lines = [line for line in text.read(_LONGEST).splitlines() if line.strip(" ,;\t")]
    for at, line in enumerate(lines[:100]):
        for separator in SEPARATORS:
            if wanted in (header := [key(cell) for cell in split(line, separator)]):
                for row in lines[at + 1 :]:
                    yield dict(zip(header, split(row, separator), strict=False))
                return
