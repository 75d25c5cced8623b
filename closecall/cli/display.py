"""What commands print, and the way they take a dataclass of flags."""

from pathlib import Path
from typing import TYPE_CHECKING

import rich.box
import rich.console
import rich.table
from cyclopts import Parameter

if TYPE_CHECKING:
    from closecall.evaluation.store import Run
    from closecall.evaluation.tables import Table

FLAT = Parameter(name="*")


def show(table: "Table") -> None:
    shown = rich.table.Table(
        box=rich.box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0)
    )
    for number, name in enumerate(table.columns):
        numeric = all(row[number][:1].isdigit() for row in table.rows)
        widest = max(map(len, f"{name} {' '.join(row[number] for row in table.rows)} .".split()))
        shown.add_column(name, justify="right" if numeric else "left", min_width=widest)
    for row in table.rows:
        shown.add_row(*row)
    console = rich.console.Console(markup=False, highlight=False, emoji=False)
    console.print(table.title, style="bold")
    console.print(shown, crop=False)
    console.print(table.note, end="\n\n" if table.note else "\n")


def show_run(run: "Run") -> None:
    from closecall.evaluation.tables import corner_case_table, corner_cases, headline, verdict_table

    print(headline(run), end="\n\n")
    show(verdict_table(run))
    if (explained := corner_cases(run)) is not None:
        show(corner_case_table(explained))
    print(f"Report: {run.path / 'report.html'}")


def show_cards(out: Path) -> None:
    print((out / "cards.json").read_text())
    print(f"Written to {out}")
