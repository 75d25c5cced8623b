"""Where independent tasks run: in this process, or in a process for each core."""

import multiprocessing
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from closecall.agents.user.processes.children import follow_parent
from closecall.envs.jit.threads import set_threads, threads

K = TypeVar("K")
T = TypeVar("T")


class Workers:
    """Runs tasks here, one by one. Their kernels and planners still use every core."""

    def map(
        self, function: Callable[..., T], tasks: Iterable[tuple[K, tuple[Any, ...]]]
    ) -> Iterator[tuple[K, T]]:
        """Yield each task's key with `function(*arguments)`, once, and in any order."""
        for key, arguments in tasks:
            yield key, function(*arguments)

    def close(self) -> None:
        """Stop whatever is under way."""


class Processes(Workers):
    """A process a core, for tasks that are mostly Python."""

    def __init__(self) -> None:
        self._pool = ProcessPoolExecutor(threads(), multiprocessing.get_context("spawn"), _begin)

    def map(
        self, function: Callable[..., T], tasks: Iterable[tuple[K, tuple[Any, ...]]]
    ) -> Iterator[tuple[K, T]]:
        keys = {self._pool.submit(function, *arguments): key for key, arguments in tasks}
        try:
            for job in as_completed(keys):
                yield keys[job], job.result()
        except BrokenProcessPool as error:
            raise OSError("a worker process was killed") from error

    def close(self) -> None:
        for process in list((self._pool._processes or {}).values()):
            process.kill()
        self._pool.shutdown(cancel_futures=True)


def _begin() -> None:
    follow_parent()
    if (parent := multiprocessing.parent_process()) and not parent.is_alive():
        os._exit(1)  # it died while this one was starting
    set_threads(1)
