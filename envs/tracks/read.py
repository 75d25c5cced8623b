"""Read files of tracks into one table."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import polars as pl

from closecall.envs.errors import InputError
from closecall.envs.tracks.cells import Parser, clock_column
from closecall.envs.tracks.formats import PLAIN, Columns, NotTracksError, match_columns
from closecall.envs.tracks.layout import UNITS, Layout
from closecall.envs.tracks.motion import complete
from closecall.envs.tracks.recordings import arrange, frame_rate
from closecall.envs.tracks.report import Report
from closecall.envs.tracks.sources import Source, blame, find_sources
from closecall.envs.tracks.text import find_start, read_cells

SCHEMA = pl.Schema(
    {
        **dict.fromkeys(("recording", "track", "vehicle"), pl.Int64),
        **dict.fromkeys(("time", "x", "y", "speed", "acceleration", "heading"), pl.Float64),
        **dict.fromkeys(("length", "width"), pl.Float64),
        "lane": pl.Int64,
    }
)
_META = re.compile(r"(recording|tracks)meta\.csv(\.gz)?$", re.IGNORECASE)
_SPREADSHEET_ROWS = (1_048_575, 1_048_576)
_NO_HINTS = Layout()


@dataclass(frozen=True)
class Tracks:
    """Vehicle tracks in SI units.

    Attributes:
        table: A row for each vehicle and instant, sorted by `track` and `time`. The rows of a
            `recording` share a clock and a frame. A `track` is one vehicle in one recording, and
            may have gaps in time. `x` and `y` are the vehicle's centre.
        files: What was understood of each file.
        skipped: The files that were left out, and why.
    """

    table: pl.DataFrame
    files: tuple[dict[str, Any], ...] = ()
    skipped: tuple[str, ...] = ()

    def summary(self) -> dict[str, Any]:
        """Return what `closecall tracks` prints."""
        dropped: Counter[str] = Counter()
        for file in self.files:
            dropped.update(file["dropped"])
        return {
            "format": ", ".join(sorted({file["format"] for file in self.files})),
            "rows": len(self.table),
            "vehicles": sum(file["vehicles"] for file in self.files),
            "tracks": self.table["track"].n_unique(),
            "recordings": self.table["recording"].n_unique(),
            "mean_speed": round(self.table.select(pl.col("speed").mean()).item(), 6),
            "dropped": dict(dropped),
            "skipped": list(self.skipped),
            "files": list(self.files),
        }


def read_tracks(files: Sequence[Path | str] | Path | str, layout: Layout = _NO_HINTS) -> Tracks:
    """Read NGSIM, rounD, inD, or plain CSV or Parquet files, gzipped, zipped or neither.

    Args:
        files: One file or several. Each makes one or more recordings.
        layout: Hints for what the files do not say themselves.
    """
    given = [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    if not given:
        raise InputError("name at least one file of tracks")
    paths: dict[str, Path] = {}
    skipped = []
    for path in given:
        if paths.setdefault(os.path.realpath(path), path) is not path:
            skipped.append(f"{path}: named twice")

    tables, reports, stems = [], [], set()
    recordings = tracks = 0
    for source in find_sources(list(paths.values())):
        stem = (source.path, source.member and PurePosixPath(source.member).with_suffix(""))
        if _META.search(source.name):
            skipped.append(f"{source}: it describes a recording, and holds no tracks")
            continue
        if stem in stems:  # NGSIM's archives hold each period as both .csv and .txt
            skipped.append(f"{source}: read already under another extension")
            continue
        try:
            with blame(source):
                table, report = _read(source, layout)
        except NotTracksError as error:
            if source.member is None:
                raise
            skipped.append(str(error))
            continue
        stems.add(stem)
        tables.append(
            table.with_columns(pl.col("recording") + recordings, pl.col("track") + tracks)
        )
        reports.append(report)
        recordings += table["recording"][-1] + 1
        tracks += table["track"][-1] + 1
    if not tables:
        raise InputError(f"found no tracks: {'; '.join(skipped[:3])}")
    return Tracks(pl.concat(tables), tuple(reports), tuple(skipped))


def _read(source: Source, layout: Layout) -> tuple[pl.DataFrame, dict[str, Any]]:
    report = Report()
    table, columns = _rows(source, layout, report)
    by_frame = clock_column(columns) == "frame"
    rate = frame_rate(source, columns, layout, report) if by_frame else 1.0
    table = arrange(table, columns, rate, report)
    table = complete(table, columns, report).select(SCHEMA.names())
    read = {name: columns.title(name) for name in sorted(columns.index)}
    return table, {
        "file": str(source),
        "format": columns.format.name,
        "rows": len(table),
        # NGSIM and levelX number vehicles anew in each recording. Elsewhere an id is a vehicle.
        "vehicles": table["vehicle" if columns.format is PLAIN else "track"].n_unique(),
        "columns": read,
        "units": {name: columns.unit(name) for name in read if name in UNITS},
        **({"frame_rate": rate} if by_frame else {}),
        "derived": dict(+report.derived),
        "defaulted": dict(+report.defaulted),
        "dropped": dict(report.dropped),
        "notes": report.notes,
    }


def _rows(source: Source, layout: Layout, report: Report) -> tuple[pl.DataFrame, Columns]:
    """Return a file's rows in SI units, in its own order."""
    if source.is_parquet:
        stored = source.scan_parquet()
        columns = match_columns(stored.collect_schema().names(), layout)
        wanted = stored.select(**{name: pl.nth(at) for name, at in columns.index.items()})
        cells = wanted.with_row_index("line", 1).collect()
        return _parse([cells], Parser(columns, report, layout.decimal)), columns
    with source.text(layout.encoding) as text:
        start = find_start(text, layout)
        parser = Parser(start.columns, report, layout.decimal, start.separator)
        return _parse(read_cells(text, start, report), parser), start.columns


def _parse(blocks: Iterable[pl.DataFrame], parser: Parser) -> pl.DataFrame:
    report = parser.report
    parts = [parser.parse(cells) for cells in blocks if len(cells)]
    kept, lost = sum(map(len, parts)), report.dropped.total()
    if lost > kept and report.first_fault:
        raise InputError(f"{lost:,} of {kept + lost:,} rows are unreadable: {report.first_fault}")
    if not kept:
        raise NotTracksError("it has a header and no rows")
    if report.first_fault:
        report.notes.append(f"the first fault: {report.first_fault}")
    if kept + lost in _SPREADSHEET_ROWS:
        report.notes.append("it has just as many rows as a spreadsheet holds: it may be cut short")
    return pl.concat(parts, rechunk=True)
