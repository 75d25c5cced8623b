"""Spread a kernel's rows over the cores.

Waking a Python thread takes about as long as stepping a hundred worlds, so the work is handed over
in compiled code: helpers spin for a moment after each job, and sleep only if no other follows.
Numba's own `prange` is not used: its OpenMP pool aborts a forked child, as in `AsyncVectorEnv`.
"""

import atexit
import os
import threading
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba._dispatcher import compute_fingerprint

from closecall.envs.errors import check_integer
from closecall.envs.jit import intrinsics
from closecall.envs.jit.arrays import Ints
from closecall.envs.jit.kernels import inner, kernel

MAX_THREADS = 1024
_GRAINS = 8  # in the smallest job that is shared
_SPINS = 5_000  # looks at an empty board before a helper sleeps: about a millisecond

# The board's cells. LEFT packs the first and the end of the rows that nobody has taken yet.
LEFT, DONE, FAILED, CALL, DATA, GRAIN, WANTED = range(7)
_HALF = 32


def cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_threads = cores()


def set_threads(count: int | None) -> None:
    """Use `count` cores, or all for None. Results do not depend on it."""
    global _threads
    _threads = cores() if count is None else check_integer("threads", count, 1, MAX_THREADS)


def threads() -> int:
    """Return the number of cores in use."""
    return _threads


def parallel_for(function: Callable[..., None], rows: int, grain: int, *arguments: object) -> None:
    """Call the kernel `function(first, end, *arguments)` on ranges that together cover `rows`.

    `grain` is the least number of rows that is worth handing to another thread.
    """
    crew = _crew
    if rows < _GRAINS * grain or _threads == 1 or not crew.busy.acquire(blocking=False):
        function(0, rows, *arguments)
        return
    try:
        address = _address(function, arguments)
        crew.wake(min(_threads, rows // grain) - 1)
        failed = _lead(crew.board, address, rows, grain, arguments)
    finally:
        crew.busy.release()
    if failed:  # only this thread can hand Python the exception
        function(0, rows, *arguments)
        raise RuntimeError(f"{function.__name__} failed on a thread")


class _Crew:
    """The helper threads of one process."""

    def __init__(self) -> None:
        self.board, self.busy = np.zeros(WANTED + 1, np.int64), threading.Lock()
        self._helpers: list[tuple[threading.Thread, threading.Event]] = []

    def wake(self, count: int) -> None:
        self.board[WANTED] = count
        while len(self._helpers) < count:
            _help(self.board, MAX_THREADS)  # compile here, and not in a thread that may be cut off
            bell = threading.Event()
            thread = threading.Thread(None, self._serve, "closecall", (len(self._helpers), bell))
            thread.daemon = True
            thread.start()
            self._helpers.append((thread, bell))
        for _, bell in self._helpers[:count]:
            if not bell.is_set():
                bell.set()

    def _serve(self, number: int, bell: threading.Event) -> None:
        while bell.wait() and self.board[WANTED] >= 0:
            _help(self.board, number)
            if self.board[WANTED] >= 0:
                bell.clear()

    def dismiss(self) -> None:
        """End the helpers, which must not be in compiled code when that is freed."""
        self.board[WANTED] = -1
        for thread, bell in self._helpers:
            while thread.is_alive():
                bell.set()
                thread.join(0.01)


def _new_crew() -> None:
    global _crew
    _crew = _Crew()


_crew = _Crew()
atexit.register(lambda: _crew.dismiss())
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_crew)  # a child has none of its parent's threads

_addresses: dict[object, int] = {}


def _kind(arguments: tuple[Any, ...]) -> object:
    """Return what tells the types of some arguments apart, as quickly as Numba's own calls do."""
    try:
        return compute_fingerprint(arguments)
    except NotImplementedError:
        return numba.typeof(arguments)


def _address(function: Any, arguments: tuple[object, ...]) -> int:
    """Return where the machine code of `function` for these arguments is."""
    address = _addresses.get(key := (function, _kind(arguments)))
    if address is None:
        signature = tuple(map(numba.typeof, (0, 0, *arguments)))
        function.compile(signature)
        done = function.overloads[signature]
        address = done.library.get_pointer_to_function(done.fndesc.llvm_func_name)
        _addresses[key] = address
    return address


@inner
def _work(board: Ints, from_front: bool) -> bool:
    """Run a chunk, if any is left. A thread keeps to its end of the rows, where its cache is warm.

    The chunks shrink as the rows run out, so that the threads finish together.
    """
    left = intrinsics.load(board, LEFT)
    first, end = left >> _HALF, left & (1 << _HALF) - 1
    if first == end:
        intrinsics.give_way()
        return False
    size = min(max((end - first) // (3 * max(board[WANTED] + 1, 1)), board[GRAIN]), end - first)
    if intrinsics.swap(board, LEFT, left, left + (size << _HALF) if from_front else left - size):
        start = first if from_front else end - size
        if intrinsics.call(board[CALL], board[DATA], start, start + size):
            board[FAILED] = 1
        intrinsics.add(board, DONE, size)
    return True


@kernel
def _help(board: Ints, number: int) -> None:
    idle = 0
    while idle < _SPINS and number < intrinsics.load(board, WANTED):
        idle = 0 if _work(board, False) else idle + 1


@kernel
def _finish(board: Ints, rows: int, grain: int) -> bool:
    board[DONE], board[FAILED], board[GRAIN] = 0, 0, grain
    intrinsics.swap(board, LEFT, board[LEFT], rows)
    while intrinsics.load(board, DONE) < rows:
        _work(board, True)
    return bool(board[FAILED])


@kernel
def _lead(board: Ints, address: int, rows: int, grain: int, arguments: Any) -> bool:
    """Post a job, take part in it, and tell whether any chunk failed."""
    board[CALL], board[DATA] = intrinsics.closure(address, arguments)
    return _finish(board, rows, grain)
