"""Write files and folders so that they appear whole or not at all."""

import contextlib
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from closecall.envs.errors import InputError


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")


def write_file(path: Path, content: bytes | str) -> None:
    """Create or replace a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _beside(path)
    try:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def check_vacant(path: Path) -> None:
    """Refuse, before any work is done, a place where a new folder cannot go."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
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
        # The folder may be a shell's working directory, so it stays. A run is whole once it
        # has its summary.
        for file in sorted(draft.iterdir(), key=lambda file: file.name == "summary.json"):
            shutil.move(file, path)
        draft.rmdir()
    except (OSError, InputError) as error:
        raise InputError(f"{error}; the finished work is in {draft}") from error
