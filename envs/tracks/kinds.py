"""What each road user is, and how large where the file does not say."""

import re

import polars as pl

from closecall.envs.tracks.formats import Columns, key
from closecall.envs.tracks.layout import KINDS, Layout
from closecall.envs.tracks.motion import fill
from closecall.envs.tracks.report import Report

VEHICLES = ("car", "truck", "motorcycle")
# A label is looked up whole, and then word by word, where the first line that has a word wins.
# "none" is no road user. Size and speed settle "vehicle" and "pedestrian or cyclist".
_WORDS = {
    "none": "static background construction riderlessbicycle cone barrier sign animal",
    "pedestrian or cyclist": "pedestrianbicycle vru",
    "motorcycle": "motorcycle motorcyclist motorbike moto moped",
    "cyclist": "cyclist bicycle bicyclist bike biketype cycle tricycle",
    "pedestrian": "pedestrian ped pedtype person walker",
    "bus": "bus coach",
    "truck": "truck lorry trailer hgv constructionvehicle vehicleconstruction",
    "car": "car auto automobile passenger sedan suv van pickup taxi taxitype vehtype",
    "vehicle": "vehicle veh",
}
_SIZES = {
    "car": (4.5, 1.8),
    "truck": (10.0, 2.5),
    "bus": (12.0, 2.5),
    "motorcycle": (2.2, 0.8),
    "cyclist": (1.8, 0.6),
    "pedestrian": (0.5, 0.5),
}
_KIND = pl.Enum([*KINDS, "bus", "none"])
_RUNNING, _CYCLING = 3.0, 10.0  # m/s that a pedestrian and a cyclist seldom keep up


def classify(rows: pl.DataFrame, columns: Columns, layout: Layout, report: Report) -> pl.DataFrame:
    """Return rows with one `kind` for each track, in which a bus is not yet a truck."""
    tracks = rows.group_by("track").agg(
        pl.col("length", "width").median(), pl.col("speed").abs().quantile(0.9)
    )
    if "kind" in rows:
        labels = _usual_labels(rows)
        given = columns.format.labels | layout.kinds()
        meanings = {label: _meaning(label, given) for label in labels["label"].unique()}
        if unknown := sorted(label for label, meaning in meanings.items() if not meaning):
            report.notes.append(
                f"the classes {', '.join(map(repr, unknown[:10]))} are not known, so their kinds "
                f"go by size: give --kind LABEL=KIND, with one of {', '.join(KINDS)} or none"
            )
        meant = pl.col("label").replace_strict(meanings, return_dtype=pl.String)
        tracks = tracks.join(labels.select("track", meant=meant), on="track", how="left")
    else:
        tracks = tracks.with_columns(meant=pl.lit(None, pl.String))
    tracks = tracks.sort("track").with_columns(kind=_settled(columns).cast(_KIND))
    guessed = tracks.filter(pl.col("meant").is_null(), pl.col("kind").is_in(KINDS[3:]))
    if len(guessed) and not columns.format.has_meta:
        report.notes.append(
            f"{len(guessed):,} tracks are too small and slow for vehicles, and count as "
            "pedestrians or cyclists: if a column tells the kind, give --column kind=HEADER"
        )
    return rows.with_columns(kind=tracks["kind"].gather(rows["track"]))


def with_sizes(rows: pl.DataFrame, columns: Columns, report: Report) -> pl.DataFrame:
    """Return classified rows with a `length` and a `width` each, and only the kinds of `KINDS`."""
    kind, sizes = pl.col("kind"), _SIZES | columns.format.sizes
    for axis, name in enumerate(("length", "width")):
        rows = rows.with_columns(pl.when(pl.col(name) > 0).then(name))
        if name in columns.index and rows[name].has_nulls():
            rows = fill(rows, name, pl.col(name).median().over("track"), report.derived)
        usual = pl.Series([sizes.get(each, (0.0, 0.0))[axis] for each in _KIND.categories])
        rows = fill(rows, name, pl.lit(usual).gather(kind.to_physical()), report.defaulted)
    return rows.with_columns(kind.replace("bus", "truck").cast(pl.Enum(KINDS)))


def _usual_labels(rows: pl.DataFrame) -> pl.DataFrame:
    """Return each track's most frequent `label`: a tracker may waver."""
    counts = rows.drop_nulls("kind").group_by("track", "kind").len()
    counts = counts.select("track", "len", label=pl.col("kind").cast(pl.String))
    return counts.sort("len", "label").unique("track", keep="last")


def _meaning(label: str, given: dict[str, str]) -> str | None:
    if key(label) in (given := {key(name): kind for name, kind in given.items()}):
        return given[key(label)]
    words = {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", label)}
    for spellings in ({key(label)}, words):
        for meaning, known in _WORDS.items():
            if spellings & set(known.split()):
                return meaning
    return None


def _settled(columns: Columns) -> pl.Expr:
    """Return the kind of a track from what its label `meant`, its size and its speed."""
    meant, length, width, speed = map(pl.col, ("meant", "length", "width", "speed"))
    # If nothing is as long as a car, the unit is in doubt, and sizes tell nothing.
    narrow = (length >= 3).any() & width.is_between(0, 1.1, "none") & (length < 3)
    unmotorised = meant == "pedestrian or cyclist"
    if not columns.format.vehicles_only:
        sizeless = (length == 0) & (width == 0) & columns.format.has_meta
        unmotorised |= meant.is_null() & (sizeless | narrow & (length < 2.1) & (speed < _CYCLING))
    return (
        pl.when(unmotorised & ((speed > _RUNNING) | (length > 1.3)))
        .then(pl.lit("cyclist"))
        .when(unmotorised)
        .then(pl.lit("pedestrian"))
        .when(meant != "vehicle")
        .then(meant)
        .when(narrow)
        .then(pl.lit("motorcycle"))
        .when(length > 7)
        .then(pl.lit("truck"))
        .otherwise(pl.lit("car"))
    )
