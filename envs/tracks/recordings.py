"""Sort a file's rows into recordings and tracks, on a clock in seconds."""

import polars as pl

from closecall.envs.errors import InputError
from closecall.envs.tracks import periods
from closecall.envs.tracks.files.cells import clock_column
from closecall.envs.tracks.formats import NGSIM, Columns
from closecall.envs.tracks.report import Report

_MOST_CLASHES = 0.01  # of the rows; more than that is two vehicles under one id, not a glitch


def arrange(rows: pl.DataFrame, columns: Columns, rate: float, report: Report) -> pl.DataFrame:
    """Return rows sorted by `track` and `time`, one for each vehicle and instant."""
    if "site" in rows and len(sites := rows["site"].unique().cast(pl.String).sort()) > 1:
        names = ", ".join(sites.fill_null("(none)")[:10])
        report.notes.append(f"{len(sites)} sites, each in a frame of its own: {names}")
    parts = [_integers(rows[name])[0] for name in ("recording", "site") if name in rows]
    if columns.format is NGSIM and "frame" in rows and "time" in rows:
        rows = rows.with_columns(periods.by_clock(rows, rate, report))
        parts.append(rows["period"])
    recording = pl.zeros(len(rows), pl.Int64, eager=True)
    for part in parts:
        recording = _divided(recording, part)
    vehicle, own = _integers(rows["vehicle"])
    if not own:
        report.notes.append("the vehicle ids are not whole numbers: numbered in their sorted order")
    time = pl.col("frame") / rate if clock_column(columns) == "frame" else pl.col("time")
    # To the nanosecond, so that float noise cannot make two instants of one.
    rows = rows.with_columns(recording=recording, vehicle=vehicle, time=time.round(9))
    if "period" in rows and not rows["period"].is_null().all():
        rows = report.drop(rows, pl.col("period").is_null(), "missing or unreadable time")
    rows = rows.drop("site", "frame", "period", strict=False)
    if columns.format is not NGSIM:
        return _without_repeats(_sorted(rows), report)
    rows = _sorted(rows.with_row_index("order"))
    if (holders := periods.by_vehicle(rows, report)) is not None:
        rows = _sorted(rows.with_columns(recording=_divided(rows["recording"], holders)))
    if "total_frames" in rows:
        _check_ids(rows)
    return _without_repeats(rows.drop("total_frames", "order", strict=False), report)


def number_tracks(rows: pl.DataFrame) -> pl.DataFrame:
    """Number the recordings and the tracks of sorted rows from 0."""
    return rows.with_columns(
        recording=pl.col("recording").rle_id().cast(pl.Int64),
        track=pl.any_horizontal(map(_changes, _identity(rows))).cast(pl.Int64).cum_sum(),
    )


def _identity(rows: pl.DataFrame) -> list[str]:
    """Return the columns that tell tracks apart. In SUMO, a person may have a vehicle's id."""
    return [name for name in ("recording", "person", "vehicle") if name in rows]


def _sorted(rows: pl.DataFrame) -> pl.DataFrame:
    return number_tracks(rows.sort(*_identity(rows), "time"))


def _divided(recording: pl.Series, part: pl.Series) -> pl.Series:
    rank = _dense(part.fill_null(-1))
    return _dense(recording * rank.n_unique() + rank)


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
