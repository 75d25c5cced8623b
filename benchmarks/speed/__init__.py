"""Speed, beside highway-env in the same run."""

from collections.abc import Sequence
from pathlib import Path

from closecall.benchmarks.speed.growth import growth_table, start_table
from closecall.benchmarks.speed.steps import steps_table
from closecall.benchmarks.speed.work import profile_table, work_table
from closecall.envs.errors import check_choice, check_number
from closecall.evaluation.files import check_absent, write_file
from closecall.evaluation.progress import progress_bar
from closecall.evaluation.tables import Table

__all__ = ["measure_speed"]

_PARTS = {
    "steps": steps_table,
    "profile": profile_table,
    "work": work_table,
    "growth": growth_table,
    "start": start_table,
}


def measure_speed(
    parts: Sequence[str] = (),
    *,
    seconds: float = 3.0,
    out: Path | None = None,
    progress: bool = False,
) -> list[Table]:
    """Return a table for each of "steps", "profile", "work", "growth" and "start", or some."""
    chosen = [_PARTS[check_choice("part", part, _PARTS)] for part in parts or _PARTS]
    check_number("seconds", seconds, 0.001, 3600)
    if out is not None:
        check_absent(out)
    tables = []
    with progress_bar("Measuring", len(chosen), progress) as advance:
        for part in chosen:
            tables.append(part(seconds))
            advance(1)
    if out is not None:
        write_file(out, "\n".join(table.markdown() for table in tables))
    return tables
