"""Failures and their trajectories as CSV, in which no text can pass for a formula."""

import io
import json
from pathlib import Path

import polars as pl

from closecall.evaluation.export.playback import timed_rows
from closecall.evaluation.storage.run import Run

_FORMULA = r"^([=+\-@\t\r\n])"


def csv_files(run: Run, case: int | None, path: Path) -> dict[Path, bytes]:
    """Return a table of one failure or of all, and beside it one of their trajectories."""
    failures = run.failures if case is None else run.failures.filter(case=case)
    return {
        path: _csv(failures),
        path.with_stem(f"{path.stem}-trajectories"): _csv(timed_rows(run, case)),
    }


def _csv(table: pl.DataFrame) -> bytes:
    # The header goes out as a row of text, since two names may be alike once they are marked.
    header = _cells(pl.Series(table.columns)).to_frame().transpose()
    body = pl.DataFrame({str(n): _cells(column) for n, column in enumerate(table)})
    file = io.BytesIO()
    for part in (header, body):
        part.write_csv(file, include_header=False)
    return file.getvalue()


def _cells(column: pl.Series) -> pl.Series:
    """Return numbers and booleans as they are, lists as JSON, and the rest as plain text."""
    if column.dtype.is_numeric() or column.dtype == pl.Boolean:
        return column
    write = json.dumps if column.dtype.is_nested() else str
    if column.dtype != pl.String:
        texts = [None if value is None else write(value) for value in column.to_list()]
        column = pl.Series(texts, dtype=pl.String)
    return column.str.replace(_FORMULA, "'${1}")
