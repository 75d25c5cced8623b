"""Write files and folders so that they appear whole or not at all."""

import contextlib
import json
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from closecall.envs.errors import InputError, check_version

_ROW_GROUP = 16_384
_MAX_JSON = 200_000_000


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")


@contextlib.contextmanager
def _drafting(path: Path, drafts: Path | None) -> Iterator[Path]:
    """Yield a draft, in `drafts` or beside `path`, that becomes `path` if the block ends well."""
    draft = _beside(path if drafts is None else drafts / path.name)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except (OSError, pl.exceptions.PolarsError) as error:
        cause = getattr(error, "strerror", None) or error
        cause = "a file is in the way" if isinstance(error, FileExistsError) else cause
        raise OSError(f"cannot write {path}: {cause}") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_file(path: Path, content: bytes | str, drafts: Path | None = None) -> None:
    """Create or replace a file."""
    with _drafting(path, drafts) as draft:
        draft.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)


def join_tables(path: Path, sources: list[Path] | pl.DataFrame, drafts: Path) -> None:
    """Write Parquet files as one, without ever holding more than a few."""
    with _drafting(path, drafts) as draft:
        if isinstance(sources, pl.DataFrame):
            sources.write_parquet(draft)
        else:
            pl.scan_parquet(sources, glob=False).sink_parquet(draft, row_group_size=_ROW_GROUP)


def read_json(path: Path, what: str, version: int | None = None) -> dict[str, Any]:
    """Return the object in a JSON file, whose format must be no newer than `version`."""
    try:
        if path.stat().st_size > _MAX_JSON:
            raise InputError(f"it is over {_MAX_JSON:,} bytes")
        content = json.loads(path.read_bytes())
        if not isinstance(content, dict):
            raise InputError("it holds no JSON object")
        if version is not None:
            check_version(content.get("format_version"), version)
    except (OSError, ValueError, RecursionError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot open {what}, {path}: {cause}") from error
    return content


def check_absent(path: Path) -> None:
    """Refuse, before any work is done, a place where a new file cannot go."""
    if path.exists():
        raise InputError(f"{path} already exists: choose another file, or remove it")
    check_vacant(path)


def _content(folder: Path) -> Iterator[Path]:
    """Yield what a folder holds, but for drafts that a killed process left."""
    return (file for file in folder.iterdir() if not file.match(".*.partial"))


def check_vacant(path: Path) -> None:
    """Refuse, before any work is done, a place where a new folder cannot go."""
    if path.exists() and (not path.is_dir() or any(_content(path))):
        raise InputError(f"{path} already exists: choose another folder, or remove it")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        probe = _beside(path.resolve())
        probe.mkdir()
        probe.rmdir()
    except OSError as error:
        raise InputError(f"cannot write to {path}: {error.strerror}") from error


@contextlib.contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """Yield a draft folder that becomes `path` if the block ends well."""
    check_vacant(path)
    path = path.resolve()
    draft = _beside(path)
    draft.mkdir()
    try:
        yield draft
    except BaseException:
        shutil.rmtree(draft, ignore_errors=True)
        raise
    try:
        if not path.exists():
            draft.rename(path)
            return
        check_vacant(path)
        # The folder may be a shell's working directory, so it stays. It is whole once it has
        # its cards.
        for file in sorted(draft.iterdir(), key=lambda file: file.name == "cards.json"):
            shutil.move(file, path)
        draft.rmdir()
    except (OSError, InputError) as error:
        raise InputError(f"{error}; the finished work is in {draft}") from error
