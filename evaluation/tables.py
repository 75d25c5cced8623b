"""A run's tables, for the terminal and for the report alike."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from closecall.evaluation.counterfactual import KINDS
from closecall.evaluation.published import (
    CORNER_CASE_KINDS,
    CORNER_CASES_AT_INTERSECTIONS,
    INTERSECTION,
    INTERSECTION_TESTS,
    Intersection,
)
from closecall.evaluation.store import Run
from closecall.evaluation.words import verdict_note

KIND_LABELS = dict(zip(KINDS, ("Planner-specific", "Generic", "Unavoidable"), strict=True))
_CAUSES = 10
ANGLE_BINS = 80  # as in Fig. 4 of the paper


@dataclass(frozen=True)
class Table:
    """Text in rows and columns."""

    title: str
    columns: list[str]
    rows: list[list[str]]
    note: str = ""

    def markdown(self) -> str:
        """Return the table with its title and note."""
        lines = [self.columns, ["---"] * len(self.columns), *self.rows]
        body = "\n".join(f"| {' | '.join(map(_as_text, line))} |" for line in lines)
        return f"### {self.title}\n\n{body}\n" + (f"\n{self.note}\n" if self.note else "")

    def first_columns(self, count: int) -> "Table":
        return Table(self.title, self.columns[:count], [row[:count] for row in self.rows])


def _as_text(cell: str) -> str:
    """Keep a cell, which may be a user's words, from being read as Markdown or HTML."""
    marks = r"[\\`*\[\]<>|&~$!{}]|\b_|_\b|:(?=//)|(?<=www)\."
    return re.sub(marks, lambda mark: f"&#{ord(mark[0])};", " ".join(cell.split()))


def counts(*values: int) -> list[str]:
    return [f"{value:,}" for value in values]


def angle_counts(failures: pl.DataFrame) -> np.ndarray:
    """Return the histogram of collision angles, from -180° to 180°."""
    return np.histogram(failures["angle"].drop_nulls(), ANGLE_BINS, (-np.pi, np.pi))[0]


def _label(run: Run) -> str:
    return f"This run, {run.summary['traffic']['name']}"


def _papers(run: Run) -> dict[str, Intersection]:
    """Return the paper's rows, for a run that can be compared with them."""
    searched = "method" in run.summary["settings"]
    return {} if searched else INTERSECTION.get(run.summary["scene"], {})


def _title(run: Run, number: str, text: str) -> str:
    return f"Table {number}. {text}" if _papers(run) else text


def policy_table(run: Run) -> Table | None:
    """Return Table I, if the traffic is a policy set that has been scored."""
    scores = run.summary["traffic"]["card"].get("scores", {})
    if "d_ip" not in scores:
        return None
    rows = [[_label(run), f"{scores['success_rate']:.1%}", f"{scores['d_ip']:.2f}"]]
    for name, paper in _papers(run).items():
        rows.append([f"Paper, {name}", f"{paper.success_rate:.1%}", f"{paper.d_ip:.2f}"])
    note = (
        f"From the card of the {scores['policies']} policies: {scores['scenarios']} unseen "
        "scenarios of the default scene. D_IP is the mean distance between two policies' paths."
    )
    return Table(
        _title(run, "I", "The traffic's policies"), ["", "Success rate", "D_IP (m)"], rows, note
    )


def verdict_table(run: Run) -> Table:
    """Return Table II."""
    summary = run.summary
    verdicts = (summary["verdicts"][kind] for kind in KINDS)
    rows = [[_label(run), *counts(summary["tests"], summary["failures"], *verdicts)]]
    for name, paper in _papers(run).items():
        verdicts = (getattr(paper, kind) for kind in KINDS)
        rows.append([f"Paper, {name}", *counts(INTERSECTION_TESTS, paper.failures, *verdicts)])
    columns = ["", "Tests", "Failures", *KIND_LABELS.values()]
    return Table(_title(run, "II", "Failures by verdict"), columns, rows, verdict_note(run))


def struck_table(run: Run) -> Table:
    """Return Table III."""
    found = run.scan().filter(pl.col("verdict") != "unavoidable").select("struck").collect()
    struck, cars = found["struck"], range(1, run.summary["options"]["vehicles"])
    hits = [int((struck == car).sum()) for car in cars]
    rows = [[_label(run), *counts(*hits, struck.null_count())]]
    for name, paper in _papers(run).items():
        if len(cars) == len(paper.avoidable_by_car):
            rows.append([f"Paper, {name}", *counts(*paper.avoidable_by_car, 0)])
    columns = ["", *(f"car{car}" for car in cars), "No vehicle"]
    return Table(_title(run, "III", "Avoidable failures by the vehicle hit"), columns, rows)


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


def corner_cases(run: Run) -> pl.DataFrame | None:
    """Return the explanations of a run on a lane graph, without the vehicles' histories."""
    known = "corner_cases" in run.summary
    return run.scan("corner_cases").drop("parties").collect(engine="streaming") if known else None


def corner_case_table(explained: pl.DataFrame) -> Table:
    """Return the shares of the kinds of corner case."""
    marks = [
        *(explained["kind"] == n for n in (1, 2, 3)),
        explained["at_intersection"],
        explained["bodies_touched"],
    ]
    shares = [f"{mark.sum() / max(1, len(explained)):.3f}" for mark in marks]
    papers = [f"{share:.3f}" for share in (*CORNER_CASE_KINDS, CORNER_CASES_AT_INTERSECTIONS)]
    return Table(
        "Corner cases between any two vehicles",
        ["", "Count", "Case 1", "Case 2", "Case 3", "At an intersection", "Bodies touched"],
        [["Ours", *counts(len(explained)), *shares], ["Paper", "", *papers, ""]],
        "Cases 1, 2 and 3 have no, one, and more lane changes in their last 3 s.",
    )
