"""The simulator's side of a user's planner: its memory, and what it is asked on each tick."""

import itertools
import logging
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from closecall.agents.user.forms.form import Form, Guard
from closecall.agents.user.requests import About, Answers, Past, Request
from closecall.envs.core.driver import Driver
from closecall.envs.core.scene import Scene
from closecall.envs.core.world import Worlds
from closecall.envs.jit.arrays import Ints, Keys, Records, Singles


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
        self._warned: set[str] = set()
        self._episodes = 0  # that have been given a number
        self._live: dict[int, tuple[int, list[float], Past]] = {}  # by the id of the past

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_live": {}}

    @abstractmethod
    def _answer(self, request: Request, memory: Records) -> Answers:
        """Put a request to the planner."""

    def _fields(self) -> list[tuple[Any, ...]]:
        past = [("past", "O")] if self.about.remembers else []
        return [*((name, "f8") for name in self.parameters), *past, ("key", "u8")]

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
        request = Request(observations, np.empty((len(memory), len(self.parameters))))
        for column, name in enumerate(self.parameters):
            request.thetas[:, column] = memory[name]
        if worlds is not None and self.about.reads_world:
            request.worlds = worlds.vehicles, worlds.steps, worlds.seats
        elif worlds is not None:  # with state, it may come to read them after a rewind
            request.views = worlds.views() if self.about.remembers else _once(worlds.views)
        if self.about.remembers:
            self._remember(request, memory["past"])
        try:
            answers = self._answer(request, memory)
        except BaseException:
            self._live = {}
            raise
        for warning in answers.warnings - self._warned:
            logging.getLogger("closecall").warning("closecall: %s", warning)
            self._warned.add(warning)
        return answers.controls

    def _remember(self, request: Request, pasts: Any) -> None:
        """Say which instance answers each row, and add this moment to the pasts."""
        waiting, self._live = self._live, {}
        request.pasts, request.episodes = pasts.tolist(), (episodes := list[int]())
        moments = _rows(request.observations), _rows(request.views), request.thetas.tolist()
        for row, (past, seen, view, theta) in enumerate(zip(request.pasts, *moments, strict=False)):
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

    def _answer(self, request: Request, memory: Records) -> Answers:
        return self.form.answer(request, Guard())
