"""A process that runs a planner under a time limit, and that is replaced when it dies."""

import logging
import mmap
import os
import signal
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from closecall.agents.user.children import Child, reply
from closecall.agents.user.faults import Fault, Hang, fault_of
from closecall.agents.user.forms import RowDriver
from closecall.envs.core.actions import check_actions
from closecall.envs.core.driver import Driver
from closecall.envs.core.scene import Scene
from closecall.envs.errors import InputError, MissingExtraError
from closecall.envs.jit.arrays import Records, Singles
from closecall.envs.jit.threads import set_threads

GRACE = 1.0  # s after the alarm, before a planner that has not heard it is killed
PATIENCE = 120.0  # s of nothing but hangs, after which the run stops
LOADING = 120.0  # s that a planner may take to load, beyond its limit
ALL_ROWS = -1
_ROW, _SINCE, _ANSWERED = range(3)


class Clock:
    """Which row the planner is on and since when, in memory that the parent shares."""

    def __init__(self, limit: float) -> None:
        self.limit, self.cells = limit, memoryview(mmap.mmap(-1, 24)).cast("d")
        self.rang = False

    def start(self, row: int, extra: float = 0.0) -> None:
        self.cells[_ROW], self.rang = row, False
        self.cells[_SINCE] = time.monotonic() + extra

    def beat(self) -> None:
        self.cells[_SINCE] = time.monotonic()

    def stop(self) -> None:
        self.cells[_SINCE] = 0.0

    def overdue(self) -> float:
        """Return the seconds by which the present call is late, or less than 0."""
        return time.monotonic() - since - self.limit if (since := self.cells[_SINCE]) else -1.0

    def hang(self) -> Hang:
        return Hang(f"gave no action within {self.limit:g} s")

    def ring(self, *_: object) -> None:
        if self.overdue() >= 0 and not self.rang:
            self.rang = True
            raise self.hang()

    def run(self, row: int, call: Callable[[], Any]) -> Any:
        """Return what a call returns, or its `Fault`."""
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
        self.cells[_ANSWERED] = 1.0
        return result


class Request(NamedTuple):
    """Rows to drive."""

    observations: Singles
    memory: Records
    singly: bool = False  # a whole batch failed, so find the row at fault


class Answer(NamedTuple):
    """Their actions and memory, and the faults of those that have no action."""

    actions: Singles
    memory: Records
    faults: dict[int, Fault]


def attempt(scene: Scene, driver: Driver, clock: Clock, request: Request) -> Answer:
    """Drive rows so that a fault in one costs no other."""
    seen, memory, singly = request
    actions = np.zeros((len(seen), len(scene.actions)), np.float32)

    def drive(rows: slice) -> None:
        own = memory[rows].copy()
        chosen = driver.act(seen[rows].copy(), own)
        actions[rows], memory[rows] = check_actions(chosen, actions[rows].shape), own

    if isinstance(driver, RowDriver):
        calls = enumerate(driver.calls(seen, memory, clock.beat))
        results = [clock.run(row, partial(_copied, call)) for row, call in calls]
        results = _decode(scene, results, actions)
    elif not singly and clock.run(ALL_ROWS, lambda: drive(slice(None))) is None:
        results = []
    else:
        results = [clock.run(n, partial(drive, slice(n, n + 1))) for n in range(len(seen))]
    return Answer(actions, memory, {row: fault for row, fault in enumerate(results) if fault})


def _copied(call: Callable[[], Any]) -> Any:
    """Return a copy of an action, for a planner may return one buffer again and again."""
    action = call()
    try:
        return np.asarray(action).copy()
    except (TypeError, ValueError):
        return action


def _decode(scene: Scene, results: list[Any], actions: Singles) -> list[Fault | None]:
    """Write the controls of each valid result, and return the faults, by row."""
    try:
        actions[:] = scene.decode(results, (len(results),))
        return []
    except InputError:
        faults: list[Fault | None] = []
    for row, result in enumerate(results):
        try:
            if not isinstance(result, Fault):
                given = result.tolist() if isinstance(result, np.ndarray) else result
                actions[row], result = scene.decode(given, (), "its action"), None
        except InputError as error:
            result = Fault(str(error), str(error))
        faults.append(result)
    return faults


class Host:
    """One process with its own copy of the planner. With no time limit, it is this process."""

    def __init__(self, scene: Scene, make: Callable[[], Driver], limit: float, quiet: bool) -> None:
        self._scene, self._make, self._quiet = scene, make, quiet
        self._clock, self._driver = Clock(limit), None if limit else make()
        self._child: Child | None = None
        self._task: Any = None
        self._hangs = 0  # in a row

    def send(self, task: Request | Callable[[Driver], Any]) -> None:
        """Begin a request, or a function of the driver."""
        self._task = task
        if self._driver is None:
            if self._child is None or self._child.death():
                self._clock.stop()
                self._child = Child(self._serve)
                self._quiet = True
            self._child.pipe.send(task)

    def receive(self) -> Any:
        """Return the result of the task."""
        if self._driver is not None:
            return self._do(self._driver, self._task)
        task, lost = self._task, dict[int, Fault]()
        rows = np.arange(len(task.memory) if isinstance(task, Request) else 0)
        while isinstance(result := self._wait(), Fault):
            self.close()
            stuck = self._clock.cells[_ROW] == ALL_ROWS and getattr(self._task, "singly", False)
            if stuck or not len(rows):
                raise InputError(f"cannot load the planner: {result.cause}")
            if (row := int(self._clock.cells[_ROW])) != ALL_ROWS:
                lost[int(rows[row])], rows = result, np.delete(rows, row)
            self.send(Request(task.observations[rows], task.memory[rows], singly=True))
        if isinstance(result, Exception):
            raise result
        if not lost:
            return result
        actions = np.zeros((len(task.memory), result.actions.shape[1]), np.float32)
        actions[rows], task.memory[rows] = result.actions, result.memory
        return Answer(actions, task.memory, lost | {rows[n]: f for n, f in result.faults.items()})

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
                    return child.pipe.recv()
            except (EOFError, OSError):
                time.sleep(0.01)
            if death := child.death():
                return Fault(f"the planner's process died: {death}")
            if clock.overdue() < 0:
                continue
            if alarmed[0] != clock.cells[_SINCE]:
                alarmed = clock.cells[_SINCE], time.monotonic()
                self._count_hang()
                os.kill(child.pid, signal.SIGUSR1)
            elif time.monotonic() - alarmed[1] > GRACE:
                return fault_of(clock.hang())

    def _count_hang(self) -> None:
        """Stop a run that would spend days on a planner that never answers."""
        answered, self._clock.cells[_ANSWERED] = self._clock.cells[_ANSWERED], 0.0
        self._hangs = 1 if answered else self._hangs + 1
        if self._hangs > max(PATIENCE / self._clock.limit, 3):
            raise InputError(
                f"the planner {self._clock.hang()}, {self._hangs} times in a row: "
                "mend it, or start a new run with a longer --timeout"
            )

    def _do(self, driver: Driver, task: Any) -> Any:
        if isinstance(task, Request):
            return attempt(self._scene, driver, self._clock, task)
        return task(driver)

    def _load(self) -> Driver:
        self._clock.start(ALL_ROWS, LOADING)
        try:
            return self._make()
        except Hang:
            raise InputError(f"the planner did not load within {LOADING:g} s") from None
        finally:
            self._clock.stop()

    def _serve(self, pipe: Any) -> None:
        signal.signal(signal.SIGUSR1, self._clock.ring)
        logging.getLogger("closecall").disabled = self._quiet
        _keep_to_one_core()
        driver = None
        while True:
            task = pipe.recv()
            try:
                driver = driver or self._load()
                reply(pipe, self._do(driver, task))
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
