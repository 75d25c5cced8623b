"""Forked copies of this process, which can be killed and never outlive it."""

import contextlib
import ctypes
import os
import signal
import sys
import warnings
import weakref
from collections.abc import Callable
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any

CAN_FORK = hasattr(os, "fork")
_PR_SET_PDEATHSIG = 1
_libc = ctypes.CDLL(None) if sys.platform == "linux" else None
_children: "weakref.WeakSet[Child]" = weakref.WeakSet()


def follow_parent() -> None:
    """Leave Ctrl-C to the parent, and on Linux die with it, even in the midst of a hang."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if _libc is not None:
        _libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


class Child:
    """Runs `serve` in a fork, with the other end of `pipe`."""

    def __init__(self, serve: Callable[["Connection[Any, Any]"], None]) -> None:
        self.pipe, theirs = Pipe()
        _flush()
        with warnings.catch_warnings():  # the child uses none of our threads, nor their locks
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
            self.pid = os.fork()
        if not self.pid:
            try:
                follow_parent()
                sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__  # past any progress bar
                for child in (self, *_children):
                    child.pipe.close()
                serve(theirs)
            finally:
                os._exit(0)
        theirs.close()
        self.close = weakref.finalize(self, _end, self.pid, os.getpid(), self.pipe)
        _children.add(self)

    def death(self) -> str | None:
        """Return how the child ended, if it has."""
        ended = os.waitid(os.P_PID, self.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        if ended is None:
            return None
        if ended.si_code == os.CLD_EXITED:
            return f"exit status {ended.si_status}"
        return signal.strsignal(ended.si_status) or f"signal {ended.si_status}"


def reply(pipe: "Connection[Any, Any]", answer: object) -> None:
    """Send an answer after all that the child has printed, for it may be killed next."""
    _flush()
    pipe.send(answer)


def _flush() -> None:
    for stream in (sys.__stdout__, sys.__stderr__):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            stream.flush()  # type: ignore[union-attr]


def _end(pid: int, parent: int, pipe: "Connection[Any, Any]") -> None:
    if os.getpid() == parent:
        pipe.close()
        with contextlib.suppress(ProcessLookupError, ChildProcessError):
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
