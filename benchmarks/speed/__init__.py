"""Speed, beside highway-env in the same run."""

from collections.abc import Sequence
from pathlib import Path

from closecall.envs.errors import check_choice, check_number, needs_extra
from closecall.evaluation.execution.progress import progress_bar
from closecall.evaluation.storage.files import check_absent, write_file
from closecall.evaluation.table import Table

__all__ = ["measure_speed"]


def measure_speed(
    parts: Sequence[str] = (),
    *,
    seconds: float = 3.0,
    out: Path | None = None,
    progress: bool = False,
) -> list[Table]:
    """Return a table for each part, or for some. `closecall bench speed --help` names them."""
    with needs_extra("bench"):
        from closecall.benchmarks.speed import growth, interfaces, planners, roads, steps, work

    known = {
        "steps": steps.steps_table,
        "roads": roads.roads_table,
        "observations": interfaces.interfaces_table,
        "profile": work.profile_table,
        "work": work.work_table,
        "planners": planners.planners_table,
        "judging": planners.judging_table,
        "growth": growth.growth_table,
        "start": growth.start_table,
    }
    chosen = [known[check_choice("part", part, known)] for part in parts or known]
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
