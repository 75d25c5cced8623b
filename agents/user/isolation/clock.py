"""The time limit on each call of a planner."""

import mmap
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from closecall.agents.user.faults import Hang, fault_of
from closecall.agents.user.forms.form import Guard

ROW, SINCE, ANSWERED = range(3)
CELLS = 24  # bytes
ALARM: int | None = getattr(signal, "SIGUSR1", None)  # Windows has none, so there a hang is killed


class Clock(Guard):
    """Which row the planner is on and since when, in a file that parent and child both map."""

    def __init__(self, limit: float, file: int = -1) -> None:
        self.limit, self.cells = limit, memoryview(mmap.mmap(file, CELLS)).cast("d")
        self.rang = False

    def start(self, row: int, extra: float = 0.0) -> None:
        self.cells[ROW], self.rang = row, False
        self.cells[SINCE] = time.monotonic() + extra

    def beat(self, extra: float = 0.0) -> None:
        self.cells[SINCE] = time.monotonic() + extra

    def stop(self) -> None:
        self.cells[SINCE] = 0.0

    @contextmanager
    def paused(self) -> Iterator[None]:
        since, began = self.cells[SINCE], time.monotonic()
        self.stop()
        yield
        self.cells[SINCE] = since and since + time.monotonic() - began

    def overdue(self) -> float:
        """Return the seconds by which the present call is late, or less than 0."""
        return time.monotonic() - since - self.limit if (since := self.cells[SINCE]) else -1.0

    def hang(self) -> Hang:
        return Hang(f"gave no action within {self.limit:g} s")

    def ring(self, *_: object) -> None:
        if self.overdue() >= 0 and not self.rang:
            self.rang = True
            raise self.hang()

    def run(self, row: int, call: Callable[[], Any]) -> Any:
        try:
            try:
                self.start(row)
                result = call()
                late = bool(self.limit) and self.overdue() >= 0
            finally:
                self.stop()
        except BaseException as error:
            if isinstance(error, KeyboardInterrupt) and not self.limit:
                raise
            return fault_of(error)
        if late:
            return fault_of(self.hang())
        self.cells[ANSWERED] = 1.0
        return result
