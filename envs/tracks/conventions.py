"""From a file's own axes, angles and reference point to metres, y up and centres."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from closecall.envs.errors import InputError
from closecall.envs.tracks.formats import Columns
from closecall.envs.tracks.report import Report

_EQUATOR, _ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669437999014  # WGS 84
FROM_COMPASS = math.pi / 2 - pl.col("heading")


@dataclass
class Plane:
    """Metres east and north of an `origin`, which the first file in degrees sets for all."""

    origin: tuple[float, float] | None = None

    def project(self, rows: pl.DataFrame, report: Report) -> pl.DataFrame:
        """Return rows whose `x` and `y` were longitude and latitude."""
        if (rows["x"].abs() > 360).any() or (rows["y"].abs() > 90).any():
            raise InputError("in degrees, x must be a longitude and y a latitude, within ±90")
        self.origin = self.origin or rows.select(pl.col("x", "y").quantile(0.5).round(4)).row(0)
        longitude, latitude = self.origin
        report.notes.append(
            f"x and y are metres east and north of longitude {longitude}, latitude {latitude}"
        )
        bend = 1 - _ECCENTRICITY_SQUARED * np.sin(np.radians(latitude)) ** 2
        east = _EQUATOR / bend**0.5 * np.cos(np.radians(latitude))
        north = _EQUATOR * (1 - _ECCENTRICITY_SQUARED) / bend**1.5
        return rows.with_columns(
            ((pl.col("x") - longitude + 180) % 360 - 180).radians() * east,
            (pl.col("y") - latitude).radians() * north,
        )


def to_common_axes(
    rows: pl.DataFrame, columns: Columns, plane: Plane, report: Report
) -> pl.DataFrame:
    """Return rows in metres with y up, and headings anticlockwise from the x axis."""
    if columns.unit("x") == "deg":
        rows = plane.project(rows, report)
    if columns.format.y_down:
        rows = rows.with_columns(
            (0 - pl.col(name)).alias(name) for name in ("y", "vy") if name in rows
        )
    if columns.format.compass and "heading" in rows:
        rows = rows.with_columns(heading=FROM_COMPASS)
    if "ax" in rows and "vx" in rows and "acceleration" not in rows:  # on a road along x
        way = pl.col("vx").sign().replace(0, None)
        rows = rows.with_columns(acceleration=pl.col("ax") * way)
    return rows


def to_centres(rows: pl.DataFrame, columns: Columns) -> pl.DataFrame:
    """Return complete rows with `x` and `y` moved from the format's reference point."""
    x, y, heading, half = pl.col("x"), pl.col("y"), pl.col("heading"), pl.col("length") / 2
    if columns.format.reference == "front":
        return rows.with_columns(x - half * heading.cos(), y - half * heading.sin())
    if columns.format.reference == "upper left":
        return rows.with_columns(x + half, y - pl.col("width") / 2)
    return rows
