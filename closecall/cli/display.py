"""What commands print, and the way they take a dataclass of flags."""

from typing import TYPE_CHECKING

import rich.box
import rich.console
import rich.table
from cyclopts import Parameter

if TYPE_CHECKING:
    from closecall.evaluation.pipeline.replay import Replay
    from closecall.evaluation.storage.run import Run
    from closecall.evaluation.table import Table

FLAT = Parameter(name="*")
_LISTED = 20  # cases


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


def show_run(run: "Run") -> None:
    from closecall.evaluation.additions import additions_to
    from closecall.evaluation.report import sentences, tables

    print(sentences.headline(run), sentences.caveats(run), end="\n\n")
    if run.summary["errors"]:
        show(tables.error_table(run))
    if run.summary["repeatable"]:
        show(tables.verdict_table(run))
    if run.summary["modes"]:
        show(tables.mode_table(run))
    for table in additions_to(run.summary).tables(run):
        show(table)
    if fix := run.summary["fix"]:
        flags = f" {sentences.fix_flags(fix)}" if fix["parameters"] else ""
        print(f"Fix:{flags}\n{sentences.fix_words(run)}\n")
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
        verdict = f" ({row['verdict']})" if row["verdict"] else ""
        print(f"  case {row['case']}, {row['outcome']}: {row['detail']}{verdict}")
    if len(shown) > _LISTED:
        print(f"  and {len(shown) - _LISTED:,} more, which --junit lists")
    if len(rows) == 1 and rows["trace"][0]:
        print(rows["trace"][0])
