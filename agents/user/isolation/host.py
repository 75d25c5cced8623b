"""A process that runs a planner under a time limit, and that is replaced when it dies."""

import contextlib
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from operator import methodcaller
from typing import Any

import numpy as np

from closecall.agents.user.faults import Fault, fault_of
from closecall.agents.user.forms.form import ALL_ROWS, LOADING, Form
from closecall.agents.user.isolation.clock import ALARM, ANSWERED, CELLS, ROW, SINCE, Clock
from closecall.agents.user.isolation.serving import Ask, Service
from closecall.agents.user.processes import children
from closecall.agents.user.processes.clean import start_clean
from closecall.agents.user.processes.printed import Echo, Printed, Scratch
from closecall.agents.user.requests import KNOWN, Answers, Request
from closecall.envs.errors import InputError

GRACE = 1.0  # s after the alarm, before a planner that has not heard it is killed
PATIENCE = 120.0  # s of nothing but hangs, after which the run stops
CLOSING = 10.0  # s that a planner's `close` may take


@dataclass
class Recipe:
    """How the hosts of one planner make it.

    Attributes:
        make: Returns the planner.
        packed: The pickle of `make`, for a clean process. With none, a fork of this one is used.
        modules: Those of closecall that it will import.
        echo: Is given what it prints.
    """

    make: Callable[[], Form]
    packed: bytes | None = None
    modules: list[str] = field(default_factory=list)
    echo: Echo = field(default_factory=Echo)


class Host:
    """One process with its own copy of the planner. With no time limit, it is this process."""

    def __init__(self, recipe: Recipe, limit: float, quiet: bool) -> None:
        self._recipe, self._limit, self._quiet = recipe, limit, quiet
        self._form: Form | None = None
        self._child: children.Child | None = None
        self._task: Any = None
        self._busy = False
        self._hangs, self._answered = 0, False  # in a row; whether a call has ended since the last
        self._reads_views = False  # they are not sent until it has asked for them once
        self._episodes: set[int] = set()  # whose instances the child has

    def send(self, task: Request | Callable[[Form], Any]) -> None:
        """Begin a request, or a function of the planner."""
        self._task = task
        if not self._limit:
            return
        if self._child is None or (not isinstance(task, Request) and self._child.death()):
            self._start()
        assert self._child is not None
        self._busy, self._clock.cells[ROW] = True, ALL_ROWS  # if it died idle, no row is to blame
        with contextlib.suppress(BrokenPipeError, ConnectionResetError):  # `receive` will tell why
            self._child.pipe.send(self._lightened(task) if isinstance(task, Request) else task)

    def receive(self) -> Any:
        """Return the result of the task."""
        task, lost = self._task, dict[int, Fault]()
        if not self._limit:
            form = self._form = self._form or self._recipe.make()
            return form.answer(task, Clock(0.0)) if isinstance(task, Request) else task(form)
        rows = np.arange(len(task) if isinstance(task, Request) else 0)
        while isinstance(result := self._wait(), Fault):
            row = int(self._clock.cells[ROW])
            self._kill()
            if not len(rows) or (row == ALL_ROWS and self._task.singly):
                raise InputError(f"cannot load the planner: {result.cause}")
            if row != ALL_ROWS:
                lost[int(rows[row])], rows = result, np.delete(rows, row)
            self.send(replace(task.take(rows), singly=True))
        if isinstance(result, Exception):
            raise result
        if not lost:
            return result
        answers = Answers.blank(task, result.controls.shape[1])
        answers.put(rows, result)
        answers.faults |= lost
        return answers

    def close(self) -> None:
        """Let an idle planner close, and end its process. It starts again if it is used."""
        if self._form is not None:
            form, self._form = self._form, None
            form.close()
        try:
            if self._child is not None and self._loaded and not self._busy:
                with contextlib.suppress(OSError):
                    self._child.pipe.send(methodcaller("close"))
                    self._child.pipe.poll(CLOSING)
        finally:
            self._kill()

    def _start(self) -> None:
        self._kill()
        recipe, self._cells, self._printed = self._recipe, Scratch(), Printed()
        self._cells.file.write(bytes(CELLS))
        self._clock = Clock(self._limit, self._cells.file.fileno())
        files = self._cells.path, self._printed.path
        service = Service(recipe.packed or recipe.make, self._limit, LOADING, *files, self._quiet)
        if recipe.packed:
            self._child = start_clean(service, recipe.modules)
        elif children.CAN_FORK:
            self._child = children.fork_child(service)
        else:
            raise InputError(
                "the planner cannot be pickled for a process of its own: name it as file.py:name, "
                "pass its class, or run it in this process with a timeout of 0"
            )
        self._quiet, self._episodes, self._loaded = True, set(), False

    def _kill(self) -> None:
        if self._child is not None:
            child, self._child = self._child, None
            child.close()
            self._answered |= bool(self._clock.cells[ANSWERED])
            self._recipe.echo(self._printed.drain())
            self._cells.close()
            self._printed.close()

    def _lightened(self, request: Request) -> Request:
        """Return a request without what the child has already, or does not read."""
        views: Any = request.views
        if callable(views):
            views = views() if self._reads_views else Ask.VIEWS
        known, pairs = self._episodes, zip(request.episodes, request.pasts, strict=True)
        self._episodes = known.intersection(request.idle).union(request.episodes)
        pasts = [KNOWN if episode in known else past for episode, past in pairs]
        light = Request(*request.values())
        light.views, light.pasts = views, pasts
        return light

    def _wait(self) -> Any:
        """Return the child's answer, or a `Fault` if it died or must be killed."""
        alarmed = 0.0, 0.0
        while True:
            child, clock, message = self._child, self._clock, None
            assert child is not None
            try:
                if heard := child.pipe.poll(min(clock.limit / 4, 0.1)):
                    message = child.pipe.recv()
            except (EOFError, OSError):
                heard = False
                time.sleep(0.01)
            self._recipe.echo(self._printed.drain())
            if isinstance(message, Ask):
                self._oblige(child, message)
            elif heard:
                self._busy, self._loaded = False, self._loaded or not isinstance(message, Exception)
                return message
            elif death := child.death():
                self._recipe.echo(self._printed.drain())
                return Fault(f"the planner's process died: {death}", self._printed.last_words())
            elif clock.overdue() < 0:
                continue
            elif alarmed[0] != clock.cells[SINCE]:
                alarmed = clock.cells[SINCE], time.monotonic()
                self._count_hang()
                if ALARM is not None:
                    os.kill(child.pid, ALARM)
            elif time.monotonic() - alarmed[1] > GRACE:
                return fault_of(clock.hang())

    def _oblige(self, child: children.Child, asked: Ask) -> None:
        if asked is Ask.FORK:
            self._recipe.packed, self._quiet = None, False
            self._kill()
            self.send(self._task)
        elif asked is Ask.VIEWS:
            self._reads_views = True
            child.pipe.send(self._task.views())
        else:
            child.pipe.send(self._task.pasts)

    def _count_hang(self) -> None:
        """Stop a run that would spend days on a planner that never answers."""
        self._hangs = 1 if self._answered or self._clock.cells[ANSWERED] else self._hangs + 1
        self._answered, self._clock.cells[ANSWERED] = False, 0.0
        if self._hangs > max(PATIENCE / self._limit, 3):
            raise InputError(
                f"the planner {self._clock.hang()}, {self._hangs} times in a row: "
                "mend it, or start a new run with a longer --timeout"
            )
