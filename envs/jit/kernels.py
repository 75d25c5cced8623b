"""Compile kernels with Numba, and keep the machine code on disk."""

import contextlib
import functools
import hashlib
import inspect
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from closecall.envs.errors import NotCompiledError
from closecall.envs.jit.dependencies import source_digest

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function` on first use, with strict float order and a cache on disk."""
    return _compile(function, _nrt=True)


def inner(function: F) -> F:
    """Compile a kernel of an inner loop. It may neither make an array nor return one.

    In return it counts no references to arrays, which costs an atomic operation each time, and
    its callers take in its code.
    """
    return _compile(function, _nrt=False, forceinline=True)


def helper(function: F) -> F:
    """Compile an `inner` kernel that only other kernels call. Python must never call it.

    That spares compiling the code that converts its arguments, which for a tuple of many arrays
    takes longer than the kernel itself.
    """
    spare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return _compile(function, _nrt=False, forceinline=True, **spare)


def _compile(function: F, **options: Any) -> F:
    config: Any = numba.config
    if config.DISABLE_JIT:
        return _refusing(function)
    source = Path(inspect.getfile(function))
    folder = _cache_folder(source.resolve()) if source.is_file() else None
    users_folder, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        jit: Any = numba.njit(cache=folder is not None, nogil=True, error_model="numpy", **options)
        compiled = jit(function)
    finally:
        config.CACHE_DIR = users_folder
    if folder is not None:
        _harden(compiled._cache._cache_file)
    _ours.add(compiled)
    return cast(F, compiled)


def _refusing(function: F) -> F:
    """Return a stand-in for a kernel, so that all that needs no kernel still imports and runs."""

    @functools.wraps(function)
    def refuse(*_: object, **__: object) -> None:
        raise NotCompiledError(
            "the simulator cannot run with NUMBA_DISABLE_JIT set, since its SIMD and atomic "
            "operations exist only as compiled code: unset it"
        )

    vars(refuse)["compile"] = refuse  # as `parallel_for` calls it
    return cast(F, refuse)


def _harden(files: Any) -> None:
    """Name a kernel's cache files after their signatures, and let a full disk or a bad index pass.

    Numba numbers them, so two processes that compile at once can get each other's code.
    """
    save, load_index = files.save, files._load_index

    def load_index_or_none() -> Any:
        try:
            return load_index()
        except Exception:  # it is cut short, or names a caller's type whose module is gone
            return {}

    def save_by_name(key: Any, data: Any) -> None:
        name = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        files._data_name = lambda number: files._data_name_pattern.format(
            number=int(name, 16) + number
        )
        with contextlib.suppress(OSError):
            save(key, data)

    files.save, files._load_index = save_by_name, load_index_or_none


class _Notice(event.Listener):
    """Says once why a first start is slow."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"] in _ours:
            self.said = True
            print("closecall: compiling the simulator, which is then cached", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


_ours: set[object] = set()
event.register("numba:compile", _Notice())


@functools.cache
def _cache_folder(source: Path) -> Path | None:
    """Return a writable folder, named after all the code that a file's kernels can call.

    Numba checks only a kernel's own file, and would keep a stale callee from another one.
    """
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    try:
        folder = Path(root).expanduser() / "closecall" / source_digest(source)[:16]
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None
