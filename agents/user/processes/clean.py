"""Children that inherit nothing from this process: no thread pool, no lock, no GPU.

A new interpreter needs a second to import the simulator. So where there is `fork`, one is started
once, as a nursery, and each child is a fork of that. `multiprocessing` has the same in its fork
server, but that runs the user's script again, and refuses to work inside a daemon.
"""

import contextlib
import importlib
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import weakref
from dataclasses import dataclass
from functools import partial
from multiprocessing import Pipe, connection, reduction
from pathlib import Path
from types import ModuleType
from typing import Any

from closecall.agents.user.processes import children
from closecall.agents.user.processes.children import Child, Serve, follow_parent, fork, reap

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_BOOT = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import nurse; nurse()"


def start_clean(serve: Serve, modules: list[str]) -> Child:
    """Start a clean process that runs `serve`, which must pickle, and needs some of our modules."""
    cores = os.sched_getaffinity(0) if sys.platform == "linux" else None
    serve = _Surroundings(serve, Path.cwd(), sys.path, sys.argv, dict(os.environ), cores)
    if not children.CAN_FORK:
        return _spawn(serve)
    with _lock:
        if os.getpid() not in _nurseries or _nurseries[os.getpid()].ended:
            _nurseries[os.getpid()] = _Nursery()
        return _nurseries[os.getpid()].start(serve, modules)


@dataclass(frozen=True)
class _Surroundings:
    """The parent's as they are now, which a child takes on before it serves."""

    serve: Serve
    folder: Path
    path: list[str]
    argv: list[str]
    environment: dict[str, str]
    cores: set[int] | None

    def __call__(self, pipe: Any) -> None:
        os.chdir(self.folder)
        sys.path[:], sys.argv[:] = self.path, self.argv
        os.environ.clear()
        os.environ.update(self.environment)
        if self.cores:
            os.sched_setaffinity(0, self.cores)
        importlib.invalidate_caches()
        self.serve(pipe)


class _Nursery:
    def __init__(self) -> None:
        (self._pipe, theirs), self._busy = Pipe(), False
        self._process = subprocess.Popen(
            [sys.executable, "-c", _BOOT, str(theirs.fileno()), *map(str, sys.path)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            env=os.environ | ONE_THREAD,
            start_new_session=True,  # so that Ctrl-C goes to the parent alone
        )
        theirs.close()
        self._dismiss = weakref.finalize(self, _dismiss, self._process, self._pipe, os.getpid())

    @property
    def ended(self) -> bool:
        return self._pipe.closed or self._process.poll() is not None

    def start(self, serve: Serve, modules: list[str]) -> Child:
        ours, theirs = Pipe()
        with theirs:
            if (pid := self._ask((serve, modules), theirs)) is None:
                raise OSError("cannot start a process for the planner")
        return Child(pid, ours, partial(self._reap, pid))

    def _reap(self, pid: int, kill: bool) -> int | None:
        # This may be called by the garbage collector, in the midst of another exchange.
        if kill and self._busy:
            _kill_group(pid)
            return -signal.SIGKILL
        answer: tuple[int | None] = self._ask((pid, kill)) or (-signal.SIGKILL,)
        return answer[0]

    def _ask(self, question: tuple[Any, Any], pipe: Any = None) -> Any:
        """Return its answer, or None if it has died, and so have its children."""
        with _lock:
            try:
                self._busy = True
                self._pipe.send(question)
                if pipe is not None:
                    reduction.send_handle(self._pipe, pipe.fileno(), self._process.pid)
                return self._pipe.recv()
            except BaseException as error:  # after Ctrl-C too, its answers would be out of step
                self._dismiss()
                if isinstance(error, EOFError | OSError):
                    return None
                raise
            finally:
                self._busy = False


def _dismiss(process: "subprocess.Popen[bytes]", pipe: Any, parent: int) -> None:
    if os.getpid() == parent:
        with contextlib.suppress(OSError), pipe:
            pipe.send(None)  # closing would not tell it, if a fork of this process has the pipe too
        process.wait()


_lock = threading.RLock()
_nurseries: dict[int, _Nursery] = {}  # by the process that started it


def nurse() -> None:
    """Be the nursery: start and reap children, and kill the rest when the parent goes."""
    pipe, pids = connection.Connection(int(sys.argv[1])), set[int]()
    with contextlib.suppress(EOFError, OSError, RuntimeError):
        for subject, detail in iter(pipe.recv, None):
            if callable(subject):
                for module in detail:
                    importlib.import_module(module)
                theirs = connection.Connection(reduction.recv_handle(pipe))
                os.set_inheritable(theirs.fileno(), False)
                pids.add(pid := fork(partial(_lead_group, subject), theirs, [pipe]))
                pipe.send(pid)
                continue
            if (code := reap(subject, detail)) is not None:
                _kill_group(subject)
                pids.discard(subject)
            pipe.send((code,))
    for pid in pids:
        _kill_group(pid)
    os._exit(0)


def _lead_group(serve: Serve, pipe: Any) -> None:
    os.setpgid(0, 0)  # so that whatever the planner starts is killed with it
    serve(pipe)


def _kill_group(pid: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(pid, signal.SIGKILL)


def _spawn(serve: Serve) -> Child:
    """Start a new interpreter, as on Windows."""
    ours, theirs = Pipe()
    process = multiprocessing.get_context("spawn").Process(
        target=_spawned, args=(serve, theirs), daemon=True
    )
    script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        process.start()  # which would run the user's script again, if it could see it
    finally:
        sys.modules["__main__"] = script
    theirs.close()

    def end(kill: bool) -> int | None:
        if kill:
            process.kill()
            process.join()
        return process.exitcode

    return Child(process.pid or 0, ours, end)


def _spawned(serve: Serve, pipe: Any) -> None:
    follow_parent()
    multiprocessing.current_process().daemon = False  # or the planner could start no processes
    serve(pipe)
