"""Fill in speed, acceleration, heading and lane."""

import math

import numpy as np
import polars as pl

from closecall.envs.errors import InputError
from closecall.envs.tracks.checks import Checks, Floats
from closecall.envs.tracks.formats import NGSIM, Columns
from closecall.envs.tracks.recordings import number_tracks
from closecall.envs.tracks.report import Report

_GAP = 3.5  # usual time steps; no difference is taken across a longer gap if it can be avoided
_CHORD = 0.3  # s before and after a row, over which tracking noise averages out of the heading
_MOVING = 0.5  # m/s; below it, the direction of travel is noise


class Differences:
    """Rates of change along tracks that are sorted by time."""

    def __init__(self, rows: pl.DataFrame) -> None:
        self.time = rows["time"].to_numpy()
        self.joined = np.diff(rows["track"].to_numpy()) == 0
        steps = np.diff(self.time)
        self.step = float(np.median(steps[self.joined])) if self.joined.any() else 1.0
        close = self.joined & (steps <= _GAP * self.step)
        # A row with a gap on both sides has only the far neighbours to go by.
        alone = ~(np.append(close, False) | np.append(False, close))
        self.before = np.append(False, close | (self.joined & alone[1:]))
        self.after = np.append(close | (self.joined & alone[:-1]), False)

    def rate(self, values: Floats, seconds: float = 0.0) -> Floats:
        """Return central differences that reach about `seconds` each way, or NaN for a lone row."""
        low, high = np.arange(len(values)), np.arange(len(values))
        for _ in range(min(max(1, round(seconds / self.step)), 10)):
            low -= self.before[low]
            high += self.after[high]
        span = self.time[high] - self.time[low]
        span[span == 0] = np.nan
        return np.asarray((values[high] - values[low]) / span)


def complete(rows: pl.DataFrame, columns: Columns, report: Report) -> pl.DataFrame:
    """Return arranged rows with every column of `Tracks.table`. Sizes may still be missing."""
    optional = ("speed", "acceleration", "heading", "lane", "length", "width")
    absent = [name for name in optional if name not in rows]
    rows = rows.with_columns(pl.lit(None, pl.Float64).alias(name) for name in absent)
    if "vx" in rows and "vy" in rows:
        rows = fill(rows, "speed", (pl.col("vx") ** 2 + pl.col("vy") ** 2).sqrt(), report.derived)
    if rows["speed"].has_nulls():
        track = pl.col("track")
        lone = track.ne_missing(track.shift()) & track.ne_missing(track.shift(-1))
        rows = report.drop(rows, lone & pl.col("speed").is_null(), "lone row without a speed")
        if rows.is_empty():
            raise InputError("no vehicle has two rows, so speeds cannot be derived")
        rows = number_tracks(rows)

    along = Differences(rows)
    x, y = rows["x"].to_numpy(), rows["y"].to_numpy()
    pace = np.hypot(along.rate(x), along.rate(y))
    course = _course(along.rate(x, _CHORD), along.rate(y, _CHORD))
    checks = Checks(columns, report)
    checks.motion(rows, along.step, pace)
    rows = checks.headings(rows, course)
    rows = fill(rows, "speed", _series(pace), report.derived)
    if rows["acceleration"].has_nulls():
        change = _series(along.rate(rows["speed"].to_numpy()))
        rows = fill(rows, "acceleration", change, report.derived)
        rows = fill(rows, "acceleration", pl.lit(0.0), report.defaulted)
    rows = _headings(rows, course, columns, report)

    lane = pl.col("lane")
    meaningful = lane == lane.round()
    if columns.format is NGSIM:
        # 0 is inside a junction, and from 100 up the number is that of an entry or an exit.
        meaningful &= lane.is_between(1, 99)
    return rows.with_columns(pl.when(meaningful).then(lane.cast(pl.Int64, strict=False)))


def _series(values: Floats) -> pl.Expr:
    return pl.lit(pl.Series(values, nan_to_null=True))


def fill(rows: pl.DataFrame, name: str, values: pl.Expr, tally: dict[str, int]) -> pl.DataFrame:
    """Return rows whose missing `name` is taken from `values`, and count those in `tally`."""
    if absent := rows[name].null_count():
        rows = rows.with_columns(pl.col(name).fill_null(values))
        tally[name] += absent - rows[name].null_count()
    return rows


def _course(vx: Floats, vy: Floats) -> Floats:
    return np.where(np.hypot(vx, vy) > _MOVING, np.arctan2(vy, vx), np.nan)


def _headings(rows: pl.DataFrame, course: Floats, columns: Columns, report: Report) -> pl.DataFrame:
    heading = pl.col("heading")
    guesses = []
    if "vx" in rows and "vy" in rows:
        guesses.append(_series(_course(rows["vx"].to_numpy(), rows["vy"].to_numpy())))
    dx, dy = (pl.col(name).last() - pl.col(name).first() for name in "xy")
    guesses += [
        _series(course),
        heading.forward_fill().backward_fill().over("track"),  # a standing car does not turn
        pl.when(dx**2 + dy**2 > 1).then(pl.arctan2(dy, dx)).over("track"),  # it only ever creeps
    ]
    if "direction" in rows:  # NGSIM counts east, north, west and south from 1
        direction = pl.col("direction")
        guesses.append(pl.when(direction.is_between(1, 4)).then((direction - 1) * math.pi / 2))
    for guess in guesses:
        rows = fill(rows, "heading", guess, report.derived)
    along_road = math.pi / 2 if columns.format is NGSIM else 0.0
    rows = fill(rows, "heading", pl.lit(along_road), report.defaulted)
    wrapped = (heading + math.pi) % math.tau - math.pi
    return rows.with_columns(pl.when(heading.abs() <= math.pi).then(heading).otherwise(wrapped))
