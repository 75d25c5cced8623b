"""The driver that shares a planner's rows among its processes, and notes their faults."""

from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from closecall.agents.user.driver import LocalPlanner, UserDriver
from closecall.agents.user.faults import Fault
from closecall.agents.user.forms.form import Form
from closecall.agents.user.forms.stateless import DriverForm
from closecall.agents.user.isolation.host import Host, Recipe
from closecall.agents.user.isolation.packing import pack
from closecall.agents.user.requests import Answers, Request
from closecall.envs.core.driver import Driver
from closecall.envs.core.scene import Scene
from closecall.envs.jit.arrays import Ints, Keys, Mask, Records


class IsolatedPlanner(UserDriver):
    """Runs the driver that `make` returns in `workers` processes.

    Those are clean ones if `make` can be pickled, and else forks of this one. A planner that is
    `named` by a text is loaded only there, so nothing that it does can harm the run. With a
    `timeout` of 0 it runs in this process, unwatched.
    """

    def __init__(
        self, scene: Scene, make: Callable[[], Driver], timeout: float, workers: int, named: bool
    ) -> None:
        self._arguments = scene, make, timeout, workers, named
        recipe = Recipe(form := partial(_form, scene, make, named))
        if timeout:
            recipe.packed = pack(form, by_value=not named)
            homes = {
                getattr(make, "func", make).__module__,
                *(kind.__module__ for kind in type(scene).__mro__),
            }
            recipe.modules = sorted(home for home in homes if home.startswith("closecall."))
        self.echo = recipe.echo
        self._hosts = [Host(recipe, timeout, n > 0) for n in range(workers if timeout else 1)]
        self._numbers: dict[Fault, int] = {}
        self.known_faults: list[Fault | None] = [None]  # by the numbers in its memory
        super().__init__(scene, self._ask(attrgetter("about")))

    def __reduce__(self) -> tuple[Any, ...]:
        return IsolatedPlanner, self._arguments

    def _ask(self, question: Callable[[Any], Any]) -> Any:
        try:
            self._hosts[0].send(question)
            return self._hosts[0].receive()
        except BaseException:
            self.close()
            raise

    def _fields(self) -> list[tuple[Any, ...]]:
        return [*super()._fields(), ("fault", "i8")]

    def memory(self, keys: Keys, variants: Ints) -> Records:
        if not self.about.is_driver:
            return super().memory(keys, variants)
        own = self._ask(partial(_memory, keys, variants))
        memory = np.zeros(len(keys), [*self._fields(), ("own", own.dtype, own.shape[1:])])
        memory["own"], memory["key"] = own, keys
        for name in self.parameters:
            memory[name] = own[name]
        return memory

    def faults(self, memory: Records) -> Mask:
        return np.asarray(memory["fault"] != 0)

    def faults_in(self, memory: Records) -> list[Fault | None]:
        """Return what went wrong in each row, if anything did."""
        return [self.known_faults[number] for number in memory["fault"].tolist()]

    def _answer(self, request: Request, memory: Records, rows: Ints) -> Answers:
        if self.about.is_driver:  # which is asked for every row
            request.memory = memory["own"]
            for name in self.parameters:
                request.memory[name] = memory[name]
        try:
            if len(self._hosts) == 1 and not np.count_nonzero(memory["fault"]):
                self._hosts[0].send(request)
                answers: Answers = self._hosts[0].receive()
                if self.about.is_driver:
                    memory["own"] = answers.memory
                return answers
            return self._share(request, memory["key"][rows], memory["fault"][rows])
        except BaseException:  # such as Ctrl-C, which leaves the hosts in mid-task
            self.close()
            raise

    def _share(self, request: Request, keys: Keys, faults: Ints) -> Answers:
        """A world stays with one host, which holds its planner's state, until it has a fault."""
        places = np.where(faults, -1, (keys % len(self._hosts)).astype(int))
        shares = [(host, np.flatnonzero(places == n)) for n, host in enumerate(self._hosts)]
        shares = [(host, rows) for host, rows in shares if len(rows)]
        for host, rows in shares:
            host.send(request.take(rows))
        answers = Answers.blank(request, len(self.scene.actions))
        for host, rows in shares:
            answers.put(rows, host.receive())
        return answers

    def _note(self, faults: dict[int, Fault], memory: Records, rows: Ints) -> None:
        for place, fault in faults.items():
            memory["fault"][rows[place]] = self._number(fault)

    def _number(self, fault: Fault) -> int:
        if fault not in self._numbers:
            self._numbers[fault] = len(self.known_faults)
            self.known_faults.append(fault)
        return self._numbers[fault]

    def close(self) -> None:
        for host in self._hosts:
            host.close()


def _form(scene: Scene, make: Callable[[], Driver], named: bool) -> Form:
    if isinstance(driver := make(), LocalPlanner):
        return driver.form
    form = DriverForm(scene, driver)
    form.owned = driver if named else None
    return form


def _memory(keys: Keys, variants: Ints, form: DriverForm) -> Records:
    return np.asarray(form.driver.memory(keys, variants))
