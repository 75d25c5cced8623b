"""Planners with state: classes, objects and closures, rewound with no help from their authors."""

import contextlib
import copy
import dataclasses
import dis
import inspect
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial
from types import CellType, CodeType, FunctionType
from typing import Any

import numpy as np

from closecall.agents.user.children import CAN_FORK, Child, reply
from closecall.agents.user.faults import Fault, FaultError, fault_of
from closecall.agents.user.forms import RowDriver, Theta, keywords
from closecall.envs.core.scene import Scene
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Records, Singles


class Stateful(RowDriver):
    """Its memory is all that it has seen, so a rewind shows that to a fresh planner again.

    The planner of each world that moved in the last tick is kept, and goes on without a replay.
    """

    _past = "O"
    capacity = 256

    def __init__(self, scene: Scene, planner: Any, name: str | None) -> None:
        self._live: dict[tuple[object, ...], list[Callable[[Any], Any]]] = {}
        self._forks = False
        try:
            self._original = _copy(planner)  # its owner may go on using it
        except Exception as error:
            if not CAN_FORK:
                raise InputError(f"cannot copy {planner!r:.60}, so pass its class") from error
            self._original, self._forks, self.capacity = planner, True, 32
        super().__init__(scene, planner, name)
        self._start["past"] = np.array([b""], object)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_live": {}}

    def _defaults(self) -> Mapping[str, Any]:
        """Make one planner, which also shows at once if none can be made."""
        made, is_class = self._original, isinstance(self._original, type)
        try:
            made = made if self._forks else _reset(self._make({}))
        except Exception as error:
            raise InputError(f"cannot make {self.name}: {fault_of(error).cause}") from error
        owner = getattr(made, "__self__", made)
        attributes = {n: getattr(owner, n) for n in self.parameters if hasattr(owner, n)}
        built = keywords(self._original) if is_class else {}
        called = keywords(_method(made))
        self._called = [name for name in self.parameters if name in called]
        self._built = [name for name in self.parameters if name in built]
        return attributes | built | called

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

    def _make(self, arguments: Theta) -> Any:
        if not isinstance(self._original, type):
            return self._original if self._forks else _copy(self._original)
        wants_scene = "scene" in inspect.signature(self._original).parameters
        return self._original(**arguments, **({"scene": self.scene} if wants_scene else {}))

    def fresh(self, theta: Theta) -> Callable[[Singles], Any]:
        """Return a planner at the start of an episode, as a function of plain observations."""
        made = self._make({name: theta[name] for name in self._built})
        rest = {k: v for k, v in theta.items() if k not in self._built and k not in self._called}
        owner: Any = getattr(made, "__self__", made)
        for name, value in rest.items():
            (object.__setattr__ if dataclasses.is_dataclass(owner) else setattr)(owner, name, value)
        if rest and hasattr(owner, "__post_init__"):  # it may derive values from its fields
            owner.__post_init__()
        act, called = _method(_reset(made)), {name: theta[name] for name in self._called}
        return lambda seen: act(seen.view(self._named), **called)


def _method(made: Any) -> Any:
    return made.act if callable(getattr(type(made), "act", None)) else made


def _reset(made: Any) -> Any:
    if callable(reset := getattr(getattr(made, "__self__", made), "reset", None)):
        reset()
    return made


def state_cells(function: FunctionType) -> set[str]:
    """Name the variables of a closure that it assigns to, or that are lists, dicts or the like."""
    code, own = function.__code__, set()
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # a cell that is still empty
            mutable = isinstance(cell.cell_contents, list | dict | set | deque)
            own |= {name} if mutable or name in _assigned(code) else set()
    return own


@lru_cache(64)
def _assigned(code: CodeType) -> set[str]:
    return {op.argval for op in dis.get_instructions(code) if op.opname == "STORE_DEREF"}


def _copy(planner: Any) -> Any:
    """Return a deep copy, and for a closure one with its own state."""
    if not isinstance(planner, FunctionType):
        return copy.deepcopy(planner)
    own, names = state_cells(planner), planner.__code__.co_freevars
    cells = tuple(
        CellType(copy.deepcopy(cell.cell_contents)) if name in own else cell
        for name, cell in zip(names, planner.__closure__ or (), strict=True)
    )
    twin = FunctionType(planner.__code__, planner.__globals__, None, planner.__defaults__, cells)
    twin.__kwdefaults__ = planner.__kwdefaults__
    return twin


class _Fork:
    """A copy of a planner that cannot be copied: the process is."""

    def __init__(self, driver: Stateful, theta: Theta) -> None:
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
