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

from closecall.envs import native
from closecall.envs.arrays import Ints
from closecall.envs.compiled import inner, kernel
from closecall.envs.errors import check_integer

MAX_THREADS = 1024
_CHUNKS = 8  # for each thread, so that one that starts late or runs slowly holds nobody up
_SPINS = 2_000  # looks at an empty board before a helper sleeps: about half a millisecond

# The board's cells. LEFT packs the first and the end of the chunks that nobody has taken yet.
LEFT, DONE, FAILED, CALL, DATA, ROWS, CHUNKS, WANTED = range(8)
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


def spread(function: Callable[..., None], rows: int, grain: int, *arguments: object) -> None:
    """Call the kernel `function(first, end, *arguments)` on ranges that together cover `rows`.

    `grain` is the least number of rows that is worth handing to another thread.
    """
    crew = _crew
    if rows < _CHUNKS * grain or _threads == 1 or not crew.busy.acquire(blocking=False):
        function(0, rows, *arguments)
        return
    try:
        address, chunks = _address(function, arguments), min(rows // grain, _CHUNKS * _threads)
        crew.wake(min(_threads, chunks) - 1)
        failed = _lead(crew.board, address, rows, chunks, arguments)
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


def _kind(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return (type(value), *map(_kind, value)) if isinstance(value, tuple) else type(value)


def _address(function: Any, arguments: tuple[object, ...]) -> int:
    """Return where the machine code of `function` for these arguments is."""
    if (key := (function, _kind(arguments))) not in _addresses:
        signature = tuple(map(numba.typeof, (0, 0, *arguments)))
        function.compile(signature)
        done = function.overloads[signature]
        _addresses[key] = done.library.get_pointer_to_function(done.fndesc.llvm_func_name)
    return _addresses[key]


@inner
def _work(board: Ints, from_front: bool) -> bool:
    """Run one chunk, if any is left. A thread keeps to its end, where its cache is warm."""
    left = native.load(board, LEFT)
    first, end = left >> _HALF, left & (1 << _HALF) - 1
    if first == end:
        native.give_way()
        return False
    if native.swap(board, LEFT, left, left + (1 << _HALF) if from_front else left - 1):
        chunk, rows, chunks = first if from_front else end - 1, board[ROWS], board[CHUNKS]
        start, stop = rows * chunk // chunks, rows * (chunk + 1) // chunks
        if native.call(board[CALL], board[DATA], start, stop):
            board[FAILED] = 1
        native.add(board, DONE, 1)
    return True


@kernel
def _help(board: Ints, number: int) -> None:
    idle = 0
    while idle < _SPINS and number < native.load(board, WANTED):
        idle = 0 if _work(board, False) else idle + 1


@kernel
def _finish(board: Ints, rows: int, chunks: int) -> bool:
    board[DONE], board[FAILED], board[ROWS], board[CHUNKS] = 0, 0, rows, chunks
    native.swap(board, LEFT, board[LEFT], chunks)
    while native.load(board, DONE) < chunks:
        _work(board, True)
    return bool(board[FAILED])


@kernel
def _lead(board: Ints, address: int, rows: int, chunks: int, arguments: Any) -> bool:
    """Post a job, take part in it, and tell whether any chunk failed."""
    board[CALL], board[DATA] = native.closure(address, arguments)
    return _finish(board, rows, chunks)
