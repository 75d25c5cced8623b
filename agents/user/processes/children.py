"""A child process, and the kind that is a fork of this one."""

import contextlib
import ctypes
import os
import signal
import sys
import warnings
import weakref
from collections.abc import Callable
from multiprocessing import Pipe
from typing import Any

CAN_FORK = hasattr(os, "fork")
_PR_SET_PDEATHSIG = 1
_libc = ctypes.CDLL(None) if sys.platform == "linux" else None
_children: "weakref.WeakSet[Child]" = weakref.WeakSet()

Serve = Callable[[Any], None]  # is given the child's end of the pipe


def die_with_parent() -> None:
    """On Linux, be killed when the parent dies, even in the midst of a hang."""
    if _libc is not None:
        _libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def follow_parent() -> None:
    """Leave Ctrl-C to the parent, and die with it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    die_with_parent()


class Child:
    """A process at the other end of `pipe`. It is killed by `close`, or when this is dropped."""

    def __init__(self, pid: int, pipe: Any, reap: Callable[[bool], int | None]) -> None:
        """`reap` kills it if given True, and returns its exit code if it has ended."""
        self.pid, self.pipe, self._end = pid, pipe, _End(pipe, reap)
        self.close = weakref.finalize(self, self._end.kill)
        _children.add(self)

    def death(self) -> str | None:
        """Return how the child ended, if it has."""
        return None if (code := self._end.code()) is None else ending(code)


class _End:
    """Remembers an exit code, for a process can be reaped only once."""

    def __init__(self, pipe: Any, reap: Callable[[bool], int | None]) -> None:
        self._pipe, self._reap, self._parent = pipe, reap, os.getpid()
        self._code: int | None = None

    def code(self, kill: bool = False) -> int | None:
        if self._code is None:
            self._code = self._reap(kill)
        return self._code

    def kill(self) -> None:
        if os.getpid() == self._parent:
            self._pipe.close()
            self.code(kill=True)


def fork_child(serve: Serve) -> Child:
    """Start a copy of this process. It has no other threads, so a lock that one held stays held."""
    ours, theirs = Pipe()
    pid = fork(serve, theirs, [ours, *(child.pipe for child in _children)])
    return Child(pid, ours, lambda kill: reap(pid, kill))


def fork(serve: Serve, pipe: Any, others: list[Any]) -> int:
    """Return the id of a fork that closes some pipes, and serves on another."""
    flush()
    with warnings.catch_warnings():  # the child uses none of our threads, nor their locks
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
        pid = os.fork()
    if not pid:
        try:
            follow_parent()
            sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__  # past any progress bar
            for other in others:
                other.close()
            serve(pipe)
        finally:
            os._exit(0)
    pipe.close()
    return pid


def reap(pid: int, kill: bool) -> int | None:
    """Return the exit code of a fork, if it has ended or is to be killed."""
    try:
        if kill:
            os.kill(pid, signal.SIGKILL)
        ended, status = os.waitpid(pid, 0 if kill else os.WNOHANG)
    except (ProcessLookupError, ChildProcessError):  # another part of the program has reaped it
        return 0
    return os.waitstatus_to_exitcode(status) if ended else None


def ending(code: int) -> str:
    """Put an exit code in words. A negative one is a signal."""
    return f"exit status {code}" if code >= 0 else signal.strsignal(-code) or f"signal {-code}"


def reply(pipe: Any, answer: object) -> None:
    """Send an answer after all that the child has printed, for it may be killed next."""
    flush()
    pipe.send(answer)


def flush() -> None:
    for stream in (sys.__stdout__, sys.__stderr__):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            stream.flush()  # type: ignore[union-attr]
