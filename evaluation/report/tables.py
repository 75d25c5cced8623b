"""A run's tables, for the terminal and for the report alike."""

import numpy as np
import polars as pl

from closecall.evaluation.report.sentences import verdict_note
from closecall.evaluation.storage.run import Run
from closecall.evaluation.table import Table, counts
from closecall.evaluation.verdicts.counterfactual import KINDS

KIND_LABELS = dict(zip(KINDS, ("Planner-specific", "Generic", "Unavoidable"), strict=True))
_CAUSES = 10
ANGLE_BINS = 80  # as in Fig. 4 of the paper


def angle_counts(failures: pl.DataFrame) -> np.ndarray:
    """Return the histogram of collision angles, from -180° to 180°."""
    return np.histogram(failures["angle"].drop_nulls(), ANGLE_BINS, (-np.pi, np.pi))[0]


def verdict_table(run: Run) -> Table:
    """Return the failures by verdict."""
    summary = run.summary
    verdicts = (summary["verdicts"][kind] for kind in KINDS)
    rows = [counts(summary["tests"], summary["failures"], *verdicts)]
    columns = ["Tests", "Failures", *KIND_LABELS.values()]
    return Table("Failures by verdict", columns, rows, verdict_note(run))


def mode_table(run: Run) -> Table:
    """Return the failure modes."""
    rows = [
        [mode["name"], *counts(mode["failures"], mode["avoidable"]), str(mode["typical"])]
        for mode in run.summary["modes"]
    ]
    return Table("Failure modes", ["The ego", "Failures", "Avoidable", "Typical case"], rows)


def error_table(run: Run) -> Table:
    """Return the commonest causes of the planner's own errors."""
    causes = run.scan().filter(status="error").group_by("error").agg(pl.len(), pl.min("case"))
    shown = causes.sort("len", "case", descending=[True, False]).head(_CAUSES).collect()
    rows = [[cause, *counts(count), str(case)] for cause, count, case in shown.rows()]
    note = f"For the traceback: {run.command(rows[0][2])}" if rows else ""
    return Table("The planner's errors", ["Cause", "Cases", "First case"], rows, note)
