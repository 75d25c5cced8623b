"""Catch what another process prints: to show a little of it, and to quote its last words."""

import contextlib
import os
import sys
import tempfile
import weakref
from pathlib import Path
from typing import IO

MOST_LINES = 20
_TAIL = 4_000  # bytes that are kept
_LONGEST = 1 << 20  # bytes that are read at once; the rest is dropped


class Scratch:
    """A temporary file, which another process opens by its `path`."""

    def __init__(self) -> None:
        descriptor, self.path = tempfile.mkstemp(prefix="closecall-")
        self.file = os.fdopen(descriptor, "r+b", buffering=0)
        self.close = weakref.finalize(self, _remove, self.file, self.path, os.getpid())


def _remove(file: IO[bytes], path: str, owner: int) -> None:
    file.close()
    if os.getpid() == owner:
        with contextlib.suppress(OSError):
            Path(path).unlink()


def open_scratch(path: str, flags: int) -> int:
    """Open a `Scratch` from the other side, and leave no name that a kill could leave behind."""
    descriptor = os.open(path, flags)
    with contextlib.suppress(OSError):  # Windows keeps an open file's name
        Path(path).unlink()
    return descriptor


class Printed(Scratch):
    """Where a process prints. A file never blocks its writer, as a full pipe would."""

    def __init__(self) -> None:
        super().__init__()
        self._tail = b""

    def drain(self) -> str:
        """Return what was printed since the last call."""
        if not (new := self.file.read(_LONGEST)):
            return ""
        self._tail = (self._tail + new)[-_TAIL:]
        if self.file.tell() >= _LONGEST:  # or a planner that prints for hours would fill the disk
            self.file.seek(max(self.file.tell(), os.fstat(self.file.fileno()).st_size - _TAIL))
            self._tail = (self._tail + self.file.read())[-_TAIL:]
            self.file.truncate(self.file.seek(0))
        return new.decode(errors="replace")

    def last_words(self) -> str:
        """Return the last lines that were drained, for the end of a traceback."""
        lines = self._tail.decode(errors="replace").splitlines()[-MOST_LINES:]
        return "\n".join(["The last that it printed:", *lines]) if lines else ""


class Echo:
    """Shows the first lines that a planner prints, on stderr."""

    def __init__(self) -> None:
        self.lines_left: float = MOST_LINES

    def __call__(self, text: str) -> None:
        if not text or self.lines_left < 0:
            return
        for line in text.splitlines():
            self.lines_left -= 1
            if self.lines_left < 0:
                print(
                    "closecall: the rest of what the planner prints is hidden. To see all of one "
                    "case, use closecall replay DIR --case N",
                    file=sys.stderr,
                )
                return
            print(line[:_TAIL], file=sys.stderr)
