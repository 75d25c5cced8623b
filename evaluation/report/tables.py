"""A run's tables, for the terminal and for the report alike."""

import numpy as np
import polars as pl

from closecall.evaluation.report.sentences import answer_note
from closecall.evaluation.storage.answers import ANSWERS, AVOIDABLE
from closecall.evaluation.storage.run import Run
from closecall.evaluation.table import Table, counts

ANSWER_LABELS = {
    "safety_driver": "By a safety driver",
    "with_warning": "With a warning",
    "with_hindsight": "Only with hindsight",
    "none_found": "No escape found",
    None: "Not searched",
}
_FAULT_LABELS = {"ego": "Ego's fault", "shared": "Shared", "other": "Other's fault"}
_CAUSES = 10
ANGLE_BINS = 80  # as in Fig. 4 of the paper


def angle_counts(failures: pl.DataFrame) -> np.ndarray:
    """Return the histogram of collision angles, from -180° to 180°."""
    return np.histogram(failures["angle"].drop_nulls(), ANGLE_BINS, (-np.pi, np.pi))[0]


def answer_labels(run: Run) -> dict[str | None, str]:
    """Name the answers that a run can have. None stands for a skipped search."""
    settings = run.summary["settings"]
    labels = ANSWER_LABELS | {"with_warning": f"With {settings['rewind']:g} s of warning"}
    return {
        each: labels[each] for each in (ANSWERS if settings["hindsight"] else (*AVOIDABLE, None))
    }


def answer_table(run: Run) -> Table:
    """Return the failures by whether they could have been avoided, and by whose fault they were."""
    found = run.scan().drop_nulls("verdict").group_by("answer", "at_fault").len().collect()
    faults = _FAULT_LABELS if run.summary["at_fault"] else {}
    rows = []
    for answer, label in answer_labels(run).items():
        own = found.filter(pl.col("answer").eq_missing(answer))
        parts = (own, *(own.filter(at_fault=who) for who in faults))
        rows.append([label, *counts(*(int(part["len"].sum()) for part in parts))])
    note = f"The first two count as avoidable. {answer_note(run)}".strip()
    return Table("Could it have been avoided?", ["", "Failures", *faults.values()], rows, note)


def mode_table(run: Run) -> Table:
    """Return the failure modes."""
    rows = [
        [
            mode["name"],
            *counts(mode["failures"], mode["avoidable"]),
            "" if mode["ego_at_fault"] is None else f"{mode['ego_at_fault']:,}",
            str(mode["typical"]),
        ]
        for mode in run.summary["modes"]
    ]
    return Table(
        "Failure modes", ["", "Failures", "Avoidable", "Ego at fault", "Typical case"], rows
    )


def error_table(run: Run) -> Table:
    """Return the commonest causes of the planner's own errors."""
    causes = run.scan().filter(status="error").group_by("error").agg(pl.len(), pl.min("case"))
    shown = causes.sort("len", "case", descending=[True, False]).head(_CAUSES).collect()
    rows = [[cause, *counts(count), str(case)] for cause, count, case in shown.rows()]
    note = f"For the traceback: {run.command(rows[0][2])}" if rows else ""
    return Table("The planner's errors", ["Cause", "Cases", "First case"], rows, note)
