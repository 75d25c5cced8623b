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
from typing import Any, NamedTuple

from closecall.agents.user.faults import Fault, FaultError, fault_of
from closecall.agents.user.forms.form import (
    ALL_ROWS,
    Guard,
    PythonForm,
    RowForm,
    close_planner,
    declared,
    interval_of,
    keywords,
)
from closecall.agents.user.observation import Sight
from closecall.agents.user.processes import children
from closecall.agents.user.requests import Request, Theta
from closecall.envs.core.scene import Scene
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Singles

MOST_INSTANCES, MOST_FORKS = 256, 32  # that live at once


class Instance(NamedTuple):
    """A planner in one episode."""

    call: Callable[[Singles, Sight, int], Any]  # with an observation, and where its view is
    close: Callable[[], Any]


class Stateful(PythonForm, RowForm):
    """An instance for each episode. One that is new in mid-episode is first shown the past.

    Instances are copies of `planner`, or if there is a `maker`, a class or a factory, its products.
    """

    def __init__(self, scene: Scene, planner: Any, name: str | None, maker: Any = None) -> None:
        self._live: dict[int, Instance] = {}
        self._maker, self._original, self._forks = maker, planner, False
        if maker is None:
            try:
                self._original = _copy(planner)  # its owner may go on using it
            except Exception as error:
                if not children.CAN_FORK:
                    raise InputError(f"cannot copy {planner!r:.60}, so pass its class") from error
                self._forks = True
        super().__init__(scene, planner, name)
        capacity = MOST_FORKS if self._forks else MOST_INSTANCES
        interval = interval_of(self._replan_every, scene)
        self.about = dataclasses.replace(
            self.about, remembers=True, capacity=capacity, interval=interval
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_live": {}}

    def _defaults(self) -> Mapping[str, Any]:
        """Make one planner, which also shows at once if none can be made."""
        try:
            made = self._original if self._forks else _reset(self._make({}))
        except Exception as error:
            raise InputError(f"cannot make {self.name}: {fault_of(error).cause}") from error
        owner = getattr(made, "__self__", made)
        attributes = {n: getattr(owner, n) for n in self.parameters if hasattr(owner, n)}
        built, called = keywords(self._maker) if self._maker else {}, keywords(_method(made))
        self._called = [name for name in self.parameters if name in called]
        self._built = [name for name in self.parameters if name in built]
        self._replan_every = declared(made, "replan_every")  # a constructor may have set it
        close_planner(None if self._forks else made)
        return attributes | built | called

    def close(self) -> None:
        while self._live:
            self._live.popitem()[1].close()
        super().close()

    def _calls(self, request: Request, sight: Sight, guard: Guard) -> Iterator[Callable[[], Any]]:
        for episode in sorted(set(self._live).difference(request.episodes, request.idle)):
            guard.run(ALL_ROWS, self._live.pop(episode).close)

        def call(row: int, episode: int, theta: Theta) -> Any:
            if (planner := self._live.get(episode)) is None:
                planner = _forked(self, theta) if self._forks else self.fresh(theta)
                self._live[episode] = planner
                for seen, earlier in request.moments_before(row):
                    guard.beat()
                    planner.call(seen, Sight(earlier), 0)
                guard.beat()
            return planner.call(request.observations[row], sight, row)

        for row, theta in enumerate(self._thetas(request)):
            yield partial(call, row, request.episodes[row], theta)

    def _make(self, arguments: Theta) -> Any:
        if self._maker is not None:
            return build(self._maker, self.scene, **arguments)
        return self._original if self._forks else _copy(self._original)

    def fresh(self, theta: Theta) -> Instance:
        """Return a planner at the start of an episode."""
        made = self._make({name: theta[name] for name in self._built})
        rest = {k: v for k, v in theta.items() if k not in self._built and k not in self._called}
        owner: Any = getattr(made, "__self__", made)
        for name, value in rest.items():
            (object.__setattr__ if dataclasses.is_dataclass(owner) else setattr)(owner, name, value)
        if rest and hasattr(owner, "__post_init__"):  # it may derive values from its fields
            owner.__post_init__()
        act, called = _method(_reset(made)), {name: theta[name] for name in self._called}

        def instance(observation: Singles, sight: Sight, row: int) -> Any:
            seen = observation.view(self._named)
            seen._source = sight, row
            return act(seen, **called)

        return Instance(instance, partial(close_planner, made))


def build(maker: Any, scene: Scene, /, **arguments: Any) -> Any:
    """Call a class or a factory, with the scene if it takes an argument of that name."""
    wants_scene = "scene" in inspect.signature(maker).parameters
    return maker(**arguments, **({"scene": scene} if wants_scene else {}))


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


def _forked(form: Stateful, theta: Theta) -> Instance:
    """Return a copy of a planner that cannot be copied: the process is."""

    def serve(pipe: Any) -> None:
        planner = None
        while True:
            seen, view = pipe.recv()
            try:
                planner = planner or form.fresh(theta)
                children.reply(pipe, planner.call(seen, Sight(view), 0))
            except BaseException as error:
                children.reply(pipe, fault_of(error))

    def call(seen: Singles, sight: Sight, row: int) -> Any:
        views = sight.read()
        try:
            child.pipe.send((seen, None if views is None else views[row : row + 1]))
            answer = child.pipe.recv()
        except (EOFError, OSError):
            answer = Fault("the planner's process died")
        if isinstance(answer, Fault):
            raise FaultError(answer)
        return answer

    child = children.fork_child(serve)
    return Instance(call, child.close)  # what it holds is shared with the original, and stays open
