"""A user's planner in processes of its own, which keep each fault to one world."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from closecall.agents.user.children import CAN_FORK
from closecall.agents.user.faults import Fault
from closecall.agents.user.host import Host, Request
from closecall.envs.core.driver import Driver
from closecall.envs.core.scene import Scene
from closecall.envs.jit.arrays import Ints, Keys, Mask, Records, Singles


class IsolatedPlanner(Driver):
    """Runs the driver that `make` returns in `workers` forked processes.

    A planner that is named by its file is loaded only there, so nothing that it does can harm the
    run. With a `timeout` of 0, and where there is no `fork`, it runs in this process, unwatched.
    """

    def __init__(
        self, scene: Scene, make: Callable[[], Driver], timeout: float, workers: int
    ) -> None:
        self._recipe = scene, make, timeout, workers
        self._size, limit = len(scene.actions), timeout if CAN_FORK else 0.0
        self._hosts = [Host(scene, make, limit, n > 0) for n in range(workers if limit else 1)]
        self._numbers: dict[Fault, int] = {}
        self.known_faults: list[Fault | None] = [None]  # by the numbers in its memory
        self.name, self.variants, self.parameters, self.card, self.capacity = self._ask(_about)

    def __reduce__(self) -> tuple[Any, ...]:
        return IsolatedPlanner, self._recipe

    def _ask(self, question: Callable[[Driver], Any]) -> Any:
        try:
            self._hosts[0].send(question)
            return self._hosts[0].receive()
        except BaseException:
            self.close()
            raise

    def memory(self, keys: Keys, variants: Ints) -> Records:
        own = self._ask(partial(_memory, keys, variants))
        fields = [("own", own.dtype, own.shape[1:]), ("fault", "i8"), ("key", "u8")]
        memory = np.zeros(len(keys), [*((name, "f8") for name in self.parameters), *fields])
        memory["own"], memory["key"] = own, keys
        for name in self.parameters:
            memory[name] = own[name]
        return memory

    def faults(self, memory: Records) -> Mask:
        return np.asarray(memory["fault"] != 0)

    def act(self, observations: Singles, memory: Records) -> Singles:
        actions, own = np.zeros((len(memory), self._size), np.float32), memory["own"]
        for name in self.parameters:
            own[name] = memory[name]
        # A world stays with one host, which holds its planner's state.
        places = np.where(memory["fault"], -1, (memory["key"] % len(self._hosts)).astype(int))
        shares = [(host, np.flatnonzero(places == n)) for n, host in enumerate(self._hosts)]
        shares = [(host, rows) for host, rows in shares if len(rows)]
        try:
            for host, rows in shares:
                host.send(Request(observations[rows], own[rows]))
            for host, rows in shares:
                actions[rows], own[rows], faults = host.receive()
                for place, fault in faults.items():
                    memory["fault"][rows[place]] = self._number(fault)
        except BaseException:  # such as Ctrl-C, which leaves the hosts in mid-task
            self.close()
            raise
        return actions

    def _number(self, fault: Fault) -> int:
        if fault not in self._numbers:
            self._numbers[fault] = len(self.known_faults)
            self.known_faults.append(fault)
        return self._numbers[fault]

    def close(self) -> None:
        """End its processes. They start again if it is used."""
        for host in self._hosts:
            host.close()


def _about(driver: Driver) -> tuple[Any, ...]:
    return driver.name, driver.variants, dict(driver.parameters), dict(driver.card), driver.capacity


def _memory(keys: Keys, variants: Ints, driver: Driver) -> Records:
    return np.asarray(driver.memory(keys, variants))
