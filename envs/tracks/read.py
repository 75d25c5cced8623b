"""Read files of tracks into one table."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

import polars as pl

from closecall.envs.errors import InputError
from closecall.envs.tracks.checks import Checks
from closecall.envs.tracks.conventions import Plane, to_centres, to_common_axes
from closecall.envs.tracks.files import meta, sumo
from closecall.envs.tracks.files.cells import Parser, clock_column
from closecall.envs.tracks.files.sources import Source, blame, find_sources
from closecall.envs.tracks.files.text import find_start, read_cells
from closecall.envs.tracks.formats import PLAIN, SUMO, Columns, NotTracksError, match_columns
from closecall.envs.tracks.kinds import VEHICLES, classify, with_sizes
from closecall.envs.tracks.layout import KINDS, UNITS, Layout
from closecall.envs.tracks.motion import complete
from closecall.envs.tracks.recordings import arrange
from closecall.envs.tracks.report import Report

SCHEMA = pl.Schema(
    {
        **dict.fromkeys(("recording", "track", "vehicle"), pl.Int64),
        **dict.fromkeys(("time", "x", "y", "speed", "acceleration", "heading"), pl.Float64),
        **dict.fromkeys(("length", "width"), pl.Float64),
        "lane": pl.Int64,
    }
)
_SPREADSHEET_ROWS = (1_048_575, 1_048_576)
_NO_HINTS = Layout()


@dataclass(frozen=True)
class Tracks:
    """Tracks in SI units: those of vehicles in `table`, and the rest in `others`.

    Attributes:
        table: A row for each vehicle and instant, sorted by `track` and `time`. The rows of a
            `recording` share a clock and a frame. A `track` is one vehicle in one recording, and
            may have gaps in time. `x` and `y` are the vehicle's centre.
        files: What was understood of each file.
        skipped: The files that were left out, and why.
        others: The pedestrians and cyclists, in the columns and recordings of `table`. Their
            tracks are numbered on from the vehicles'.
        kinds: For each track, "car", "truck", "motorcycle", "cyclist" or "pedestrian".
    """

    table: pl.DataFrame
    files: tuple[dict[str, Any], ...] = ()
    skipped: tuple[str, ...] = ()
    others: pl.DataFrame = field(default_factory=SCHEMA.to_frame)
    kinds: tuple[str, ...] = ()

    def road_users(self) -> pl.DataFrame:
        """Return the rows of `table` and of `others`, with the column `kind`."""
        rows = pl.concat([self.table, self.others])
        return rows.with_columns(pl.Series("kind", self.kinds, pl.String).gather(rows["track"]))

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
            "kinds": {kind: count for kind in KINDS if (count := self.kinds.count(kind))},
            "dropped": dict(dropped),
            "skipped": list(self.skipped),
            "files": list(self.files),
        }


def read_tracks(files: Sequence[Path | str] | Path | str, layout: Layout = _NO_HINTS) -> Tracks:
    """Read files of tracks, gzipped, zipped or neither.

    The formats are NGSIM, highD, inD, rounD, exiD, INTERACTION, Argoverse 2, SUMO's FCD output,
    and plain tables in CSV or Parquet.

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
    plane, recordings, tracks = Plane(), 0, 0
    firsts: dict[str, int] = {}
    for source in find_sources(list(paths.values())):
        stem = (source.path, source.member and PurePosixPath(source.member).with_suffix(""))
        if meta.META.search(source.name):
            skipped.append(f"{source}: it describes a recording, and holds no tracks")
            continue
        if stem in stems:  # NGSIM's archives hold each period as both .csv and .txt
            skipped.append(f"{source}: read already under another extension")
            continue
        try:
            with blame(source):
                table, report = _read(source, layout, plane)
        except NotTracksError as error:
            if source.member is None:
                raise
            skipped.append(str(error))
            continue
        stems.add(stem)
        if table.is_empty():
            skipped.append(f"{source}: it holds no road user")
            continue
        first, count = recordings, table["recording"][-1] + 1
        if count == 1:
            first = firsts.setdefault(_shared_name(source), first)
        tables.append(table.with_columns(pl.col("recording") + first, pl.col("track") + tracks))
        reports.append(report)
        recordings += count
        tracks += table["track"][-1] + 1
    if not tables:
        raise InputError(f"found no tracks: {'; '.join(skipped[:3])}")
    if not any(report["rows"] for report in reports):
        raise InputError(f"{reports[0]['file']}: no vehicle, only pedestrians and cyclists")
    return _gathered(pl.concat(tables), tuple(reports), tuple(skipped))


def _shared_name(source: Source) -> str:
    """Return one name for the two files in which INTERACTION keeps a recording."""
    folder = str(source).removesuffix(source.name)
    return folder + source.name.replace("pedestrian_tracks_", "vehicle_tracks_")


def _gathered(
    rows: pl.DataFrame, files: tuple[dict[str, Any], ...], skipped: tuple[str, ...]
) -> Tracks:
    """Part the vehicles from the others. Vehicles' tracks and recordings are numbered first."""
    is_vehicle = rows["kind"].is_in(VEHICLES)
    count = int(is_vehicle.sum())
    if count < len(rows):
        rows = pl.concat([rows.filter(is_vehicle), rows.filter(~is_vehicle)])
    recordings = rows["recording"].unique(maintain_order=True)
    rows = rows.with_columns(
        pl.col("recording").replace_strict(recordings, pl.int_range(len(recordings), eager=True)),
        pl.col("track").rle_id().cast(pl.Int64),
    )
    kinds = tuple(rows["kind"].filter(rows["track"].is_first_distinct()))
    rows = rows.drop("kind")
    return Tracks(rows[:count], files, skipped, rows[count:], kinds)


def _read(source: Source, layout: Layout, plane: Plane) -> tuple[pl.DataFrame, dict[str, Any]]:
    """Return a file's road users in the columns of `SCHEMA` and `kind`, and its summary."""
    report = Report()
    table, columns = _rows(source, layout, report)
    if columns.format is SUMO:
        table = sumo.settle_persons(table, report)
    elif columns.format.has_meta and "kind" not in table:
        classes = meta.classes(source, layout, report)
        kind = pl.col("vehicle").replace_strict(classes, default=None, return_dtype=pl.Categorical)
        table = table.with_columns(kind=kind) if classes else table
    by_frame = clock_column(columns) == "frame"
    rate = meta.frame_rate(source, columns, layout, report) if by_frame else 1.0
    table = arrange(to_common_axes(table, columns, plane, report), columns, rate, report)
    table = classify(complete(table, columns, report), columns, layout, report)
    table = report.drop(table, pl.col("kind") == "none", "not a road user")
    Checks(columns, report).sizes(table)
    table = to_centres(with_sizes(table, columns, report), columns).select(*SCHEMA, "kind")
    ids = table["vehicle" if columns.format is PLAIN else "track"].to_frame()
    ids = report.drop(ids, ~table["kind"].is_in(VEHICLES), "pedestrian or cyclist")
    read = {name: columns.title(name) for name in sorted(columns.index)}
    return table, {
        "file": str(source),
        "format": columns.format.name,
        "rows": len(ids),
        # In a plain file an id is a vehicle. The data sets number them anew in each recording.
        "vehicles": ids.n_unique(),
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
        if sumo.is_xml(text):
            columns = match_columns(sumo.XML_HEADER, layout)
            parser = Parser(columns, report, "point", " ")
            return _parse(sumo.read_xml_cells(text, columns), parser), columns
        start = find_start(text, layout)
        parser = Parser(start.columns, report, layout.decimal, start.separator)
        return _parse(read_cells(text, start, report), parser), start.columns


def _parse(blocks: Iterable[pl.DataFrame], parser: Parser) -> pl.DataFrame:
    report = parser.report
    if parser.columns.format is SUMO:
        blocks = (sumo.tidy(cells, report) for cells in blocks)
    parts = [parser.parse(cells) for cells in blocks if len(cells)]
    kept, lost = sum(map(len, parts)), report.dropped.total() - report.dropped[sumo.EMPTY_STEP]
    if lost > kept and report.first_fault:
        raise InputError(f"{lost:,} of {kept + lost:,} rows are unreadable: {report.first_fault}")
    if not kept:
        raise NotTracksError("it has a header and no rows")
    if report.first_fault:
        report.notes.append(f"the first fault: {report.first_fault}")
    if kept + lost in _SPREADSHEET_ROWS:
        report.notes.append("it has just as many rows as a spreadsheet holds: it may be cut short")
    return pl.concat(parts, rechunk=True)
