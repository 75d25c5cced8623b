"""Read a user's test matrix: a table with a row for each case, and a column for each axis."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import polars as pl

from closecall.envs.core.scene import Scene
from closecall.envs.core.search_space import Axis
from closecall.envs.errors import InputError, check_choice
from closecall.envs.jit.arrays import Floats, Ints
from closecall.envs.tracks.files.cells import TOTALS, find_decimal, spelled_numbers, trimmed
from closecall.envs.tracks.files.sources import Source, blame, find_sources
from closecall.envs.tracks.files.text import SEPARATORS, cut_rows, split
from closecall.envs.tracks.formats import key
from closecall.envs.tracks.layout import UNITS, unit_name
from closecall.envs.tracks.report import Report

_VARIANT = "variant"  # the column, if any, that picks the traffic's behaviour
_TITLE_LINES = 100
_ROUNDING = 1e-9
_FAMILIES = [*(UNITS[name] for name in ("length", "speed", "acceleration", "time", "heading"))]
_FAMILIES.append({"pct": 1.0, "%": 1.0, "percent": 1.0})
_ADVICE = "write every number with one decimal mark, and with none between thousands"


class _Column(NamedTuple):
    axis: Axis
    scale: float  # from the column's unit to the axis's


class _Cells(NamedTuple):
    """A table as text: `rows` has each row's `line`, and a column named by each place in it."""

    header: list[str]
    header_line: int
    separator: str
    rows: pl.DataFrame


def read_matrix(file: str | Path, scene: Scene, variants: int) -> tuple[Floats, Ints]:
    """Return the start and the traffic's variant of each row. Variants take turns by default."""
    if not isinstance(file, str | Path):
        raise InputError(f"a table of cases must be given as its file's name, got {file!r:.60}")
    if not scene.axes:
        raise InputError(f"the scene {scene.name} has no parameters for a table to set")
    source, *more = find_sources([Path(file)])
    axes = [*scene.axes, Axis(_VARIANT, -1, 0, variants - 1)]
    with blame(file):
        if more:
            raise InputError("the archive holds several tables: unpack the one to use")
        cells = _read_parquet(source) if source.is_parquet else _read_text(source, axes)
        table = _Table(cells, axes)
        values = table.completed(scene)
        shares = np.column_stack([table.shares(axis, values[axis.name]) for axis in scene.axes])
        return scene.starts_at(scene.axes, shares), table.variants(axes[-1])


def _column(title: str, axes: Sequence[Axis]) -> _Column | None:
    """Return the axis that a title names, such as `ego_kmh`, `Ego (km/h)` or `ego [m/s]`."""
    title = unicodedata.normalize("NFKC", title).strip()
    for axis in axes:
        if key(title) == key(axis.name):
            return _Column(axis, 1.0)
    for axis in axes:
        stem, _, suffix = (axis.name, "", axis.unit) if axis.unit else axis.name.rpartition("_")
        words = r"[\W_]*".join(map(re.escape, stem.split("_")))
        if match := re.fullmatch(rf"{words}[\s_(\[/]*(.+?)[\s)\]]*", title, re.IGNORECASE):
            own, given = unit_name(suffix), unit_name(match[1].replace("_", "/"))
            for units in _FAMILIES:
                if own in units and given in units:
                    return _Column(axis, units[given] / units[own])
    return None


def _read_parquet(source: Source) -> _Cells:
    table = source.scan_parquet().collect()
    rows = table.select(pl.nth(n).cast(pl.String).alias(str(n)) for n in range(table.width))
    return _Cells(table.columns, 0, "", rows.with_row_index("line"))


def _read_text(source: Source, axes: Sequence[Axis]) -> _Cells:
    with source.text(None) as text:
        lines = list(islice(iter(text.readline, ""), _TITLE_LINES))
        number, separator, header = _find_header(lines, axes)
        return _below(text, lines[number + 1 :], number + 1, separator, header)


def _find_header(lines: list[str], axes: Sequence[Axis]) -> tuple[int, str, list[str]]:
    """Return the line that names the most axes, which may stand below a title."""
    best, found = (-1, 0), None
    for number, line in enumerate(lines):
        for separator in SEPARATORS:
            if any(cells := split(line.removeprefix("#").lstrip(" "), separator)):
                named = sum(_column(cell, axes) is not None for cell in cells)
                # Of lines that name none, the first is taken, with its likeliest separator.
                score = named, -len(cells) if named else (len(cells) > 1) - 2 * number
                if found is None or score > best:
                    best, found = score, (number, separator, cells)
    if found is None:
        raise InputError("the file is empty")
    return found


def _below(
    text: IO[str], ahead: list[str], above: int, separator: str, header: list[str]
) -> _Cells:
    """Return the rows under a header, without a row of units, of totals, or of titles again."""
    line, units = above, split(ahead[0], separator) if ahead else []
    names = [unit_name(cell.strip("()[]")) for cell in units]
    if any(names) and all(n in ("", "-") or any(n in f for f in _FAMILIES) for n in names):
        ahead, above = ahead[1:], above + 1
        for place, unit in enumerate(names[: len(header)]):
            if unit not in ("", "-") and unit_name(header[place].rpartition("_")[2]) != unit:
                header[place] += f" ({unit})"
    index, report = {str(place): place for place in range(len(header))}, Report()
    blocks = list(cut_rows(text, separator, len(header), index, above, report, "".join(ahead)))
    if report.first_fault:
        raise InputError(f"the row on {report.first_fault}")
    rows = pl.concat(blocks or [pl.DataFrame(schema=dict.fromkeys(("line", *index), pl.String))])
    last = pl.col(str(len(header) - 1)).str.strip_chars()
    spare = pl.col("0").str.contains(TOTALS) | (last == header[-1])
    return _Cells(header, line, separator, rows.filter(~spare.fill_null(False)))


class _Table:
    """The values in a table's cells, by axis, with None where a cell is empty."""

    def __init__(self, cells: _Cells, axes: Sequence[Axis]) -> None:
        self._cells, self._count = cells, len(cells.rows)
        columns = self._columns(axes)
        if not self._count:
            raise InputError("the table has no rows")
        texts = {column: trimmed(cells.rows[str(place)]) for place, column in columns.items()}
        numeric = [text for column, text in texts.items() if not column.axis.choices]
        decimal = find_decimal(numeric, cells.rows["line"], cells.separator, _ADVICE)
        self._given = {
            axis.name: self._names(axis, text)
            if axis.choices
            else self._numbers(axis, text, spelled_numbers(text, decimal) * scale)
            for (axis, scale), text in texts.items()
        }

    def _columns(self, axes: Sequence[Axis]) -> dict[int, _Column]:
        cells, columns = self._cells, dict[int, _Column]()
        where = "the header row" + (f" (line {cells.header_line})" if cells.separator else "")
        for place, title in enumerate(cells.header):
            if not title and not columns:  # the row numbers that pandas and R write
                continue
            if (column := _column(title, axes)) is None:
                names = [_title(axis) for axis in axes[:-1]]
                near = "".join(
                    f" (did you mean {n!r}?)" for n in difflib.get_close_matches(title, names, 1)
                )
                raise InputError(
                    f"{where} has an unknown column {title[:60]!r}{near}; "
                    f"the columns are: {', '.join(names)}"
                )
            if any(column.axis == other.axis for other in columns.values()):
                raise InputError(f"{where} has two columns for {column.axis.name}")
            columns[place] = column
        return columns

    def _row(self, number: int) -> str:
        line = self._cells.rows["line"][number]
        return f"row {number}" + (f" (line {line})" if self._cells.separator else "")

    def _numbers(self, axis: Axis, text: pl.Series, numbers: pl.Series) -> list[Any]:
        if (unread := text.is_not_null() & ~numbers.is_finite().fill_null(False)).any():
            row = unread.arg_true()[0]
            raise InputError(
                f"{self._row(row)} has {text[row][:40]!r} for {_title(axis)}: no number"
            )
        slack = _ROUNDING * max(abs(axis.low), abs(axis.high), 1.0)
        if (outside := ~numbers.is_between(axis.low - slack, axis.high + slack)).any():
            row = outside.arg_true()[0]
            raise InputError(
                f"{self._row(row)}: {_title(axis)} must lie between {axis.low:g} and "
                f"{axis.high:g}, got {numbers[row]:g}"
            )
        return numbers.to_list()

    def _names(self, axis: Axis, text: pl.Series) -> list[Any]:
        known: dict[str | None, str | None] = {None: None}
        loosely = {key(name): name for name in axis.choices}
        for cell in text.drop_nulls().unique(maintain_order=True):
            name = cell if cell in axis.choices else loosely.get(key(cell), cell)
            with blame(self._row((text == cell).arg_true()[0])):
                known[cell] = check_choice(axis.name, name, axis.choices)
        return [known[cell] for cell in text]

    def completed(self, scene: Scene) -> dict[str, list[Any]]:
        """Return every axis's values, with the scene's usual ones where the table gives none."""
        blank = [None] * self._count
        values = {axis.name: list(self._given.get(axis.name, blank)) for axis in scene.axes}
        for row in range(self._count) if any(None in own for own in values.values()) else ():
            given = {name: own[row] for name, own in values.items() if own[row] is not None}
            usual = scene.usual_values(given)
            for axis in (axis for axis in scene.axes if axis.name not in given):
                if axis.name in usual:
                    values[axis.name][row] = usual[axis.name]
                elif axis.name in self._given:
                    raise InputError(f"{self._row(row)} has no value for {_title(axis)}")
                else:
                    span = ", ".join(axis.choices) or f"{axis.low:g} to {axis.high:g}"
                    raise InputError(f"the header row has no column {_title(axis)} ({span})")
        return values

    def shares(self, axis: Axis, values: list[Any]) -> Floats:
        """Return entries of starts, which lie below 1 as random ones do."""
        return axis.share(values).clip(0.0, np.nextafter(1.0, 0.0))

    def variants(self, axis: Axis) -> Ints:
        """Return the variant of the traffic in each row."""
        given = self._given.get(_VARIANT)
        for row, value in enumerate(given or ()):
            if value is None or value % 1:
                raise InputError(f"{self._row(row)}: {_VARIANT} must be a whole number")
        return np.array(given or np.arange(self._count) % (axis.high + 1), np.int64)


def _title(axis: Axis) -> str:
    """Return an axis's name with its unit, as in `pov_speed_mps`."""
    return f"{axis.name}_{axis.unit.replace('/', 'p')}" if axis.unit else axis.name
