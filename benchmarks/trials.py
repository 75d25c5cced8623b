"""What benchmarks share: their result, and independent trials that resume and spread over Ray."""

import shutil
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from closecall.envs.errors import InputError
from closecall.evaluation.execution.journal import Journal, Result, open_journal
from closecall.evaluation.execution.launch import open_workers
from closecall.evaluation.report.figures import png
from closecall.evaluation.storage.files import check_vacant, write_file
from closecall.evaluation.storage.run import UNFINISHED
from closecall.evaluation.table import Table
from closecall.evaluation.verdicts.counterfactual import KINDS

BRACKETS = "The paper's figures are in brackets."
KIND_LABELS = dict(zip(KINDS, ("Planner-specific", "Generic", "Unavoidable"), strict=True))


@dataclass(frozen=True)
class Results:
    """A paper's tables, and its plots by file name."""

    tables: list[Table]
    plots: dict[str, Axes] = field(default_factory=dict)


def run_benchmark(
    parts: Sequence[Callable[[Journal], Results]],
    plan: dict[str, Any],
    out: Path | None,
    resume: bool,
    ray: str | None,
    progress: bool,
    processes: bool = True,
) -> list[Table]:
    """Return the tables of some parts, and write them with their plots to `out`, if it is given.

    A resumed benchmark that was whole returns none. `plan` holds the settings that must not change
    on resuming. With `processes`, which take seconds to start, trials run on every core.
    """
    if resume and out is None:
        raise InputError("to resume, name the directory with --out")
    with tempfile.TemporaryDirectory() as scratch:
        folder = out or Path(scratch)
        if resume and (folder / "tables.md").exists():
            shutil.rmtree(folder / UNFINISHED, ignore_errors=True)
            return []
        if not (folder / UNFINISHED).exists():
            check_vacant(folder)
        with (
            open_workers(ray, processes) as workers,
            open_journal(folder / UNFINISHED, plan, resume, workers, progress) as journal,
        ):
            results = [part(journal) for part in parts]
            tables = [table for result in results for table in result.tables]
            if out is not None:
                for name, axes in (item for result in results for item in result.plots.items()):
                    write_file(out / f"{name}.png", png(axes), journal.folder)
                text = "\n".join(table.markdown() for table in tables)
                write_file(out / "tables.md", text, journal.folder)
    return tables


def run_trials(
    journal: Journal, label: str, trial: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]
) -> list[Any]:
    """Return `trial(*each)`, which is plain data, for each of the arguments."""
    tasks = [(1, (trial, *each)) for each in arguments]
    return [part.data["value"] for part in journal.run(label, _run, tasks, len(tasks))]


def _run(trial: Callable[..., Any], *arguments: Any) -> Result:
    return {"value": trial(*arguments)}


def seeds_of(first: int, count: int, scale: float) -> range:
    return range(first, first + max(1, round(count * scale)))


def spread_of(values: ArrayLike, form: str) -> str:
    """Return the mean and the standard deviation of a figure over its seeds."""
    array = np.asarray(values, float)
    return f"{array.mean():{form}} ± {array.std():{form}}"
