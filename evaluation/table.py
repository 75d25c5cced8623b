"""A table of text, for the terminal, the report and Markdown alike."""

import re
from dataclasses import dataclass, replace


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
        body = "\n".join(f"| {' | '.join(map(as_text, line))} |" for line in lines)
        return f"### {self.title}\n\n{body}\n" + (f"\n{self.note}\n" if self.note else "")

    def first_columns(self, count: int) -> "Table":
        return replace(self, columns=self.columns[:count], rows=[row[:count] for row in self.rows])


def as_text(cell: str) -> str:
    """Keep a cell, which may be a user's words, from being read as Markdown or HTML."""
    marks = r"[\\`*\[\]<>|&~$!{}]|\b_|_\b|:(?=//)|(?<=www)\."
    return re.sub(marks, lambda mark: f"&#{ord(mark[0])};", " ".join(cell.split()))


def counts(*values: int) -> list[str]:
    return [f"{value:,}" for value in values]
