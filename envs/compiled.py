"""Compile kernels with Numba, and spread them over the cores.

Kernels release the GIL and work on a range of rows, and a plain thread pool hands out the ranges.
Numba's own `prange` is not used: its OpenMP pool aborts a forked child, as in `AsyncVectorEnv`.
"""

import functools
import hashlib
import inspect
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from closecall.envs.errors import check_integer

F = TypeVar("F", bound=Callable[..., Any])

_MAX_THREADS = 1024


def kernel(function: F) -> F:
    """Compile `function` on first use, with strict float order and a cache on disk."""
    folder = _cache_folder(Path(inspect.getfile(function)).resolve().parent)
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        jit = numba.njit(cache=folder is not None, nogil=True, error_model="numpy")
        return cast(F, jit(function))
    finally:
        config.CACHE_DIR = users_folder


@functools.cache
def _cache_folder(source: Path) -> Path | None:
    """Return a writable folder, named after all the code that kernels in `source` can call.

    Numba checks only a kernel's own file, and would keep a stale callee from another one.
    """
    digest = hashlib.sha256()
    for file in sorted({*Path(__file__).resolve().parent.rglob("*.py"), *source.glob("*.py")}):
        digest.update(file.read_bytes())
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    try:
        folder = Path(root).expanduser() / "closecall" / digest.hexdigest()[:16]
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_threads = cores()


def set_threads(count: int | None) -> None:
    """Run kernels on `count` threads, or on all cores for None. Results do not depend on it."""
    global _threads
    _threads = cores() if count is None else check_integer("threads", count, 1, _MAX_THREADS)


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return the pool of one process: a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(_MAX_THREADS, f"closecall-{process}")


def spread(function: Callable[..., None], rows: int, grain: int, *arguments: object) -> None:
    """Call `function(first, end, *arguments)` on ranges that cover `rows`, one range a thread.

    `grain` is the least number of rows that repays waking a thread.
    """
    if rows < 2 * grain or _threads == 1:
        function(0, rows, *arguments)
        return
    parts = min(_threads, rows // grain)
    pool = _pool(os.getpid())
    jobs = [
        pool.submit(function, rows * part // parts, rows * (part + 1) // parts, *arguments)
        for part in range(1, parts)
    ]
    try:
        function(0, rows // parts, *arguments)
    except BaseException:
        wait(jobs)  # no thread may write to the arrays once the caller has them back
        raise
    for job in jobs:
        job.result()
