"""What went wrong in a planner, in words."""

import traceback
from pathlib import Path
from typing import NamedTuple

from closecall.envs.errors import InputError

_OURS = str(Path(__file__).parent)
_LONGEST = 300  # characters of a cause


class Fault(NamedTuple):
    """A cause on one line, and the planner's part of the traceback."""

    cause: str
    trace: str = ""


class Hang(BaseException):
    """Raised inside a planner that is out of time. `except Exception` does not stop it."""


class FaultError(Exception):
    """Carries a fault from another process."""

    def __init__(self, fault: Fault) -> None:
        super().__init__(fault.cause)
        self.fault = fault


def fault_of(error: BaseException) -> Fault:
    """Describe an exception, and name the deepest line of the planner's own file."""
    if isinstance(error, FaultError):
        return error.fault
    frames = [f for f in traceback.extract_tb(error.__traceback__) if _OURS not in f.filename]
    plain = isinstance(error, Hang | InputError)
    text = str(error) if plain else traceback.format_exception_only(error)[-1]
    trace = "".join([*traceback.format_list(frames), text])
    cause = " ".join(text.split())[:_LONGEST].encode(errors="replace").decode()
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    if own and "closecall" not in Path(own[0].filename).parts[-3:-1]:
        # Where a hang is caught is chance, so that names only the function.
        place = f"in {own[0].name}" if isinstance(error, Hang) else f"line {own[-1].lineno}"
        cause += f" ({Path(own[0].filename).name}, {place})"
    return Fault(cause, trace)
