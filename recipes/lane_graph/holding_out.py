"""Keep the vehicles that a graph is learnt from apart from those that it is scored on."""

from collections.abc import Collection

import polars as pl

_IDENTITY = ("vehicle", "length", "width")
_USUAL_SIZES = 4  # a file without sizes gets one each for a car, truck, bus and motorcycle


def bar_vehicles_of(table: pl.DataFrame, recordings: Collection[int]) -> pl.DataFrame:
    """Add `barred`: the row's vehicle appears in one of `recordings`.

    Clips of one camera share vehicles, and one that waits at a light may be in several. It has
    the same id and size in each. Where ids start again in each recording, they prove nothing.
    """
    inside = pl.col("recording").is_in(list(recordings))
    if not recordings or ids_restart(table):
        return table.with_columns(barred=inside)
    tracks = table.group_by("track").agg(
        pl.col("recording", "vehicle").first(), pl.col("length", "width").median().round(2)
    )
    barred = tracks.filter(inside.any().over(_IDENTITY))["track"]
    return table.with_columns(barred=pl.col("track").is_in(barred.implode()))


def ids_restart(table: pl.DataFrame) -> bool:
    """Tell whether the recordings seem to number their vehicles anew, with no sizes to go by."""
    if table["length"].n_unique() > _USUAL_SIZES or table["repeated"].any():
        return False
    lowest = table.group_by("recording").agg(pl.col("vehicle").min())["vehicle"]
    return len(lowest) > 1 and lowest.n_unique() <= (len(lowest) + 1) // 2
