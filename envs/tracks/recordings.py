"""Sort a file's rows into recordings and tracks, on a clock in seconds."""

import itertools
import re

import polars as pl

from closecall.envs.errors import InputError
from closecall.envs.tracks.cells import clock_column
from closecall.envs.tracks.formats import LEVELX, NGSIM, Columns, key
from closecall.envs.tracks.layout import Layout
from closecall.envs.tracks.report import Report
from closecall.envs.tracks.sources import Source
from closecall.envs.tracks.text import SEPARATORS, split

_FEW_PERIODS = 10  # as many as all of NGSIM has
_MOST_PERIODS = 100
_MOST_CLASHES = 0.01  # of the rows; more than that is two vehicles under one id, not a glitch


def frame_rate(source: Source, columns: Columns, layout: Layout, report: Report) -> float:
    """Return the frames a second of a file whose clock is a frame number."""
    if layout.frame_rate is not None:
        return layout.frame_rate
    if columns.format.frame_rate is None:
        raise InputError("it has frame numbers and no time: give --frame-rate")
    if columns.format is LEVELX:
        prefix = re.split("tracks", source.name, flags=re.IGNORECASE)[0]
        if meta := source.beside(f"{prefix}recordingMeta.csv"):
            return _stated_rate(meta, layout)
        report.notes.append("no recordingMeta.csv is beside it: assumed 25 frames a second")
    return columns.format.frame_rate


def arrange(rows: pl.DataFrame, columns: Columns, rate: float, report: Report) -> pl.DataFrame:
    """Return rows sorted by `track` and `time`, one for each vehicle and instant."""
    if columns.format is LEVELX and "length" in rows and "width" in rows:
        sizeless = (pl.col("length") == 0) & (pl.col("width") == 0)
        rows = report.drop(rows, sizeless, "pedestrian or cyclist")
        if rows.is_empty():
            raise InputError("it holds only pedestrians and cyclists")
    if "site" in rows and len(sites := rows["site"].unique().cast(pl.String).sort()) > 1:
        names = ", ".join(sites.fill_null("(none)")[:10])
        report.notes.append(f"{len(sites)} sites, each in a frame of its own: {names}")
    parts = [_integers(rows[name])[0] for name in ("recording", "site") if name in rows]
    if columns.format is NGSIM and "frame" in rows and "time" in rows:
        rows = rows.with_columns(_periods(rows, rate, report))
        parts.append(rows["period"])
    recording = pl.zeros(len(rows), pl.Int64, eager=True)
    for part in parts:
        rank = _dense(part.fill_null(-1))
        recording = _dense(recording * (rank.n_unique()) + rank)
    vehicle, own = _integers(rows["vehicle"])
    if not own:
        report.notes.append("the vehicle ids are not whole numbers: numbered in their sorted order")
    time = pl.col("frame") / rate if clock_column(columns) == "frame" else pl.col("time")
    # To the nanosecond, so that float noise cannot make two instants of one.
    rows = rows.with_columns(recording=recording, vehicle=vehicle, time=time.round(9))
    if "period" in rows and not rows["period"].is_null().all():
        rows = report.drop(rows, pl.col("period").is_null(), "missing or unreadable time")
    rows = rows.drop("site", "frame", "period", strict=False).sort("recording", "vehicle", "time")
    rows = number_tracks(rows)
    if "total_frames" in rows:
        _check_ids(rows)
    return _without_repeats(rows.drop("total_frames", strict=False), report)


def number_tracks(rows: pl.DataFrame) -> pl.DataFrame:
    """Number the recordings and the tracks of sorted rows from 0."""
    return rows.with_columns(
        recording=pl.col("recording").rle_id().cast(pl.Int64),
        track=(_changes("recording") | _changes("vehicle")).cast(pl.Int64).cum_sum(),
    )


def _changes(name: str) -> pl.Expr:
    return (pl.col(name) != pl.col(name).shift()).fill_null(False)


def _dense(values: pl.Series) -> pl.Series:
    return values.unique().sort().search_sorted(values).cast(pl.Int64)


def _integers(labels: pl.Series) -> tuple[pl.Series, bool]:
    """Return labels as integers, and whether they are the file's own."""
    distinct = labels.unique().drop_nulls()
    text = distinct.cast(pl.String)
    numbers = text.cast(pl.Int64, strict=False)
    own = not numbers.has_nulls()
    numbers = numbers if own else text.rank("dense") - 1
    codes = labels.to_physical()
    return codes.replace_strict(distinct.to_physical(), numbers, return_dtype=pl.Int64), own


def _periods(rows: pl.DataFrame, rate: float, report: Report) -> pl.Series:
    """Return when each row's period began. Periods reuse ids and frames, and may overlap."""
    frames = rows["frame"].n_unique()
    if rows["time"].n_unique() >= frames / 2:  # and so no spreadsheet has rounded it
        for scale in (1, 1e3, 1e-3):  # the frames prove the unit, should someone have changed it
            # In frames. The odd shift keeps whole milliseconds off the edge between two of them.
            period = (rows["time"] * scale * rate - rows["frame"] + 0.255).round()
            if period.n_unique() <= min(max(_FEW_PERIODS, frames / 2), _MOST_PERIODS):
                return period.alias("period")
    report.notes.append(
        "Global_Time is rounded or out of step with Frame_ID, so periods are not told apart"
    )
    return rows["time"].clear(len(rows)).alias("period")


def _check_ids(rows: pl.DataFrame) -> None:
    reused = rows.filter(~_changes("track") & _changes("total_frames"))
    if len(reused):
        raise InputError(
            f"vehicle {reused['vehicle'][0]} has several values of Total_Frames, so periods or "
            "sites share ids: keep Frame_ID, Location and an unrounded Global_Time, or split it"
        )


def _without_repeats(rows: pl.DataFrame, report: Report) -> pl.DataFrame:
    again = (pl.col("track").diff() == 0) & (pl.col("time").diff() == 0)
    if not rows.select(again.any()).item():
        return rows
    shared = again.fill_null(False) | again.shift(-1).fill_null(False)
    marked = rows.with_row_index("at").filter(shared)
    copies = marked.filter(~pl.struct("track", "time", "x", "y").is_first_distinct())["at"]
    rows = report.drop(rows, pl.int_range(pl.len()).is_in(copies.to_list()), "repeated row")
    clashes = rows.filter(again)
    if len(clashes) > max(1, _MOST_CLASHES * len(rows)) or 2 * len(clashes) == len(rows):
        vehicle, time = clashes.select("vehicle", "time").row(0)
        raise InputError(
            f"vehicle {vehicle} is in two places at {time:.10g} s, and {len(clashes):,} rows clash "
            "so: if recordings share ids, give --column recording=HEADER, or split the file"
        )
    return number_tracks(report.drop(rows, shared, "two places at one time"))


def _stated_rate(meta: Source, layout: Layout) -> float:
    with meta.text(layout.encoding) as text:
        lines = [line for line in text.read(1 << 16).splitlines() if line.strip(" ,;\t")]
    for separator in SEPARATORS:
        table = [split(line, separator) for line in lines[:100]]
        for header, row in itertools.pairwise(table):
            value = dict(zip(map(key, header), row, strict=False)).get("framerate", "")
            number = value.replace(",", ".")
            if re.fullmatch(r"\d+(\.\d*)?", number) and float(number) > 0:
                return float(number)
    raise InputError(f"{meta.name} gives no positive frameRate: give --frame-rate")
