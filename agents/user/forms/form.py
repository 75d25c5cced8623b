"""What all forms share: a planner's parameters, and how its calls become answers."""

import inspect
import sys
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from closecall.agents.user.faults import fault_of
from closecall.agents.user.forms.outputs import copied, read_rows
from closecall.agents.user.observation import Sight, observation_type
from closecall.agents.user.requests import About, Answers, Request, Theta
from closecall.envs.core.driver import Parameter
from closecall.envs.core.scene import Scene, describe
from closecall.envs.errors import InputError, check_number
from closecall.envs.jit.arrays import Ints

ALL_ROWS = -1
LOADING = 120.0  # s that a planner may take to load, beyond its limit
_RESERVED = ("past", "own", "fault", "key")  # fields of the memory beside the parameters


class Guard:
    """Stands over each call of a planner. This one lets all that goes wrong be raised."""

    def run(self, row: int, call: Callable[[], Any]) -> Any:
        """Return what the call for a row returns, or else a `Fault` that was caught."""
        return call()

    def beat(self, extra: float = 0.0) -> None:
        """Note that one of a call's several tasks begins, which may take `extra` seconds longer."""


class Form(ABC):
    """A planner, in the process that runs it."""

    scene: Scene
    about: About
    owned: Any = None  # what closecall has loaded or made for it, and so must close

    def answer(self, request: Request, guard: Guard) -> Answers:
        """Answer each row."""
        sight = Sight(request.views)
        answers = self._answer(request, sight, guard)
        # A planner that has kept an observation may read its world once that has moved on.
        watched = weakref.ref(sight)
        del sight
        if kept := watched():
            kept.read()
        return answers

    def close(self) -> None:
        """Let the planner release what it holds."""
        owned, self.owned = self.owned, None
        close_planner(owned)

    @abstractmethod
    def _answer(self, request: Request, sight: Sight, guard: Guard) -> Answers:
        """Do the work of `answer`."""

    def _together(
        self, request: Request, guard: Guard, drive: Callable[[Answers, Ints], None]
    ) -> Answers:
        """Drive all the rows at once, or if that fails, one by one: a fault costs no other."""
        answers, rows = Answers.blank(request, len(self.scene.actions)), np.arange(len(request))
        if request.singly or guard.run(ALL_ROWS, partial(drive, answers, rows)):
            for row in range(len(rows)):
                if fault := guard.run(row, partial(drive, answers, rows[row : row + 1])):
                    answers.faults[row] = fault
        return answers


class PythonForm(Form):
    """A function or an object. Its attribute `parameters`, if any, maps names to (low, high)."""

    def __init__(self, scene: Scene, planner: Any, name: str | None) -> None:
        self.scene, self.name = scene, name or describe(planner)
        self._planner, self._named = planner, observation_type(scene)
        if scene.name not in (scenes := declared(planner, "scenes") or [scene.name]):
            raise InputError(f"{self.name} drives on {', '.join(scenes)}, not on {scene.name}")
        spaces = declared(planner, "parameters")  # on a torch module, a method
        spaces = spaces if isinstance(spaces, Mapping) else {}
        self.parameters: Mapping[str, Parameter] = {
            name: space_of(name, ends) for name, ends in spaces.items()
        }
        found, defaults = self._defaults(), {}
        for key, (low, high, _) in self.parameters.items():
            if key not in found:
                raise InputError(f"{self.name} needs a keyword argument {key!r} with a default")
            defaults[key] = check_number(f"the default of {key}", found[key], low, high)
        interval = interval_of(declared(planner, "replan_every"), scene)
        self.about = About(self.name, self.parameters, sys.maxsize, defaults, interval=interval)

    @property
    def function(self) -> Any:
        """The planner as the user gave it."""
        return self._planner

    def _defaults(self) -> Mapping[str, Any]:
        return keywords(self._planner)


class RowForm(Form):
    """A planner that is called for one world at a time."""

    name: str
    parameters: Mapping[str, Parameter]

    @abstractmethod
    def _calls(self, request: Request, sight: Sight, guard: Guard) -> Iterator[Callable[[], Any]]:
        """Yield for each row a function that returns the planner's output."""

    def _answer(self, request: Request, sight: Sight, guard: Guard) -> Answers:
        calls = enumerate(self._calls(request, sight, guard))
        outputs = [guard.run(row, partial(_copied, call)) for row, call in calls]
        answers = Answers.blank(request, len(self.scene.actions))
        read_rows(self.scene, self.name, outputs, np.arange(len(outputs)), answers)
        return answers

    def _thetas(self, request: Request) -> list[Theta]:
        if not self.parameters:
            return [{}] * len(request)
        return [dict(zip(self.parameters, row, strict=True)) for row in request.thetas.tolist()]


def _copied(call: Callable[[], Any]) -> Any:
    return copied(call())


def close_planner(planner: Any) -> None:
    """Call `close` on a planner, or on the object that it is bound to, if that has one."""
    owner = getattr(planner, "__self__", planner)
    if not isinstance(owner, type | ModuleType) and callable(
        close := getattr(owner, "close", None)
    ):
        try:
            close()
        except Exception as error:  # the results are complete, and should not be lost for this
            print(
                f"closecall: the planner's close() failed: {fault_of(error).cause}", file=sys.stderr
            )


def interval_of(seconds: object, scene: Scene) -> int:
    """Return the ticks between two calls of a planner that replans every so many seconds."""
    return max(1, round(check_number("replan_every", seconds or 0, 0, 3600) / scene.dt))


def declared(planner: Any, what: str) -> Any:
    """Return an attribute of a planner, or of the object or the function that it is bound to."""
    homes = planner, getattr(planner, "__self__", None), getattr(planner, "func", None)
    return next(filter(None, (getattr(home, what, None) for home in homes)), None)


def keywords(function: Any) -> dict[str, Any]:
    """Return the defaults of a function's or a constructor's arguments, by name."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return {}
    return {each.name: each.default for each in arguments if each.default is not each.empty}


def space_of(name: object, ends: Any) -> Parameter:
    """Check the name and the range of a parameter."""
    try:
        space = Parameter(*ends)
    except TypeError:
        raise InputError(f"the parameter {name} needs (low, high), got {ends!r:.60}") from None
    if not isinstance(name, str) or not name.isidentifier() or name in _RESERVED:
        raise InputError(f"a parameter cannot be called {name!r}")
    low = check_number(f"the low end of {name}", space.low, 1e-300 if space.log else -1e300, 1e300)
    return Parameter(
        low, check_number(f"the high end of {name}", space.high, low, 1e300), space.log
    )
