"""Progress bars, on stderr."""

import contextlib
from collections.abc import Callable, Iterator

from rich import progress
from rich.console import Console

Advance = Callable[[int], None]


@contextlib.contextmanager
def progress_bar(label: str, total: int, show: bool = True) -> Iterator[Advance]:
    """Yield a function that takes the number of units just finished."""
    with progress.Progress(
        progress.TextColumn("{task.description:<22}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        refresh_per_second=4,
        disable=not show or total == 0,
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.advance(task, done)
