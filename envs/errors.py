"""The error for bad input, and the checks that raise it."""

import contextlib
import difflib
import math
from collections.abc import Collection, Iterator
from numbers import Integral, Real


class InputError(ValueError):
    """The caller's input is wrong. The message is one line and names the cause."""


class NotCompiledError(RuntimeError):
    """A kernel was called while Numba's compiler is switched off."""


def check_number(name: str, value: object, low: float, high: float) -> float:
    """Return `value` as a float if it is a finite number in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, got {value!r}")
    if not low <= float(value) <= high:
        raise InputError(f"{name} must lie between {low:g} and {high:g}, got {value}")
    return float(value)


def check_integer(name: str, value: object, low: int, high: int) -> int:
    """Return `value` as an int if it is a whole number in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, got {value!r}")
    if not low <= int(value) <= high:
        raise InputError(f"{name} must lie between {low:,} and {high:,}, got {value}")
    return int(value)


def check_seed(value: object) -> int:
    """Return `value` if it can serve as a seed."""
    return check_integer("seed", value, 0, 2**64 - 1)


def check_choice(kind: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`, and otherwise suggest the nearest."""
    if isinstance(value, str) and value in choices:
        return value
    near = difflib.get_close_matches(str(value), choices, n=1)
    hint = f" (did you mean {near[0]!r}?)" if near else ""
    raise InputError(f"unknown {kind} {value!r}{hint}; choose from: {', '.join(choices)}")


def check_version(found: object, known: int) -> None:
    """Refuse a stored format that is newer than this release's."""
    if isinstance(found, bool) or not isinstance(found, int) or found < 1:
        raise InputError(f"its format_version must be a whole number from 1, got {found!r:.40}")
    if found > known:
        raise InputError(f"its format, version {found}, needs a newer closecall")


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message says how to install it."""


@contextlib.contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Turn a failed import in the block into advice."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"this needs {error.name}: run pip install '.[{extra}]' in closecall's checkout"
        ) from error
