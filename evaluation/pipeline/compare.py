"""Set two runs of the same cases side by side: which crashes went, and which came."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from closecall.envs.errors import InputError
from closecall.evaluation.metrics.intervals import NOISE, sign_test
from closecall.evaluation.storage.answers import AVOIDABLE, EGOS_FAULT, breakdown
from closecall.evaluation.storage.run import Run


@dataclass(frozen=True)
class Comparison:
    """Two runs of the same cases.

    Attributes:
        before: The first run.
        after: The second.
        removed: The cases that fail only in the first. A planner's error is a failure too.
        added: The cases that fail only in the second.
        p_value: How often chance alone would split those at least so unevenly, if neither planner
            failed more than the other: McNemar's exact test.
    """

    before: Run
    after: Run
    removed: list[int]
    added: list[int]
    p_value: float

    @property
    def significant(self) -> bool:
        """Whether the difference in failures is more than noise."""
        return self.p_value < NOISE

    @property
    def passes(self) -> bool:
        """Whether the second planner adds no failure, and drives: the gate `added`."""
        summary = self.after.summary
        return not self.added and summary["repeatable"] and breakdown(summary) is None

    def summary(self) -> dict[str, Any]:
        """Return it as plain data."""
        return {
            "tests": self.before.summary["tests"],
            "before": _counts(self.before),
            "after": _counts(self.after),
            "removed": len(self.removed),
            "added": len(self.added),
            "p_value": self.p_value,
            "significant": self.significant,
            "removed_cases": self.removed,
            "added_cases": self.added,
        }


def compare_runs(before: Run | Path | str, after: Run | Path | str) -> Comparison:
    """Compare two runs, or their directories, case by case. It runs nothing that they name."""
    one, two = (run if isinstance(run, Run) else Run.load(run) for run in (before, after))
    for run in (one, two):
        if "estimate" in run.summary:
            raise InputError(
                f"{run.path} is an estimate, which keeps only some of its tests: compare the "
                "intervals, or replay its failures with the other planner"
            )
    columns = "case", "failed", "key", "variant", pl.col("start").hash()
    rows = [run.scan().select(columns).collect(engine="streaming") for run in (one, two)]
    difference = _difference(one.summary, two.summary)
    if difference or not rows[0].drop("failed").equals(rows[1].drop("failed")):
        raise InputError(
            f"{one.path} and {two.path} are not runs of the same cases: "
            f"{difference or 'their starts differ, as those of two searches do'}"
        )
    failed = [table["failed"] for table in rows]
    removed, added = (rows[0]["case"].filter(a & ~b).to_list() for a, b in (failed, failed[::-1]))
    return Comparison(one, two, removed, added, sign_test(len(removed), len(added)))


def _difference(one: dict[str, Any], two: dict[str, Any]) -> str | None:
    """Name the first thing, other than the planner, in which two runs differ."""
    facts = [
        {
            "the scene": summary["built_in"] or summary["scene"],
            "the traffic": summary["traffic"]["name"],
            "the seed": summary["settings"]["seed"],
            "the number of tests": summary["tests"],
            **{f"the option {name}": value for name, value in summary["options"].items()},
            **{f"the hash of {k}": v for k, v in summary["files"].items() if ".parquet" not in k},
        }
        for summary in (one, two)
    ]
    unlike = (name for name, value in facts[0].items() if facts[1].get(name, value) != value)
    name = next(unlike, None)
    return name and f"{name} is {facts[0][name]} in one and {facts[1][name]} in the other"


def _counts(run: Run) -> dict[str, Any]:
    summary = run.summary
    return {
        "run": str(run.path),
        "planner": summary["planner"]["name"],
        "failures": summary["failures"],
        "avoidable": sum(summary["answers"][answer] for answer in AVOIDABLE),
        "ego_at_fault": summary["at_fault"] and sum(summary["at_fault"][w] for w in EGOS_FAULT),
        "errors": summary["errors"],
        "goals": summary["ends"].get("goal", 0),
    }
