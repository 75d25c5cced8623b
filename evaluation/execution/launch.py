"""Choose where a command's tasks run."""

import contextlib
from collections.abc import Iterator

from closecall.envs.errors import needs_extra
from closecall.envs.jit.threads import threads
from closecall.evaluation.execution.workers import Processes, Workers


@contextlib.contextmanager
def open_workers(ray: str | None, processes: bool = False) -> Iterator[Workers]:
    """Yield the cluster at an address, or else the local workers that suit the tasks."""
    if ray is None:
        workers = Processes() if processes and threads() > 1 else Workers()
    else:
        with needs_extra("ray"):
            from closecall.evaluation.execution.cluster import Cluster

        workers = Cluster(ray)
    with contextlib.closing(workers):
        yield workers
