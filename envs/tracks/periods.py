"""Tell NGSIM's periods apart. Each numbers its vehicles anew, and their clocks may overlap."""

import math

import numpy as np
import polars as pl

from closecall.envs.tracks.report import Report

_FEW_PERIODS = 10  # as many as all of NGSIM has
_MOST_PERIODS = 100
_GLITCH = 2  # instants at which one vehicle may be in two places
_PAUSE, _JUMP = 0.5, 10.0  # s and m between two rows, over which a new size is a new vehicle


def by_clock(rows: pl.DataFrame, rate: float, report: Report) -> pl.Series:
    """Return when each row's period began, from its `time` and its `frame`."""
    frames = rows["frame"].n_unique()
    if rows["time"].n_unique() >= frames / 2:  # and so no spreadsheet has rounded it
        for scale in (1, 1e3, 1e-3):  # the frames prove the unit, should someone have changed it
            # In frames. The odd shift keeps whole milliseconds off the edge between two of them.
            period = (rows["time"] * scale * rate - rows["frame"] + 0.255).round()
            if period.n_unique() <= min(max(_FEW_PERIODS, frames / 2), _MOST_PERIODS):
                return period.alias("period")
    report.notes.append(
        "Global_Time is rounded or out of step with Frame_ID, so it does not tell periods apart"
    )
    return rows["time"].clear(len(rows)).alias("period")


def by_vehicle(rows: pl.DataFrame, report: Report) -> pl.Series | None:
    """Return for each row which holder of its id it is, from 0, or None if no id is shared.

    The rows are sorted by `track` and `time`, and `order` is their place in the file. Vehicles
    under one id differ in size or in Total_Frames, or else are followed along their paths.
    """
    marks = [name for name in ("length", "width", "total_frames") if name in rows]
    joined, step = pl.col("track").diff() == 0, pl.col("time").diff()
    moved = pl.col("x").diff().abs() + pl.col("y").diff().abs()
    differs = pl.any_horizontal(False, *(pl.col(name).diff() != 0 for name in marks))
    clashes = rows.filter(joined & (step == 0) & (moved > 0))["track"].value_counts()
    changes = rows.filter(joined & differs & (step > 0) & ((step > _PAUSE) | (moved > _JUMP)))
    suspects = {*clashes.filter(pl.col("count") > _GLITCH)["track"], *changes["track"]}
    if not suspects:
        return None
    shared = rows.with_row_index("at").filter(pl.col("track").is_in(suspects))
    holders = np.zeros(len(rows), np.int64)
    for one_id in shared.partition_by("track"):
        vehicles = [
            path for alike in one_id.partition_by("track", *marks) for path in _paths(alike)
        ]
        if len(vehicles) <= _FEW_PERIODS:  # more are not periods, and are refused as clashes
            vehicles.sort(key=lambda path: path["order"].to_numpy().min())
            for holder, path in enumerate(vehicles):
                holders[path["at"].to_numpy()] = holder
    if not holders.any():
        return None
    report.notes.append(
        f"{len(suspects):,} ids belong to several vehicles each, which were told apart by size and "
        "path. The file does not tell which vehicles share a period, so a recording may mix "
        "periods: export it with Frame_ID and an unrounded Global_Time, or one period to a file"
    )
    return pl.Series(holders)


def _paths(rows: pl.DataFrame) -> list[pl.DataFrame]:
    """Split rows that are sorted by time, so that each goes on from the nearest row before it."""
    if rows.n_unique(["time", "x", "y"]) - rows["time"].n_unique() <= _GLITCH:
        return [rows]
    instants: dict[float, dict[tuple[float, float], int]] = {}
    for time, x, y in rows.select("time", "x", "y").iter_rows():
        instants.setdefault(time, {})[x, y] = -1
    ends: list[tuple[float, float]] = []
    for places in instants.values():
        if len(places) > _FEW_PERIODS:
            return [rows]
        pairs = ((math.dist(p, end), p, path) for p in places for path, end in enumerate(ends))
        for _, place, path in sorted(pairs):
            if places[place] < 0 and path not in places.values():
                places[place], ends[path] = path, place
        for place in [place for place, path in places.items() if path < 0]:
            places[place] = len(ends)
            ends.append(place)
    paths = [instants[time][x, y] for time, x, y in rows.select("time", "x", "y").iter_rows()]
    return rows.with_columns(path=pl.Series(paths)).partition_by("path")
