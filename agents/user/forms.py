"""A user's planner and its parameters as a driver, and the two forms that keep no state."""

import inspect
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from closecall.agents.user.observation import observation_type
from closecall.envs.core.driver import Driver, Parameter
from closecall.envs.core.scene import Scene, describe
from closecall.envs.errors import InputError, check_number
from closecall.envs.jit.arrays import Ints, Keys, Records, Singles

Theta = dict[str, float]

BATCH = 128  # rows in every call of a batched function
_RESERVED = ("past", "own", "fault", "key")  # fields of the memory beside the parameters


class UserDriver(Driver):
    """A user's planner. Its attribute `parameters`, if any, maps names to (low, high)."""

    _past = "u1"  # the type of what it remembers

    def __init__(self, scene: Scene, planner: Any, name: str | None) -> None:
        self.scene, self.name = scene, name or describe(planner)
        self._planner, self._named = planner, observation_type(scene)
        if scene.name not in (scenes := _declared(planner, "scenes") or [scene.name]):
            raise InputError(f"{self.name} drives on {', '.join(scenes)}, not on {scene.name}")
        declared = _declared(planner, "parameters")  # on a torch module, a method
        declared = declared if isinstance(declared, Mapping) else {}
        self.parameters = {name: _space(name, ends) for name, ends in declared.items()}
        self._start = np.zeros(1, [*((name, "f8") for name in declared), ("past", self._past)])
        defaults = self._defaults()
        for key, (low, high, _) in self.parameters.items():
            if key not in defaults:
                raise InputError(f"{self.name} needs a keyword argument {key!r} with a default")
            self._start[key] = check_number(f"the default of {key}", defaults[key], low, high)

    def _defaults(self) -> Mapping[str, Any]:
        return keywords(self._planner)

    def memory(self, keys: Keys, variants: Ints) -> Records:
        return self._start.repeat(len(keys))

    def _thetas(self, memory: Records) -> list[Theta]:
        columns = [memory[name].tolist() for name in self.parameters]
        rows = zip(*columns, strict=True) if columns else [()] * len(memory)
        return [dict(zip(self.parameters, row, strict=True)) for row in rows]


def _declared(planner: Any, what: str) -> Any:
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


def _space(name: object, ends: Any) -> Parameter:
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


class Batched(UserDriver):
    """BLAS picks its order of summation by the batch's size, so every call gets the same size."""

    def act(self, observations: Singles, memory: Records) -> Singles:
        actions = np.empty((len(observations), len(self.scene.actions)), np.float32)
        for first in range(0, len(actions), BATCH):
            rows = np.arange(first, first + BATCH).clip(max=len(actions) - 1)
            theta = {name: memory[name][rows] for name in self.parameters}
            chosen = self._planner(observations[rows].view(self._named), **theta)
            actions[rows] = self.scene.decode(chosen, (BATCH,), f"the actions of {self.name}")
        return actions


class RowDriver(UserDriver):
    """A planner that is called for one world at a time."""

    @abstractmethod
    def calls(
        self, observations: Singles, memory: Records, beat: Callable[[], None]
    ) -> Iterator[Callable[[], Any]]:
        """Yield for each row a function that returns its action, and calls `beat` between tasks."""

    def act(self, observations: Singles, memory: Records) -> Singles:
        actions = np.empty((len(observations), len(self.scene.actions)), np.float32)
        for row, call in enumerate(self.calls(observations, memory, lambda: None)):
            actions[row] = self.scene.decode(call(), (), f"the action of {self.name}")
        return actions


class Function(RowDriver):
    def calls(
        self, observations: Singles, memory: Records, beat: Callable[[], None]
    ) -> Iterator[Callable[[], Any]]:
        for seen, theta in zip(observations, self._thetas(memory), strict=True):
            yield partial(self._planner, seen.view(self._named), **theta)
