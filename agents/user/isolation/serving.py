"""What runs in a planner's own process: load it, and answer tasks until there are no more."""

import faulthandler
import logging
import os
import pickle
import signal
import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from typing import Any

from numba.core import event

from closecall.agents.user.faults import Hang, fault_of
from closecall.agents.user.forms.form import ALL_ROWS, Form
from closecall.agents.user.isolation.clock import ALARM, Clock
from closecall.agents.user.processes.children import reply
from closecall.agents.user.processes.printed import open_scratch
from closecall.agents.user.requests import Request
from closecall.envs.errors import InputError, MissingExtraError
from closecall.envs.jit.threads import set_threads


class Ask(Enum):
    """What a child may send in place of an answer."""

    VIEWS = auto()  # those of the request that it is on
    PASTS = auto()
    FORK = auto()  # it cannot unpickle the planner


@dataclass(frozen=True)
class Service:
    """A child's orders.

    Attributes:
        make: Returns the planner. For a clean process, the pickle of that function.
        limit: Seconds that one call may take.
        loading: Seconds beyond that which `make` may take.
        clock: The file of the `Clock`.
        printed: The file to print to.
        quiet: Another child has given closecall's warnings already.
    """

    make: Callable[[], Form] | bytes
    limit: float
    loading: float
    clock: str
    printed: str
    quiet: bool

    def __call__(self, pipe: Any) -> None:
        _print_to(self.printed)
        clock = Clock(self.limit, open_scratch(self.clock, os.O_RDWR))
        if ALARM is not None:
            signal.signal(ALARM, clock.ring)
        logging.getLogger("closecall").disabled = self.quiet
        _keep_to_one_core()
        event.register("numba:compiler_lock", _Compiling(clock))
        form = None
        while True:
            try:
                task = pipe.recv()
            except EOFError:
                return
            try:
                form = form or self._load(clock)
                if isinstance(task, Request):
                    task.recall = partial(_ask, pipe, clock, Ask.PASTS)
                    if task.views is Ask.VIEWS:
                        task.views = partial(_ask, pipe, clock, Ask.VIEWS)
                    reply(pipe, form.answer(task, clock))
                else:
                    reply(pipe, task(form))
            except _UnpicklingError:
                reply(pipe, Ask.FORK)
            except (InputError, MissingExtraError) as error:
                reply(pipe, error)
            except BaseException as error:
                reply(pipe, InputError(f"cannot run the planner: {fault_of(error).cause}"))

    def _load(self, clock: Clock) -> Form:
        clock.start(ALL_ROWS, self.loading)
        try:
            try:
                make = pickle.loads(self.make) if isinstance(self.make, bytes) else self.make
            except Exception as error:
                raise _UnpicklingError from error
            return make()
        except Hang:
            raise InputError(f"the planner did not load within {self.loading:g} s") from None
        finally:
            clock.stop()


class _Compiling(event.Listener):
    """Kernels compile on first use, such as those behind `world.route`. That is no hang."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._pauses = clock, list[ExitStack]()

    def on_start(self, _: Any) -> None:
        self._pauses.append(pause := ExitStack())
        pause.enter_context(self._clock.paused())

    def on_end(self, _: Any) -> None:
        self._pauses.pop().close()


class _UnpicklingError(Exception):
    pass


def _ask(pipe: Any, clock: Clock, question: Ask) -> Any:
    with clock.paused():  # the parent may be waiting for another child
        pipe.send(question)
        return pipe.recv()


def _print_to(path: str) -> None:
    descriptor = open_scratch(path, os.O_WRONLY | os.O_APPEND)
    for stream in (1, 2):  # compiled code prints too
        os.dup2(descriptor, stream)
    lines = os.fdopen(descriptor, "w", buffering=1, encoding="utf-8", errors="replace")
    sys.stdout = sys.stderr = lines
    faulthandler.enable(lines, all_threads=False)  # a segfault then says where it was


def _keep_to_one_core() -> None:
    """There is a child for each core, and a pool of OpenMP threads does not survive a fork."""
    from threadpoolctl import threadpool_limits

    os.environ["OMP_NUM_THREADS"] = "1"
    set_threads(1)
    threadpool_limits(1)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)
