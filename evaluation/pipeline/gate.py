"""Let a run or a replay gate a user's CI: which cases count against it, and a JUnit file."""

import re
from pathlib import Path
from typing import Any, Literal, get_args
from xml.etree.ElementTree import Element, SubElement, tostring

import polars as pl

from closecall.envs.errors import check_choice
from closecall.evaluation.pipeline.replay import Replay
from closecall.evaluation.storage.answers import IS_AVOIDABLE, IS_EGOS_FAULT, breakdown
from closecall.evaluation.storage.files import write_file
from closecall.evaluation.storage.run import Run

Gate = Literal["avoidable", "fault", "any"]

_LISTED = 10_000  # cases in a JUnit file
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def _rows(result: Run | Replay, fail_on: Gate | None) -> pl.DataFrame:
    """Return each case's `status`, `detail`, and whether it counts `against` the result."""
    unjudged = pl.col("verdict").is_null()
    gates = {
        None: pl.lit(False),
        "fault": IS_EGOS_FAULT | pl.col("at_fault").is_null(),
        "avoidable": IS_AVOIDABLE | IS_EGOS_FAULT | unjudged,
        "any": pl.lit(True),
    }
    against = pl.col("failed") & gates[fail_on and check_choice("gate", fail_on, get_args(Gate))]
    if isinstance(result, Replay):
        rows = result.cases.with_columns(
            detail=pl.format("{}: {}", "outcome", "detail"), reason=None
        )
        against |= pl.col("outcome") == "differs"
    else:
        rows = result.failures.with_columns(detail=pl.coalesce("error", "mode", "status"))
    avoidable = pl.when(~unjudged).then(
        pl.when(IS_AVOIDABLE).then(pl.lit("avoidable")).otherwise(pl.lit("not avoidable"))
    )
    facts = avoidable, pl.format("answer: {}", "answer"), pl.format("at fault: {}", "at_fault")
    detail = pl.concat_str("detail", *facts, "reason", separator="; ", ignore_nulls=True)
    return rows.select("case", "status", "failed", detail=detail, against=against)


def gate_failures(result: Run | Replay, fail_on: Gate | None) -> list[int]:
    """Return the cases that fail a gate.

    "fault" fails on a crash that is wholly or partly the ego's fault. "avoidable" fails on those,
    and on any that the ego could have avoided. "any" fails on every failure.

    No gate passes a planner's error or a failure that was not judged. A planner that is not
    repeatable fails each by the case that showed it, and one that never arrives by every case in
    which it does not. A replay that differs fails every gate, and None too.
    """
    if fail_on is None and isinstance(result, Run):
        return []  # without reading its failures
    cases, unrepeated = _rows(result, fail_on).filter("against")["case"], _unrepeated(result)
    if fail_on and never_arrives(result):
        rows = result.cases.lazy() if isinstance(result, Replay) else result.scan()
        return rows.filter(pl.col("status") != "goal").select("case").collect()["case"].to_list()
    return cases.to_list() or ([] if unrepeated is None else [unrepeated])


def never_arrives(result: Run | Replay) -> bool:
    """Tell whether the planner has few crashes only because it gets nowhere."""
    if isinstance(result, Run):
        return breakdown(result.summary) == "never arrives"
    ends = set(result.cases["status"])
    waits = "timeout" in ends and not ends & {"goal", "ended"}
    return result.changed and waits and result.run.summary.get("has_goal", True)


def _unrepeated(result: Run | Replay) -> Any:
    return result.summary["unrepeated_case"] if isinstance(result, Run) else None


def write_junit(result: Run | Replay, path: Path | str, fail_on: Gate | None = None) -> None:
    """Write a test case for each failure: failed if it fails the gate, and else skipped.

    With no gate, a run's failures all fail, and so do those that remain for a changed planner.
    The run of a test matrix gets a test case for each of its rows, named with its parameters.
    """
    run, replayed = (result.run, True) if isinstance(result, Replay) else (result, False)
    checking = isinstance(result, Replay) and not result.changed and fail_on is None
    rows = _rows(result, None if checking else fail_on or "any")
    name = f"closecall.{run.summary['scene']}"
    suite = Element("testsuite", name=name)
    if not replayed and "matrix" in run.summary["settings"]:
        shown = rows = _matrix_titles(run).join(rows, on="case", how="left", maintain_order="left")
    else:
        shown = rows.sort("against", descending=True, maintain_order=True).head(_LISTED)
    for row in shown.iter_rows(named=True):
        title = _NOT_XML.sub("\ufffd", row.get("title", f"case {row['case']}"))
        test = SubElement(suite, "testcase", classname=name, name=title)
        if row["against"] or (row["failed"] and not checking):
            kind = "error" if row["status"] == "error" else "failure"
            note = SubElement(test, kind if row["against"] else "skipped")
            note.set("message", _NOT_XML.sub("\ufffd", row["detail"]))
            note.text = _NOT_XML.sub("\ufffd", run.command(row["case"]))
    if never_arrives(result):
        test = SubElement(suite, "testcase", classname=name, name="the planner reaches its goal")
        SubElement(test, "failure", message="it never arrives, or hardly ever")
    elif (case := _unrepeated(result)) is not None:
        test = SubElement(suite, "testcase", classname=name, name="the planner is repeatable")
        SubElement(test, "error", message=f"case {case} ended differently when run again")
    elif not replayed and (passed := run.summary["tests"] - len(rows)):
        SubElement(suite, "testcase", classname=name, name=f"{passed:,} cases with no failure")
    suite.set("tests", str(len(suite)))
    for kind, total in (("failure", "failures"), ("error", "errors"), ("skipped", "skipped")):
        suite.set(total, str(len(suite.findall(f"testcase/{kind}"))))
    (suites := Element("testsuites")).append(suite)
    write_file(Path(path), tostring(suites, "utf-8", xml_declaration=True))


def _matrix_titles(run: Run) -> pl.DataFrame:
    """Return each `case` with a `title`, such as "case 3: ego_kmh=50, gap_m=2.5"."""
    values = [
        pl.lit(f"{name}=") + pl.col(column).cast(pl.String).str.strip_suffix(".0")
        for name, column in run.summary["matrix"]["axes"].items()
    ]
    title = pl.format("case {}", "case")
    if values:
        title += pl.lit(": ") + pl.concat_str(values, separator=", ", ignore_nulls=True)
    return run.scan().select("case", title=title).collect()
