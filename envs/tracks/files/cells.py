"""Cells to numbers, without guessing what a comma or a point means."""

from dataclasses import dataclass

import polars as pl

from closecall.envs.errors import InputError
from closecall.envs.tracks.formats import Columns
from closecall.envs.tracks.layout import UNITS
from closecall.envs.tracks.report import Report

LABELS = ("recording", "site", "vehicle", "kind")
_ABSENT = ["", "na", "n/a", "#n/a", "nan", "null", "none", "-"]
TOTALS = r"(?i)^\s*(grand )?(totals?|sum|mean|average)\W*$"
_ADVICE = "give --decimal point or --decimal comma"
_MARKS = {"point": ".", "comma": ","}
_LARGEST = 1e19  # above nanoseconds since 1970, and far below what overflows in a square


def _grouped(mark: str) -> str:
    """Return a pattern for the start of a number with `mark` between its thousands."""
    return rf"^[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+"


@dataclass
class Parser:
    """Reads the blocks of one file, and remembers its decimal mark.

    Attributes:
        columns: What the header says.
        report: Where faults go.
        decimal: "point" or "comma", once it is known.
        separator: What is between cells, or nothing for Parquet.
    """

    columns: Columns
    report: Report
    decimal: str | None
    separator: str = ""

    def parse(self, cells: pl.DataFrame) -> pl.DataFrame:
        """Return labels as categories and the rest in SI units, without rows that lack a place."""
        if cells["vehicle"].dtype == pl.String:
            ids = cells["vehicle"].unique()
            if totals := ids.filter(ids.str.contains(TOTALS)).to_list():
                cells = self.report.drop(cells, pl.col("vehicle").is_in(totals), "row of totals")
        names = [name for name in cells.columns if name not in (*LABELS, "line")]
        texts = [cells[name] for name in names if cells[name].dtype == pl.String]
        self.decimal = self.decimal or find_decimal(texts, cells["line"], self.separator, _ADVICE)
        rows = pl.DataFrame(
            [self._labels(cells[name]) for name in LABELS if name in cells]
            + [self._numbers(cells[name]) * self._scale(name) for name in names]
        )
        clock = clock_column(self.columns)
        needed = [name for name in ("recording", "vehicle", clock, "x", "y") if name in rows]
        for name in names:
            if name in (*UNITS, "lane") and name not in needed and rows[name].has_nulls():
                unread = rows[name].is_null() & trimmed(cells[name]).is_not_null()
                if unread.any():
                    self._blame(cells, name, unread)
        if not any(rows[name].has_nulls() for name in needed):
            return rows
        rows = rows.with_row_index("at")
        for name in needed:
            if (absent := rows[name].is_null()).any():
                self._blame(cells[rows["at"]], name, absent)
                rows = self.report.drop(rows, absent, f"missing or unreadable {name}")
        return rows.drop("at")

    def _scale(self, name: str) -> float:
        return UNITS[name][self.columns.unit(name)] if name in UNITS else 1.0

    def _blame(self, cells: pl.DataFrame, name: str, faulty: pl.Series) -> None:
        at = faulty.arg_true()[0]
        value = "nothing" if cells[name][at] is None else repr(str(cells[name][at])[:40])
        self.report.fault(f"{_place(cells['line'][at], self.separator)} has {value} for {name}")

    def _labels(self, cells: pl.Series) -> pl.Series:
        """Return ids as text in one spelling, so that 1156, 1156.0 and "1,156" are the same."""
        cells = cells.cast(pl.String)
        spellings = cells.unique().drop_nulls()
        text = trimmed(spellings)
        number = self._numbers(text)
        whole = number.cast(pl.Int64, strict=False)
        exact = pl.when((whole == number) & (number.abs() < 2**53)).then(whole)
        same = pl.select(exact).to_series().cast(pl.String).fill_null(text)
        if cells.name == "site":
            same = same.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"[\W_]", "")
        if not same.equals(spellings):
            cells = cells.replace(spellings, same)
        return cells.cast(pl.Categorical)

    def _numbers(self, cells: pl.Series) -> pl.Series:
        if cells.name == "time" and cells.dtype.is_temporal():
            return self._seconds(cells)
        if cells.dtype.is_numeric():
            numbers = cells.cast(pl.Float64)
        else:
            cells = cells.cast(pl.String)
            numbers = cells.cast(pl.Float64, strict=False)
            if self.decimal == "comma" or numbers.null_count() > cells.null_count():
                numbers = spelled_numbers(cells, self.decimal)
            if cells.name == "time" and numbers.is_null().all():
                return self._dates(cells)
        return numbers.set(~(numbers.abs() < _LARGEST).fill_null(False), None)

    def _dates(self, cells: pl.Series) -> pl.Series:
        """Read ISO 8601 only: 01/02/2024 may be in January or in February."""
        text = cells.str.strip_chars().str.replace(" ", "T").str.replace("Z$", "+00:00")
        form = "%Y-%m-%dT%H:%M:%S%.f"
        local = self._seconds(text.str.to_datetime(form, strict=False))
        return local.fill_null(self._seconds(text.str.to_datetime(f"{form}%#z", strict=False)))

    def _seconds(self, times: pl.Series) -> pl.Series:
        """Return dates, times of day or durations in the unit that the time is scaled from."""
        if times.dtype == pl.Time:
            seconds = times.cast(pl.Int64) / 1e9
        elif times.dtype == pl.Duration:
            seconds = times.dt.total_microseconds() / 1e6
        else:
            seconds = times.dt.epoch("us") / 1e6
        return seconds / self._scale("time")


def find_decimal(
    texts: list[pl.Series], lines: pl.Series, separator: str, advice: str
) -> str | None:
    """Return the mark that some number proves: 1.5 and 1,234.5 do, and 1.234 does not."""
    proofs: dict[str, str] = {}
    doubts: dict[str, str] = {}
    for text in map(_digits, texts):
        for name, mark in _MARKS.items():
            marked = text.str.contains(rf"^[-+]?[\d.,]*[{mark}]\d+(?:e[-+]?\d+)?$")
            proof = marked & ~text.str.contains(f"{_grouped(mark)}$")
            for found, mask in ((proofs, proof), (doubts, marked)):
                if mask.any():
                    at = mask.arg_true()[0]
                    found.setdefault(name, f"{text[at]!r} on {_place(lines[at], separator)}")
    if len(proofs) == 1:
        return next(iter(proofs))
    if proofs:
        raise InputError(f"decimal marks differ ({' and '.join(proofs.values())}): {advice}")
    # Those who write 1.234 for a thousand separate their cells with semicolons.
    doubt = doubts.get("comma") or (separator == ";" and doubts.get("point"))
    if doubt:
        raise InputError(f"{doubt} may have a decimal or a thousands mark: {advice}")
    return "point" if doubts else None


def spelled_numbers(cells: pl.Series, decimal: str | None) -> pl.Series:
    """Return the numbers in some text, with null where there is none."""
    mark, other = (",", ".") if decimal == "comma" else (".", ",")
    text = pl.col(cells.name)
    sound = ~text.str.contains(other, literal=True) | text.str.contains(
        rf"{_grouped(other)}(?:[{mark}]\d*)?$"
    )
    plain = text.str.replace_all(other, "", literal=True).str.replace(",", ".", literal=True)
    number = pl.when(sound).then(plain.cast(pl.Float64, strict=False))
    return _digits(cells).to_frame().select(number).to_series()


def _place(line: int, separator: str) -> str:
    return f"{'line' if separator else 'row'} {line}"


def clock_column(columns: Columns) -> str:
    """Return the column that gives the time. NGSIM's frames survive a spreadsheet; dates do not."""
    by_frame = "frame" in columns.index and columns.format.name == "ngsim"
    return "frame" if by_frame or "time" not in columns.index else "time"


def trimmed(cells: pl.Series) -> pl.Series:
    """Return cells as text without padding, and null for the words that stand for nothing."""
    text = cells.cast(pl.String).str.strip_chars()
    return text.set(text.str.to_lowercase().is_in(_ABSENT).fill_null(False), None)


def _digits(cells: pl.Series) -> pl.Series:
    """Undo what spreadsheets do to numbers: padding, other minus signs, spaced thousands."""
    if not cells.str.contains(r"[^0-9.,-]|.-").any():
        return cells
    text = cells.str.normalize("NFKC").str.strip_chars().str.strip_prefix("'").str.to_lowercase()
    text = text.str.replace("−", "-").str.replace(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", "-${1}${2}")
    gap = r"[\s'\u2019]"
    spaced = text.str.contains(rf"^[-+]?\d{{1,3}}(?:{gap}\d{{3}})+(?:[.,]\d*)?$").fill_null(False)
    return text.str.replace_all(gap, "").zip_with(spaced, text) if spaced.any() else text
