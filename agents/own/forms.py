"""Functions, batched functions and objects with state, as drivers."""

import copy
import inspect
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np

from closecall.agents.own.children import CAN_FORK, Child, reply
from closecall.agents.own.faults import Fault, FaultError, fault_of
from closecall.agents.own.observation import observation_type
from closecall.envs.arrays import Ints, Keys, Records, Singles
from closecall.envs.driver import Driver, Parameter
from closecall.envs.errors import InputError, check_number
from closecall.envs.scene import Scene, describe

F = TypeVar("F", bound=Callable[..., Any])
Theta = dict[str, float]

BATCH = 128  # rows in every call of a batched function
_RESERVED = ("past", "own", "fault", "key")  # fields of the memory beside the parameters


def batched(function: F) -> F:
    """Mark a planner that takes a batch of observations, a row each, and returns an action a row.

    It must keep no state, and no row may affect another.
    """
    function.batched = True  # type: ignore[attr-defined]
    return function


def adapt(scene: Scene, planner: Any, name: str | None = None) -> Driver:
    """Return the driver for whichever form a planner has."""
    home = planner if isinstance(planner, type) else type(planner)
    if not any("__call__" in vars(kind) or "act" in vars(kind) for kind in home.__mro__):
        raise InputError(
            "a planner must be a function, a class or object with __call__ or act, a Driver or an "
            f"SB3 model, got {planner!r:.60}"
        )
    if getattr(planner, "batched", False) is True and not isinstance(planner, type):
        return _Batched(scene, planner, name)
    stateless = inspect.isfunction(planner) or inspect.isbuiltin(planner)
    return _Function(scene, planner, name) if stateless else _Stateful(scene, planner, name)


class OwnDriver(Driver):
    """A user's planner. Its attribute `parameters`, if any, maps names to (low, high)."""

    def __init__(self, scene: Scene, planner: Any, name: str | None) -> None:
        self.scene, self.name = scene, name or describe(planner)
        self._planner, self._named = planner, observation_type(scene)
        if scene.name not in (scenes := getattr(planner, "scenes", None) or [scene.name]):
            raise InputError(f"{self.name} drives on {', '.join(scenes)}, not on {scene.name}")
        try:
            self._arguments: Mapping[str, Any] = inspect.signature(planner).parameters
        except (TypeError, ValueError):
            self._arguments = {}
        declared = getattr(planner, "parameters", None)  # on a torch module, a method
        declared = declared if isinstance(declared, Mapping) else {}
        self.parameters = {name: _space(name, ends) for name, ends in declared.items()}
        self._start = np.zeros(1, [*((name, "f8") for name in declared), ("past", self._past)])
        for key, (low, high, _) in self.parameters.items():
            self._start[key] = check_number(f"the default of {key}", self._default(key), low, high)

    _past = "u1"  # the type of what it remembers

    def _default(self, name: str) -> Any:
        argument = self._arguments.get(name)
        if argument is None or argument.default is argument.empty:
            raise InputError(f"{self.name} needs a keyword argument {name!r} with a default")
        return argument.default

    def memory(self, keys: Keys, variants: Ints) -> Records:
        return self._start.repeat(len(keys))

    def _thetas(self, memory: Records) -> list[Theta]:
        columns = [memory[name].tolist() for name in self.parameters]
        rows = zip(*columns, strict=True) if columns else [()] * len(memory)
        return [dict(zip(self.parameters, row, strict=True)) for row in rows]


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


class _Batched(OwnDriver):
    """BLAS picks its order of summation by the batch's size, so every call gets the same size."""

    def act(self, observations: Singles, memory: Records) -> Singles:
        actions = np.empty((len(observations), len(self.scene.actions)), np.float32)
        for first in range(0, len(actions), BATCH):
            rows = np.arange(first, first + BATCH).clip(max=len(actions) - 1)
            theta = {name: memory[name][rows] for name in self.parameters}
            chosen = self._planner(observations[rows].view(self._named), **theta)
            actions[rows] = self.scene.decode(chosen, (BATCH,), f"the actions of {self.name}")
        return actions


class RowDriver(OwnDriver):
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


class _Function(RowDriver):
    def calls(
        self, observations: Singles, memory: Records, beat: Callable[[], None]
    ) -> Iterator[Callable[[], Any]]:
        for seen, theta in zip(observations, self._thetas(memory), strict=True):
            yield partial(self._planner, seen.view(self._named), **theta)


class _Stateful(RowDriver):
    """Its memory is all that it has seen, so a rewind shows that to a fresh planner again.

    The planner of each world that moved in the last tick is kept, and goes on without a replay.
    """

    _past = "O"
    capacity = 256

    def __init__(self, scene: Scene, planner: Any, name: str | None) -> None:
        super().__init__(scene, planner, name)
        self._start["past"] = np.array([b""], object)
        self._live: dict[tuple[object, ...], list[Callable[[Any], Any]]] = {}
        self._forks = False
        if not isinstance(planner, type):
            try:
                self._planner = copy.deepcopy(planner)  # its owner may go on using it
            except Exception as error:
                if not CAN_FORK:
                    raise InputError(f"cannot copy {self.name}, so pass its class") from error
                self._forks, self.capacity = True, 32

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_live": {}}

    def _default(self, name: str) -> Any:
        taken = isinstance(self._planner, type) and name in self._arguments
        if not taken and hasattr(self._planner, name):
            return getattr(self._planner, name)
        return super()._default(name)

    def calls(
        self, observations: Singles, memory: Records, beat: Callable[[], None]
    ) -> Iterator[Callable[[], Any]]:
        waiting, self._live, pasts = self._live, {}, memory["past"]

        def call(row: int, theta: Theta) -> Any:
            seen, past = observations[row], pasts[row]
            if ready := waiting.get((past, *theta.values())):
                planner = ready.pop()
            else:
                planner = _Fork(self, theta) if self._forks else self.fresh(theta)
                for earlier in np.frombuffer(past, np.float32).reshape(-1, len(seen)).copy():
                    beat()
                    planner(earlier)
                beat()
            pasts[row] = past = past + seen.tobytes()
            action = planner(seen)
            self._live.setdefault((past, *theta.values()), []).append(planner)
            return action

        for row, theta in enumerate(self._thetas(memory)):
            yield partial(call, row, theta)

    def fresh(self, theta: Theta) -> Callable[[Singles], Any]:
        """Return a planner at the start of an episode, as a function of plain observations."""
        taken: dict[str, Any] = {}
        if isinstance(self._planner, type):
            given = {"scene": self.scene, **theta}
            taken = {name: given[name] for name in given if name in self._arguments}
            made = self._planner(**taken)
        else:
            made = self._planner if self._forks else copy.deepcopy(self._planner)
        for name in theta.keys() - taken.keys():
            setattr(made, name, theta[name])
        if callable(reset := getattr(getattr(made, "__self__", made), "reset", None)):
            reset()
        act, named = getattr(made, "act", made), self._named
        return lambda seen: act(seen.view(named))


class _Fork:
    """A copy of a planner that cannot be copied: the process is."""

    def __init__(self, driver: _Stateful, theta: Theta) -> None:
        def serve(pipe: Any) -> None:
            planner = None
            while True:
                seen = np.frombuffer(pipe.recv_bytes(), np.float32).copy()
                try:
                    planner = planner or driver.fresh(theta)
                    reply(pipe, planner(seen))
                except BaseException as error:
                    reply(pipe, fault_of(error))

        self._child = Child(serve)

    def __call__(self, seen: Singles) -> Any:
        try:
            self._child.pipe.send_bytes(seen.tobytes())
            answer = self._child.pipe.recv()
        except (EOFError, OSError):
            answer = Fault("the planner's process died")
        if isinstance(answer, Fault):
            raise FaultError(answer)
        return answer
