"""Delimited text: find the header, then cut the rows into cells, a block at a time."""

import csv
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import IO

import numpy as np
import polars as pl

from closecall.envs.tracks.formats import (
    NGSIM_HEADERS,
    Columns,
    NotTracksError,
    key,
    lacking,
    match_columns,
)
from closecall.envs.tracks.layout import UNITS, Layout, unit_name
from closecall.envs.tracks.report import Report

SEPARATORS = (",", ";", "\t", "|", " ")  # a space stands for any run of white space
BLOCK = 1 << 23
_TITLE_LINES = 100
_WIDEST = 50_000
_BLANK = ' \t\xa0,;|"\n\0\x1a\ufeff'
_NUMBER = re.compile(r"[-+−]?[\d.,]*\d[\d.,]*(e[-+]?\d+)?|na|nan|", re.IGNORECASE)
_WHOLE = re.compile(r"\d+([.,]\d{3})*([.,]0*)?|\d\.\d+e\+\d+", re.IGNORECASE)


@dataclass(frozen=True)
class Start:
    """How a text begins.

    Attributes:
        columns: What its header says.
        separator: What is between cells.
        lines: The number of lines above the rows.
        ahead: Rows that the search for the header has already taken from the stream.
    """

    columns: Columns
    separator: str
    lines: int
    ahead: str


def split(line: str, separator: str) -> list[str]:
    """Return a line's cells, without the empty ones at its end."""
    line = line[:_WIDEST].strip("\n\ufeff")
    if separator == " ":
        line = " ".join(line.split())
    row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_start(text: IO[str], layout: Layout) -> Start:
    """Read up to the header, or to the first row of an NGSIM file that has none."""
    above: list[list[str]] = []
    for number, line in enumerate(iter(text.readline, "")):
        if len(above) >= _TITLE_LINES * len(SEPARATORS) or number > 100 * _TITLE_LINES:
            break
        if not line.strip(_BLANK):
            continue
        splits = {separator: split(line, separator) for separator in SEPARATORS}
        for separator, cells in splits.items():
            if _is_ngsim_row(cells) and not any(len(row) >= len(cells) for row in above):
                columns = match_columns(NGSIM_HEADERS[len(cells)], layout)
                return Start(columns, separator, number, line)
            prose = separator == " " and any(mark in line for mark in ",;|")
            if len(cells) >= 4 and not prose and not lacking(cells, layout):
                if cells[0] == "#":  # as numpy.savetxt writes it
                    cells = cells[1:]
                start = Start(match_columns(cells, layout), separator, number + 1, text.readline())
                return _with_unit_row(start)
        above += splits.values()
    if not above:
        raise NotTracksError("the file is empty")
    if words := [row for row in above[:50] if not any(map(_holds_number, row))]:
        match_columns(min(words, key=lambda row: (len(lacking(row, layout)), -len(row))), layout)
    raise NotTracksError(
        "found no header, and the rows are not NGSIM's 18 or 24 columns: "
        "add a header that names vehicle, time, x and y"
    )


def read_cells(text: IO[str], start: Start, report: Report) -> Iterator[pl.DataFrame]:
    """Yield the wanted columns as strings, with each row's `line` in the file."""
    width, index = len(start.columns.header), start.columns.index
    for rows in cut_rows(text, start.separator, width, index, start.lines, report, start.ahead):
        titles = rows["x"].filter(rows["x"].str.contains("[xX]")).unique()
        again = [cell for cell in titles if key(cell) == key(start.columns.title("x"))]
        yield report.drop(rows, rows["x"].is_in(again), "repeated header") if again else rows


def cut_rows(
    text: IO[str],
    separator: str,
    width: int,
    index: Mapping[str, int],
    above: int,
    report: Report,
    ahead: str = "",
) -> Iterator[pl.DataFrame]:
    """Yield some columns, by name, of any table's rows, which have `above` lines above them."""
    first = above + 1
    while block := ahead + text.read(BLOCK) + text.readline():
        ahead = ""
        if separator == " ":
            block = _squeeze(block)
        lines = _lines(block, separator, first)
        first += block.count("\n")
        lines = _whole_rows(lines, separator, width, report)
        if lines.is_empty():
            continue
        cells = pl.read_csv(
            # The made-up header spares polars from guessing the width by the first row.
            (separator.join(map(str, range(width))) + "\n").encode()
            + lines["text"].str.join("\n").cast(pl.Binary).item(),
            separator=separator,
            columns=[str(place) for place in sorted(index.values())],
            infer_schema=False,
            truncate_ragged_lines=True,
        )
        yield cells.select(lines["line"], **{name: str(at) for name, at in index.items()})


def _holds_number(cell: str) -> bool:
    return bool(cell and _NUMBER.fullmatch(cell))


def _is_ngsim_row(cells: list[str]) -> bool:
    return (
        len(cells) in NGSIM_HEADERS
        and all(map(_NUMBER.fullmatch, cells[:24]))
        and all(map(_WHOLE.fullmatch, cells[:3]))
        and (len(cells) < 25 or not _holds_number(cells[24]))
    )


def _with_unit_row(start: Start) -> Start:
    """Take units from the row under the header, if that is what it holds."""
    cells = [unit_name(cell.strip("()[]")) for cell in split(start.ahead, start.separator)]
    units = {
        name: cells[place]
        for name, place in start.columns.index.items()
        if place < len(cells) and cells[place] in UNITS.get(name, ())
    }
    if "x" not in units:
        return start
    columns = replace(start.columns, stated=units | start.columns.stated)
    return Start(columns, start.separator, start.lines + 1, "")


def _squeeze(block: str) -> str:
    """Leave one space between cells and none before a row, much faster than a regex can."""
    data = np.frombuffer(b"\n" + block.replace("\t", " ").encode(), np.uint8)
    before, after = data[:-1], data[1:]
    spare = (after == ord(" ")) & ((before == ord(" ")) | (before == ord("\n")))
    return bytes(after[~spare].data).decode()


def _lines(block: str, separator: str, first: int) -> pl.DataFrame:
    """Return the lines that are not blank."""
    mark = re.escape(separator)
    if f'{separator} "' in block:
        block = re.sub(f'{mark} +"', f'{separator}"', block)
    text = pl.Series("text", block.split("\n"))
    if '"' in block and (text.str.count_matches('"', literal=True) % 2 == 1).any():
        # A quoted cell may span lines. Its line ends move behind the row, to keep the numbering.
        cell = rf'(?:"(?:[^"]|""){{0,2000}}"|[^"\n{mark}]*)'
        rows = re.compile(rf"^{cell}(?:{mark}{cell})*$", re.MULTILINE)
        block = rows.sub(lambda row: row[0].replace("\n", " ") + "\n" * row[0].count("\n"), block)
        text = pl.Series("text", block.split("\n"))
    lines = text.to_frame().with_row_index("line", first)
    return lines.filter(pl.col("text").str.strip_chars_start(_BLANK) != "")


def _whole_rows(lines: pl.DataFrame, separator: str, width: int, report: Report) -> pl.DataFrame:
    """Drop rows with too few or too many cells, whose values may be cut or shifted."""
    bare = lines["text"].str.replace_all('"[^"]*"', "q")
    cells = bare.str.count_matches(separator, literal=True) + 1
    wrong = cells != width
    if wrong.any():
        filled = bare.str.strip_chars_end(f"{separator} ").str.count_matches(
            separator, literal=True
        )
        wrong = (cells < width) | (filled >= width)
    wrong |= bare.str.contains('"', literal=True)
    if wrong.any():
        at = wrong.arg_true()[0]
        fault = "an open quote" if '"' in bare[at] else f"{cells[at]} cells, not {width}"
        report.fault(f"line {lines['line'][at]} has {fault}")
    return report.drop(lines, wrong, "wrong number of cells")
