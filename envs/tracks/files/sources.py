"""Files, the files inside them, and the limit on their size."""

import codecs
import contextlib
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, cast

import numpy as np
import polars as pl

from closecall.envs.errors import InputError
from closecall.envs.tracks.formats import NotTracksError

MAX_ROWS = 40_000_000
MAX_BYTES = 5_000_000_000
MAX_MEMBERS = 10_000
MAX_LINE = 1 << 20

_TABLES = (".csv", ".tsv", ".txt", ".dat", ".parquet", ".gz", "")
_OTHER_KINDS = {
    b"BZh9": "a bzip2 file: unpack it",
    b"\xfd7zXZ": "an xz file: unpack it",
    b"7z\xbc\xaf": "a 7-Zip archive: unpack it",
    b"\x28\xb5\x2f\xfd": "a Zstandard file: unpack it",
    b"\x1f\x8b": "packed twice: unpack it",
    b"PK\x03\x04": "packed twice: unpack it",
    b"\xd0\xcf\x11\xe0": "a spreadsheet: save it as CSV",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DAMAGE = (
    EOFError,
    NotImplementedError,
    OSError,
    UnicodeError,
    lzma.LZMAError,
    pl.exceptions.PanicException,
    pl.exceptions.PolarsError,
    zipfile.BadZipFile,
    zlib.error,
)


@contextlib.contextmanager
def blame(name: object) -> Iterator[None]:
    """Turn what goes wrong with a file in the block into one line that names it."""
    try:
        yield
    except InputError as error:
        raise type(error)(" ".join(f"{name}: {error}".split())) from error
    except _DAMAGE as error:
        cause = getattr(error, "strerror", None) or str(error).partition("\n")[0][:200]
        raise InputError(f"cannot read {name}: {cause}") from error


@dataclass(frozen=True)
class Source:
    """A file, or a member of a zip archive. Either may be gzipped."""

    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return f"{self.path}:{self.member}" if self.member else str(self.path)

    @property
    def name(self) -> str:
        """The file's name without its folder."""
        return PurePosixPath(self.member).name if self.member else self.path.name

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the unpacked bytes."""
        with contextlib.ExitStack() as stack:
            stream: IO[bytes] = stack.enter_context(self.path.open("rb"))
            if self.member:
                archive = stack.enter_context(zipfile.ZipFile(stream))
                stream = stack.enter_context(archive.open(self.member))
            start = stream.read(2)
            stream.seek(0)
            if start == b"\x1f\x8b":
                stream = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream)))
            yield stream

    def head(self) -> bytes:
        """Return the first unpacked bytes."""
        with self.open() as stream:
            return stream.read(1 << 16)

    @property
    def is_parquet(self) -> bool:
        """Whether it is Parquet, whatever its name."""
        return self.head().startswith(b"PAR1")

    def scan_parquet(self) -> pl.LazyFrame:
        """Open it as Parquet."""
        with self.open() as stream:
            if isinstance(stream, io.BufferedReader):
                return pl.scan_parquet(self.path.resolve(), glob=False)
            return pl.scan_parquet(io.BytesIO(stream.read()))

    @contextlib.contextmanager
    def text(self, encoding: str | None) -> Iterator[IO[str]]:
        """Open it as text, with every kind of line end turned into a line feed."""
        encoding = encoding or _encoding(self.head())
        # Numbers are ASCII. Escapes keep labels in an unknown code page apart from each other.
        with self.open() as raw, io.TextIOWrapper(raw, encoding, "backslashreplace") as text:
            yield text

    def beside(self, name: str) -> "Source | None":
        """Return the file of that name in the same folder, in any letter case, gzipped or not."""
        names = (name.lower(), f"{name.lower()}.gz")
        if self.member:
            folder = PurePosixPath(self.member).parent
            others = [
                other
                for other in _members(self.path)
                if PurePosixPath(other.member or "").parent == folder
            ]
        else:
            others = [Source(path) for path in sorted(self.path.parent.iterdir())]
        return next((other for other in others if other.name.lower() in names), None)


def find_sources(paths: Sequence[Path]) -> list[Source]:
    """Return the tables in `paths`, once it is sure that together they are within the limits."""
    sources = []
    for path in paths:
        with blame(path):
            path.stat()
            if not path.is_file():
                raise InputError("it is a folder or a stream: name the files themselves")
            _check_size(0, path.stat().st_size)
            with path.open("rb") as stream:
                zipped = stream.read(4) in (b"PK\x03\x04", b"PK\x05\x06")
            sources += _members(path) if zipped else [Source(path)]
    rows = size = 0
    for source in sources:
        with blame(source):
            rows, size = _measure(source, rows, size)
    return sources


def _members(path: Path) -> list[Source]:
    with zipfile.ZipFile(path) as archive:
        entries = archive.infolist()
    if any(entry.filename in ("[Content_Types].xml", "content.xml") for entry in entries):
        raise InputError("it is a spreadsheet: save it as CSV")
    tables = [
        entry
        for entry in entries
        if not entry.is_dir()
        and not (name := PurePosixPath(entry.filename)).name.startswith(".")
        and name.suffix.lower() in _TABLES
    ]
    if not tables:
        raise InputError("the archive holds no CSV, text or Parquet file")
    if len(tables) > MAX_MEMBERS:
        raise InputError(f"the archive is past the limit of {MAX_MEMBERS:,} files")
    if any(entry.flag_bits & 1 for entry in tables):
        raise InputError("the archive needs a password: unpack it")
    _check_size(0, sum(entry.file_size for entry in tables))
    return [Source(path, name) for name in sorted({entry.filename for entry in tables})]


def _measure(source: Source, rows: int, size: int) -> tuple[int, int]:
    """Add a file to the totals. Gzip does not state its size, so it is unpacked and thrown away."""
    parquet = source.is_parquet
    line_end = ord("\n" if b"\n" in source.head() else "\r")
    with source.open() as stream:
        while block := stream.read(MAX_LINE):
            lines = 0 if parquet else int(np.count_nonzero(np.frombuffer(block, "u1") == line_end))
            if not parquet and len(block) == MAX_LINE and not lines and b"\r" not in block:
                raise InputError(f"a line is past the size limit of {MAX_LINE:,} bytes")
            rows, size = rows + lines, size + len(block)
            _check_size(rows, size)
    if parquet:
        rows += source.scan_parquet().select(pl.len()).collect().item()
        _check_size(rows, size)
    return rows, size


def _check_size(rows: int, size: int) -> None:
    if rows > MAX_ROWS or size > MAX_BYTES:
        raise InputError(
            f"the input is past the size limit of {MAX_ROWS:,} rows or {MAX_BYTES / 1e9:g} GB "
            "unpacked: read a part of it, such as one site"
        )


def _encoding(head: bytes) -> str:
    for start, kind in _OTHER_KINDS.items():
        if head.startswith(start):
            raise NotTracksError(f"it is {kind}")
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in head.rstrip(b"\0") or head.startswith(b"\0"):
        raise NotTracksError("it is not text, Parquet, gzip or zip")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"
