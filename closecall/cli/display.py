"""What commands print, and the way they take a dataclass of flags."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import rich.box
import rich.console
import rich.table
from cyclopts import Parameter

if TYPE_CHECKING:
    from closecall.evaluation.pipeline.compare import Comparison
    from closecall.evaluation.pipeline.replay import Replay
    from closecall.evaluation.storage.run import Run
    from closecall.evaluation.table import Table

FLAT = Parameter(name="*")
_LISTED = 20  # cases
_JUDGED = ("answer", "at_fault")


def show(table: "Table") -> None:
    shown = rich.table.Table(
        box=rich.box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0)
    )
    for number, name in enumerate(table.columns):
        numeric = all(row[number][:1].isdigit() for row in table.rows)
        widest = max(map(len, f"{name} {' '.join(row[number] for row in table.rows)} .".split()))
        shown.add_column(
            name, justify="right" if numeric else "left", min_width=min(widest, 30), overflow="fold"
        )
    for row in table.rows:
        shown.add_row(*row)
    console = rich.console.Console(markup=False, highlight=False, emoji=False)
    console.print(table.title, style="bold")
    console.print(shown, crop=False)
    console.print(table.note, soft_wrap=True, end="\n\n" if table.note else "\n")


def show_json(data: Any) -> None:
    print(json.dumps(data, indent=2, default=str))


def show_tables(tables: Iterable["Table"], as_json: bool) -> None:
    if as_json:
        show_json({"tables": [asdict(table) for table in tables]})
    else:
        for table in tables:
            show(table)


def show_run(run: "Run") -> None:
    from closecall.evaluation.additions import additions_to
    from closecall.evaluation.report import matrix, sentences, tables

    if first := sentences.breakdown_words(run):
        print(first, end="\n\n")
    print(sentences.headline(run), sentences.caveats(run), end="\n\n")
    if run.summary["errors"]:
        show(tables.error_table(run))
    if run.summary["modes"]:
        show(tables.answer_table(run))
        show(tables.mode_table(run))
        print(sentences.worst_words(run), end="\n\n")
    for table in (*matrix.tables(run), *additions_to(run.summary).tables(run)):
        show(table)
    if fix := run.summary["fix"]:
        flags = f" {sentences.fix_flags(fix)}" if fix["parameters"] else ""
        label = "Best try at a fix" if flags and not fix["holds"] else "Fix"
        print(f"{label}:{flags}\n{sentences.fix_words(run)}\n")
    print(f"Report: {run.path / 'report.html'}")


def show_replay(replay: "Replay") -> None:
    rows, outcomes = replay.cases, ("fixed", "remains") if replay.changed else ("same", "differs")
    good, bad = (replay.having(outcome) for outcome in outcomes)
    if replay.changed:
        print(
            f"{replay.planner} fixes {len(good):,} of {len(rows):,} failures; {len(bad):,} remain."
        )
        if short := rows.filter(outcome="fixed", status="timeout").height:
            print(f"In {short:,} of those fixed it runs out of time, short of its goal.")
        if len(good) and len(rows) > 1:
            print("Fixed:", *good[: 5 * _LISTED], *["..."] * (len(good) > 5 * _LISTED))
    else:
        print(f"{len(good):,} of {len(rows):,} failures replay the same; {len(bad):,} differ.")
    shown = rows if len(rows) == 1 else rows.filter(outcome=outcomes[1])
    for row in shown.head(_LISTED).iter_rows(named=True):
        facts = [f"{name.replace('_', ' ')}: {row[name]}" for name in _JUDGED if row[name]]
        verdict = f" ({', '.join(facts)})" if facts else ""
        print(f"  case {row['case']}, {row['outcome']}: {row['detail']}{verdict}")
    if len(shown) > _LISTED:
        print(f"  and {len(shown) - _LISTED:,} more, which --junit lists")
    if len(rows) == 1 and rows["trace"][0]:
        print(rows["trace"][0])
    passes = replay.run.summary["tests"] - replay.run.summary["failures"]
    advice = " To see what a change adds, test it and use `closecall compare`." * replay.changed
    print(f"This did not rerun the run's {passes:,} passes.{advice}")


def show_comparison(comparison: "Comparison") -> None:
    from closecall.evaluation.report.sentences import breakdown_words
    from closecall.evaluation.table import Table

    for first in filter(None, map(breakdown_words, (comparison.after, comparison.before))):
        print(first, end="\n\n")
    summary = comparison.summary()
    runs = summary["before"], summary["after"]
    labels = {"planner": "Planner", "failures": "Failures", "avoidable": "Avoidable"}
    labels |= {
        "ego_at_fault": "Ego at fault",
        "errors": "Planner errors",
        "goals": "Reached the goal",
    }
    rows = [
        [label, *("" if run[key] is None else str(run[key]) for run in runs)]
        for key, label in labels.items()
    ]
    show(Table(f"The same {summary['tests']:,} cases", ["", *(run["run"] for run in runs)], rows))
    noise = "more than noise" if comparison.significant else "within noise"
    print(
        f"The second removes {summary['removed']:,} failures and adds {summary['added']:,}. "
        f"That is {noise} (p = {comparison.p_value:.2g})."
    )
    for name, cases in ("Removed", comparison.removed), ("Added", comparison.added):
        if cases:
            print(f"{name}:", *cases[:_LISTED], *["..."] * (len(cases) > _LISTED))
    if not comparison.after.summary["repeatable"]:
        print("The second planner is not repeatable, so these counts are unsure.")
