"""SUMO's floating car data (FCD): its XML, and the oddities of its tables."""

from collections.abc import Iterator
from typing import IO
from xml.parsers import expat

import polars as pl

from closecall.envs.errors import InputError
from closecall.envs.tracks.files import text as delimited
from closecall.envs.tracks.formats import Columns, NotTracksError
from closecall.envs.tracks.report import Report

EMPTY_STEP = "step with no vehicle"
_ATTRIBUTES = ("id", "x", "y", "angle", "type", "speed", "acceleration", "lane")
XML_HEADER = ("timestep_time", *(f"vehicle_{name}" for name in _ATTRIBUTES), "person_id")


def is_xml(text: IO[str]) -> bool:
    """Tell whether a text starts as XML does, and go back to its start."""
    start = text.read(1000).lstrip("\ufeff \t\n")
    text.seek(0)
    return start.startswith(("<?xml", "<!--", "<!DOCTYPE", "<fcd-export"))


def read_xml_cells(text: IO[str], columns: Columns) -> Iterator[pl.DataFrame]:
    """Yield the vehicles and persons of FCD's XML as the cells of a table with `XML_HEADER`."""
    parser = expat.ParserCreate()
    rows: list[tuple[int | str | None, ...]] = []
    root, time = "", None

    def start(tag: str, values: dict[str, str]) -> None:
        nonlocal root, time
        if (root := root or tag) != "fcd-export":
            raise NotTracksError(f"it is XML of <{root}>, and not SUMO's FCD output")
        if tag == "timestep":
            time = values.get("time")
        elif tag in ("vehicle", "person"):
            person = values.get("id") if tag == "person" else None
            rows.append((parser.CurrentLineNumber, time, *map(values.get, _ATTRIBUTES), person))

    def refuse(*_: object) -> None:
        raise NotTracksError("it is XML with a DOCTYPE, and not SUMO's FCD output")

    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, refuse
    schema = {"line": pl.UInt32} | dict.fromkeys(XML_HEADER, pl.String)
    block = text.read(delimited.BLOCK).lstrip("\ufeff \t\n")
    while block:
        ahead = text.read(delimited.BLOCK)
        try:
            parser.Parse(block, not ahead)
        except expat.ExpatError as error:
            raise InputError(f"its XML is damaged or cut short: {error}") from error
        cells = pl.DataFrame(rows, schema, orient="row")
        yield cells.select("line", **{name: columns.title(name) for name in columns.index})
        rows.clear()
        block = ahead


def tidy(cells: pl.DataFrame, report: Report) -> pl.DataFrame:
    """Return cells with `person` marked, lanes as numbers, and no row for an empty step."""

    def filled(name: str) -> pl.Expr:
        if name not in cells:
            return pl.lit(False)
        return (pl.col(name).cast(pl.String).str.strip_chars() != "").fill_null(False)

    # SUMO's own tables have persons in the vehicles' columns, on an edge and in no lane.
    # Those of its tool xml2csv give them columns of their own.
    person = filled("person_vehicle") | (filled("edge") & ~filled("lane"))
    theirs = [name for name in cells.columns if name.startswith("person_")]
    merged = [
        pl.when(filled(name)).then(name).otherwise(own).alias(own)
        for name in theirs
        if (own := name.removeprefix("person_")) in cells
    ]
    cells = cells.with_columns(*merged, person=person.cast(pl.Int8))
    if "lane" in cells:  # EDGE_INDEX, where an edge that starts with a colon is inside a junction
        index = pl.col("lane").cast(pl.String).str.extract(r"^\s*[^:\s].*_(\d+)\s*$")
        cells = cells.with_columns(index)
    empty = ~(filled("vehicle") | filled("x") | filled("y"))
    return report.drop(cells.drop(*theirs, "edge", strict=False), empty, EMPTY_STEP)


def settle_persons(rows: pl.DataFrame, report: Report) -> pl.DataFrame:
    """Return parsed rows in which persons are pedestrians, and passengers are gone."""
    person = pl.col("person") > 0
    if rows.select(person.all() | ~person.any()).item():
        return rows.drop("person")  # the mesoscopic model has no lanes, so all look like persons
    aboard = person & (~person).any().over("time", "x", "y")
    rows = report.drop(rows, aboard, "passenger")
    label = pl.col("kind").cast(pl.String) if "kind" in rows else pl.lit(None, pl.String)
    return rows.with_columns(kind=pl.when(person).then(pl.lit("pedestrian")).otherwise(label))
