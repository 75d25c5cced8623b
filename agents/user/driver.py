"""The simulator's side of a user's planner: its memory, and what it is asked on each tick."""

import itertools
import logging
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from closecall.agents.user.faults import Fault, FaultError
from closecall.agents.user.forms.form import Form, Guard
from closecall.agents.user.holding import Holder, only_actions
from closecall.agents.user.requests import ACTION, NO_PLAN, About, Answers, Past, Request
from closecall.envs.core.driver import Driver
from closecall.envs.core.scene import Scene
from closecall.envs.core.world import Worlds
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Ints, Keys, Records, Singles

HELD = "held output"  # the field of the memory, which no parameter can be called
_FORGOTTEN = Fault(*["its action must be numbers, got None"] * 2)


class UserDriver(Driver):
    """Keeps all that a rewind needs in its memory, so that the planner itself can be anywhere.

    The memory of a planner with state is all that it has seen, and a rewind shows that to a fresh
    instance. The instance of each world that moved in the last tick goes on without that.
    """

    reads_world = True

    def __init__(self, scene: Scene, about: About) -> None:
        self.scene, self.about = scene, about
        self.name, self.variants, self.card = about.name, about.variants, about.card
        self.parameters, self.capacity = about.parameters, about.capacity
        self._holder = Holder(scene)
        self._warned: set[str] = set()
        self._episodes = 0  # that have been given a number
        self._live: dict[int, tuple[int, list[float], Past]] = {}  # by the id of the past

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_live": {}}

    @abstractmethod
    def _answer(self, request: Request, memory: Records, rows: Ints) -> Answers:
        """Put to the planner a request for some rows of the memory."""

    @abstractmethod
    def _note(self, faults: dict[int, Fault], memory: Records, rows: Ints) -> None:
        """Deal with the faults of that request."""

    @abstractmethod
    def close(self) -> None:
        """Close the planner's instances, and end any process of its own."""

    def _fields(self) -> list[tuple[Any, ...]]:
        past = [("past", "O")] if self.about.remembers else []
        held = HELD, self._holder.layout
        return [*((name, "f8") for name in self.parameters), *past, ("key", "u8"), held]

    def memory(self, keys: Keys, variants: Ints) -> Records:
        memory = np.zeros(len(keys), self._fields())
        memory["key"] = keys
        for name, value in self.about.defaults.items():
            memory[name] = value
        if self.about.remembers:
            memory["past"] = None
        return memory

    def act(self, observations: Singles, memory: Records) -> Singles:
        return self._drive(None, observations, memory)

    def act_in_world(self, worlds: Worlds, observations: Singles, memory: Records) -> Singles:
        return self._drive(worlds, observations, memory)

    def _drive(self, worlds: Worlds | None, observations: Singles, memory: Records) -> Singles:
        held, interval = memory[HELD], self.about.interval
        request, rows = self._request(worlds, observations, memory), np.arange(len(memory))
        if interval > 1:
            rows = np.flatnonzero(held["wait"] == 0)
            held["wait"], request = (held["wait"] - 1) % interval, request.take(rows)
        if len(rows):
            answers = self._consult(request, memory, rows)
            if interval == 1 and only_actions(answers):
                held["kind"] = ACTION
                return answers.controls
            self._holder.take(held, rows, answers, worlds)
        return self._holder.controls(held, worlds)

    def _request(self, worlds: Worlds | None, observations: Singles, memory: Records) -> Request:
        request = Request(observations, np.empty((len(memory), len(self.parameters))))
        for column, name in enumerate(self.parameters):
            request.thetas[:, column] = memory[name]
        if worlds is not None and self.about.reads_world:
            request.worlds = worlds.vehicles, worlds.steps, worlds.seats
        elif worlds is not None:
            request.views = _once(worlds.views)
        return request

    def _consult(self, request: Request, memory: Records, rows: Ints) -> Answers:
        if self.about.remembers:
            self._remember(request, memory["past"], rows)
        try:
            answers = self._answer(request, memory, rows)
        except BaseException:
            self._live = {}
            raise
        if len(none := np.flatnonzero(answers.kinds == NO_PLAN)):
            # From a planner of actions, None is a forgotten `return`, and braking would hide it.
            forgot = none[memory[HELD]["kind"][rows[none]] == ACTION]
            answers.faults |= dict.fromkeys(forgot.tolist(), _FORGOTTEN)
        self._note(answers.faults, memory, rows)
        for warning in answers.warnings - self._warned:
            logging.getLogger("closecall").warning("closecall: %s", warning)
            self._warned.add(warning)
        return answers

    def _remember(self, request: Request, pasts: Any, rows: Ints) -> None:
        """Say which instance answers each row, and add this moment to the pasts."""
        if callable(request.views):  # though unread now, they may be read after a rewind
            request.views = request.views()
        waiting, self._live = self._live, {}
        if len(rows) < len(pasts):
            idle = map(id, np.delete(pasts, rows).tolist())
            self._live = {key: waiting.pop(key) for key in idle if key in waiting}
            request.idle = [episode for episode, *_ in self._live.values()]
        request.pasts, request.episodes = pasts[rows].tolist(), (episodes := list[int]())
        moments = _rows(request.observations), _rows(request.views), request.thetas.tolist()
        for row, past, seen, view, theta in zip(rows.tolist(), request.pasts, *moments):  # noqa: B905
            episode, tuned, _ = waiting.pop(id(past), (0, None, None))
            if tuned != theta:
                episode = self._episodes = self._episodes + 1
            pasts[row] = now = Past(past, seen, view)
            self._live[id(now)] = episode, theta, now
            episodes.append(episode)


def _rows(array: Any) -> Any:
    """Return the bytes of each row."""
    if array is None:
        return itertools.repeat(b"")
    whole = np.dtype((np.void, array[:1].nbytes))
    return np.ascontiguousarray(array).view(whole).ravel().tolist()


def _once(make: Callable[[], Records]) -> Callable[[], Records]:
    made: list[Records] = []  # `functools.cache` takes microseconds to set up, on every tick

    def views() -> Records:
        if not made:
            made.append(make())
        return made[0]

    return views


class LocalPlanner(UserDriver):
    """A user's planner in this process. What it raises is raised."""

    def __init__(self, form: Form) -> None:
        super().__init__(form.scene, form.about)
        self.form = form

    def _answer(self, request: Request, memory: Records, rows: Ints) -> Answers:
        try:
            return self.form.answer(request, Guard())
        except FaultError as error:
            raise InputError(f"{self.name}: {error.fault.cause}") from None

    def close(self) -> None:
        self.form.close()

    def _note(self, faults: dict[int, Fault], memory: Records, rows: Ints) -> None:
        for fault in faults.values():
            raise InputError(f"{self.name}: {fault.cause}")
