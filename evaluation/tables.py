"""A run's tables, for the terminal and for the report alike."""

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
from closecall.evaluation.statistics import wilson
from closecall.evaluation.store import Run

KIND_LABELS = dict(zip(KINDS, ("Planner-specific", "Generic", "Unavoidable"), strict=True))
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
        body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        return f"### {self.title}\n\n{body}\n" + (f"\n{self.note}\n" if self.note else "")


def counts(*values: int) -> list[str]:
    return [f"{value:,}" for value in values]


def headline(run: Run) -> str:
    """Return the run's answer in a few sentences."""
    tests, failures = run.summary["tests"], run.summary["failures"]
    text = f"{run.summary['planner']['name']} failed {failures:,} of {tests:,} tests"
    if method := run.summary["settings"].get("method"):  # chosen tests estimate no rate
        text += f" chosen by {method}. The lowest cost was {run.summary['best_cost']:.4g}"
        text += f", and the FMC {run.summary['fmc']:.4f}." if "fmc" in run.summary else "."
    else:
        low, high = wilson(failures, tests)
        text += f" ({failures / tests:.2%}; 95% interval {low:.2%} to {high:.2%} in this traffic)."
    if failures:
        text += f" It could have avoided {len(avoidable(run)):,} of the failures."
        if braking := run.failures.filter("braking_escapes", verdict="unavoidable").height:
            text += f" Full braking escapes {braking:,} of the rest, though no verdict counts that."
        if (variants := run.summary["traffic"]["variants"]) > 1:
            causes = run.failures["variant"].n_unique()
            text += f" They arose with {causes} of the traffic's {variants} policies."
    if ended := run.summary["ends"].get("ended"):
        text += f" {ended:,} tests ended early, on a crash of others or a set condition."
    if timeouts := run.cases.filter(status="timeout", failed=False).height:
        text += f" {timeouts:,} reached the step limit."
    return text


def avoidable(run: Run) -> pl.DataFrame:
    """Return the failures with an escape."""
    return run.failures.filter(pl.col("verdict") != "unavoidable")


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
    searched = summary["planner"]["parameters"] and summary["settings"]["trials"]
    note = "" if searched else "The planner-specific search was skipped: no parameters were tried."
    columns = ["", "Tests", "Failures", *KIND_LABELS.values()]
    return Table(_title(run, "II", "Failures by verdict"), columns, rows, note)


def struck_table(run: Run) -> Table:
    """Return Table III."""
    struck, cars = avoidable(run)["struck"], range(1, run.summary["options"]["vehicles"])
    hits = [int((struck == car).sum()) for car in cars]
    rows = [[_label(run), *counts(*hits, struck.null_count())]]
    for name, paper in _papers(run).items():
        if len(cars) == len(paper.avoidable_by_car):
            rows.append([f"Paper, {name}", *counts(*paper.avoidable_by_car, 0)])
    columns = ["", *(f"car{car}" for car in cars), "No vehicle"]
    return Table(_title(run, "III", "Avoidable failures by the vehicle hit"), columns, rows)


def corner_cases(run: Run) -> pl.DataFrame | None:
    """Return the explanations of a run on a lane graph."""
    file = run.path / "corner_cases.parquet"
    return pl.read_parquet(file, glob=False) if file.exists() else None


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
