"""The record of what a reader understood, and of what it left out."""

from collections import Counter
from dataclasses import dataclass, field

import polars as pl


@dataclass
class Report:
    """What happened to one file.

    Attributes:
        dropped: Rows left out, by reason.
        derived: Values worked out from other columns, by column.
        defaulted: Values that nothing in the file gave, by column.
        notes: Assumptions and doubts.
        first_fault: The first row that could not be read, and why.
    """

    dropped: Counter[str] = field(default_factory=Counter)
    derived: Counter[str] = field(default_factory=Counter)
    defaulted: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    first_fault: str = ""

    def drop(self, rows: pl.DataFrame, unwanted: pl.Expr | pl.Series, reason: str) -> pl.DataFrame:
        """Return `rows` without the unwanted ones, and count those."""
        mask = rows.select(unwanted).to_series().fill_null(False)
        if not mask.any():
            return rows
        self.dropped[reason] += int(mask.sum())
        return rows.filter(~mask)

    def fault(self, message: str) -> None:
        """Remember the first row that could not be read."""
        self.first_fault = self.first_fault or message
