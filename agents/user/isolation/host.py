"""A process that runs a planner under a time limit, and that is replaced when it dies."""

import logging
import os
import signal
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from closecall.agents.user.children import Child, reply
from closecall.agents.user.faults import Fault, Hang, fault_of
from closecall.agents.user.forms.form import ALL_ROWS, Form
from closecall.agents.user.isolation.clock import ANSWERED, ROW, SINCE, Clock
from closecall.agents.user.requests import Answers, Request
from closecall.envs.errors import InputError, MissingExtraError
from closecall.envs.jit.arrays import Records
from closecall.envs.jit.threads import set_threads

GRACE = 1.0  # s after the alarm, before a planner that has not heard it is killed
PATIENCE = 120.0  # s of nothing but hangs, after which the run stops
LOADING = 120.0  # s that a planner may take to load, beyond its limit
_VIEWS = "views"  # the child asks for those of the request that it is on


class Host:
    """One process with its own copy of the planner. With no time limit, it is this process."""

    def __init__(self, make: Callable[[], Form], limit: float, quiet: bool) -> None:
        self._make, self._quiet = make, quiet
        self._clock, self._form = Clock(limit), None if limit else make()
        self._child: Child | None = None
        self._task: Any = None
        self._hangs = 0  # in a row
        self._reads_views = False  # they are not sent until it has asked for them once
        self._episodes: set[int] = set()  # whose instances the child has

    def send(self, task: Request | Callable[[Form], Any]) -> None:
        """Begin a request, or a function of the form."""
        self._task = task
        if self._form is None:
            if self._child is None or self._child.death():
                self._clock.stop()
                self._child = Child(self._serve)
                self._quiet = True
                self._episodes = set()
            self._child.pipe.send(self._lightened(task) if isinstance(task, Request) else task)

    def _lightened(self, request: Request) -> Request:
        """Return a request without what the child has already, or does not read."""
        views: Any = request.views
        if callable(views):
            views = views() if self._reads_views else _VIEWS
        known, pairs = self._episodes, zip(request.episodes, request.pasts, strict=True)
        self._episodes = known.intersection(request.idle).union(request.episodes)
        pasts = [None if episode in known else past for episode, past in pairs]
        return replace(request, views=views, pasts=pasts)

    def receive(self) -> Any:
        """Return the result of the task."""
        if self._form is not None:
            return self._do(self._form, self._task)
        task, lost = self._task, dict[int, Fault]()
        rows = np.arange(len(task) if isinstance(task, Request) else 0)
        while isinstance(result := self._wait(), Fault):
            self.close()
            stuck = self._clock.cells[ROW] == ALL_ROWS and getattr(self._task, "singly", False)
            if stuck or not len(rows):
                raise InputError(f"cannot load the planner: {result.cause}")
            if (row := int(self._clock.cells[ROW])) != ALL_ROWS:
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
        if self._child is not None:
            self._child.close()
            self._child = None

    def _wait(self) -> Any:
        """Return the child's answer, or a `Fault` if it died or must be killed."""
        child, clock, alarmed = self._child, self._clock, (0.0, 0.0)
        assert child is not None
        while True:
            try:
                if child.pipe.poll(min(clock.limit / 4, 0.1)):
                    if not isinstance(message := child.pipe.recv(), str):
                        return message
                    self._reads_views = True
                    child.pipe.send(self._task.views())
            except (EOFError, OSError):
                time.sleep(0.01)
            if death := child.death():
                return Fault(f"the planner's process died: {death}")
            if clock.overdue() < 0:
                continue
            if alarmed[0] != clock.cells[SINCE]:
                alarmed = clock.cells[SINCE], time.monotonic()
                self._count_hang()
                os.kill(child.pid, signal.SIGUSR1)
            elif time.monotonic() - alarmed[1] > GRACE:
                return fault_of(clock.hang())

    def _count_hang(self) -> None:
        """Stop a run that would spend days on a planner that never answers."""
        answered, self._clock.cells[ANSWERED] = self._clock.cells[ANSWERED], 0.0
        self._hangs = 1 if answered else self._hangs + 1
        if self._hangs > max(PATIENCE / self._clock.limit, 3):
            raise InputError(
                f"the planner {self._clock.hang()}, {self._hangs} times in a row: "
                "mend it, or start a new run with a longer --timeout"
            )

    def _do(self, form: Form, task: Any) -> Any:
        if isinstance(task, Request):
            return form.answer(task, self._clock)
        return task(form)

    def _load(self) -> Form:
        self._clock.start(ALL_ROWS, LOADING)
        try:
            return self._make()
        except Hang:
            raise InputError(f"the planner did not load within {LOADING:g} s") from None
        finally:
            self._clock.stop()

    def _fetch_views(self, pipe: Any) -> Records:
        with self._clock.paused():  # the parent may be waiting for another child
            pipe.send(_VIEWS)
            views: Records = pipe.recv()
        return views

    def _serve(self, pipe: Any) -> None:
        signal.signal(signal.SIGUSR1, self._clock.ring)
        logging.getLogger("closecall").disabled = self._quiet
        _keep_to_one_core()
        form = None
        while True:
            task = pipe.recv()
            if isinstance(task, Request) and isinstance(task.views, str):
                task.views = partial(self._fetch_views, pipe)
            try:
                form = form or self._load()
                reply(pipe, self._do(form, task))
            except (InputError, MissingExtraError) as error:
                reply(pipe, error)
            except BaseException as error:
                reply(pipe, InputError(f"cannot run the planner: {fault_of(error).cause}"))


def _keep_to_one_core() -> None:
    """There is a host for each core, and a pool of OpenMP threads does not survive a fork."""
    from threadpoolctl import threadpool_limits

    os.environ["OMP_NUM_THREADS"] = "1"
    set_threads(1)
    threadpool_limits(1)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)
