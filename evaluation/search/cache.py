"""The tests of a search, kept as it goes, so that a resumed one need not simulate them again."""

import time
from functools import partial
from itertools import count, takewhile
from typing import Any

import numpy as np
import polars as pl

from closecall.envs.core.cases import Cases
from closecall.envs.core.simulator import Simulator
from closecall.evaluation.execution.journal import Journal
from closecall.evaluation.storage.case_table import as_table, measure

SAVE_EVERY = 1.0  # s


class OutcomeCache:
    """Stands in for `measure`. A search that is told the same outcomes asks for the same cases."""

    def __init__(self, journal: Journal) -> None:
        part = partial(journal.part, "searching")
        done = list(takewhile(lambda each: each.done, map(part, count())))
        self._parts = map(part, count(len(done)))
        self._known = pl.concat([part.table("tests") for part in done] or [pl.DataFrame()])
        self._fresh: list[pl.DataFrame] = []
        self._saved = time.monotonic()

    def __call__(self, simulator: Simulator, cases: Cases) -> dict[str, Any]:
        known, self._known = self._known.head(len(cases)), self._known.slice(len(cases))
        if len(known) == len(cases) and np.array_equal(known["start"].to_numpy(), cases.starts):
            return {column.name: np.array(column.to_numpy()) for column in known}
        measured = measure(simulator, cases)
        self._fresh.append(as_table(measured))
        if time.monotonic() - self._saved >= SAVE_EVERY:
            next(self._parts).store({"tests": pl.concat(self._fresh)})
            self._fresh, self._saved = [], time.monotonic()
        return measured
