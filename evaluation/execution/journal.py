"""Work in parts that are each stored whole, so that it can stop at any moment and go on."""

import contextlib
import io
import json
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import polars as pl

from closecall.envs.errors import InputError
from closecall.evaluation.execution.progress import Advance, progress_bar
from closecall.evaluation.execution.workers import Workers
from closecall.evaluation.storage.files import read_json, write_file

FORMAT_VERSION = 2
_PLAN, _WHOLE = "plan.json", "whole.json"

# A task returns tables and plain data by name. Each task comes with its share of the progress bar.
Result = dict[str, Any]
Task = tuple[int, tuple[Any, ...]]


class Part:
    """The stored result of one task."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def file(self, table: str) -> Path:
        return self._folder / f"{self._name}.{table}.parquet"

    def table(self, table: str) -> pl.DataFrame:
        try:
            return pl.read_parquet(self.file(table), glob=False)
        except pl.exceptions.PolarsError as error:
            raise InputError(f"cannot resume: {self.file(table)} is damaged") from error

    @property
    def data(self) -> Result:
        return read_json(self._marker, "the finished work")

    @property
    def done(self) -> bool:
        return self._marker.exists()

    @property
    def _marker(self) -> Path:
        return self._folder / f"{self._name}.{_WHOLE}"

    def store(self, result: Result) -> None:
        """Write the tables, and last the plain data, which marks the part as whole."""
        tables = {name: value for name, value in result.items() if isinstance(value, pl.DataFrame)}
        for name, table in tables.items():
            table.write_parquet(buffer := io.BytesIO())
            write_file(self.file(name), buffer.getvalue())
        write_file(self._marker, json.dumps({k: v for k, v in result.items() if k not in tables}))


class Journal:
    """Runs stages of tasks, and skips those whose results it already has."""

    def __init__(self, folder: Path, workers: Workers, progress: bool) -> None:
        self.folder, self.workers, self.progress = folder, workers, progress

    def part(self, stage: str, number: int = 0) -> Part:
        return Part(self.folder, f"{stage.lower().replace(' ', '-')}-{number}")

    def run(
        self,
        stage: str,
        function: Callable[..., Result],
        tasks: Iterable[Task],
        total: int,
        bar: Advance | None = None,
    ) -> list[Part]:
        """Return a part for each task, in order, whoever did the work and whenever.

        The stage has a progress bar of its own, unless it is given one to advance.
        """
        parts: list[Part] = []
        own = progress_bar(stage, total, self.progress)
        with own if bar is None else contextlib.nullcontext(bar) as advance:

            def wanted() -> Iterator[tuple[tuple[Part, int], tuple[Any, ...]]]:
                for number, (weight, arguments) in enumerate(tasks):
                    parts.append(self.part(stage, number))
                    if parts[-1].done:
                        advance(weight)
                    else:
                        yield (parts[-1], weight), arguments

            for (part, weight), result in self.workers.map(function, wanted()):
                part.store(result)
                advance(weight)
        return parts


@contextlib.contextmanager
def open_journal(
    folder: Path, plan: dict[str, Any], resume: bool, workers: Workers, progress: bool
) -> Iterator[Journal]:
    """Yield the journal of a plan. It is removed when the block ends well, or before any work."""
    plan = {"format_version": FORMAT_VERSION, "closecall": version("closecall"), **plan}
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder):
        if not any(folder.glob(f"*.{_WHOLE}")):
            resume = False
        elif not resume:
            raise InputError(
                f"{folder} holds unfinished work: pass --resume, or choose another place"
            )
        else:
            check_same(folder, read_json(folder / _PLAN, "the unfinished work"), plan)
        try:
            if not resume:
                write_file(folder / _PLAN, json.dumps(plan))
            yield Journal(folder, workers, progress)
        except BaseException as error:
            if not any(folder.glob(f"*.{_WHOLE}")):
                shutil.rmtree(folder, ignore_errors=True)
            elif not isinstance(error, InputError):  # which the same command would meet again
                error.add_note("(What was finished is kept, and --resume goes on from there.)")
            raise
        shutil.rmtree(folder)


def check_same(place: Path, stored: Any, wanted: Any, name: str = "") -> None:
    """Refuse to go on with work that was begun with other settings."""
    wanted = json.loads(json.dumps(wanted))
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for key, value in wanted.items():
            if key in stored or not key.endswith("_files"):  # closecall 0.1 had fewer hashes
                check_same(place, stored.get(key), value, f"{name} {key}".strip())
    elif stored != wanted:
        raise InputError(f"cannot resume: {place} was begun with {name} = {stored}, not {wanted}")


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep other processes out. The lock dies with its owner, and no fork inherits it."""
    with (folder / "lock").open("a") as file:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                raise InputError(f"another closecall is at work in {folder}") from None
        else:
            file.close()
        yield
