"""A scene with its drivers: start worlds, step them, and run them to their end."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from closecall.envs.arrays import Floats, Ints, Keys, Records, Singles
from closecall.envs.cases import Cases
from closecall.envs.driver import Driver, check_actions, check_drives
from closecall.envs.errors import InputError
from closecall.envs.randomness import children
from closecall.envs.scene import Scene
from closecall.envs.state import State, Status

# Called with the worlds that are still running, and with their rows in the batch that set out.
Watcher = Callable[[Ints, State], None]


@dataclass(frozen=True)
class Simulator:
    """`planner` drives vehicle `ego`, and `traffic` all the others. The caller drives the rest."""

    scene: Scene
    planner: Driver | None = None
    traffic: Driver | None = None
    ego: int = 0

    def __post_init__(self) -> None:
        for driver in (self.planner, self.traffic):
            if driver is not None:
                check_drives(driver, self.scene)

    @property
    def variants(self) -> int:
        """The number of behaviours from which a case picks its traffic."""
        return self.traffic.variants if self.traffic else 1

    @cached_property
    def _seats(self) -> tuple[Ints, Ints]:
        """The planner's vehicles and the traffic's."""
        return np.array([self.ego]), np.delete(np.arange(self.scene.vehicles), self.ego)

    def start(self, cases: Cases) -> State:
        """Return the worlds of these cases before their first tick."""
        if cases.starts.shape != (len(cases), self.scene.start_size):
            raise InputError(
                f"starts must have shape {(len(cases), self.scene.start_size)}, "
                f"got {cases.starts.shape}"
            )
        own, others = self._seats
        return State(
            self.scene.reset(cases.starts),
            np.zeros(len(cases), np.int64),
            cases.keys.copy(),
            _memory(self.planner, own, cases.keys, cases.variants),
            _memory(self.traffic, others, cases.keys, cases.variants),
        )

    def hand_over(self, state: State, planner: Driver) -> tuple["Simulator", State]:
        """Return a simulator and a copy of `state` in which `planner` has taken the ego's wheel."""
        memory = _memory(planner, self._seats[0], state.keys, np.zeros(len(state), np.int64))
        return replace(self, planner=planner), replace(state.copy(), planner=memory)

    def act(self, state: State, observations: Singles, actions: Singles) -> None:
        """Let the drivers write their vehicles' rows of `actions`."""
        own, others = self._seats
        if self.planner is not None:
            _act(self.planner, own, state.planner, observations, actions)
        if self.traffic is not None and len(others):
            _act(self.traffic, others, state.traffic, observations, actions)

    def step(self, state: State) -> Floats:
        """Advance a tick, in place, and return the rewards. A vehicle with no driver coasts."""
        actions = np.zeros((*state.vehicles.shape, len(self.scene.actions)), np.float32)
        self.act(state, self.scene.observe(state), actions)
        return self.scene.step(state, actions)

    def run(
        self,
        state: State,
        watch: Watcher | None = None,
        *,
        until: Ints | None = None,
        everyone: bool = False,
    ) -> State:
        """Return each world as it is when the ego's episode ends. `state` is left as it was.

        Args:
            state: Where to set out from.
            watch: Sees each world at the outset and after each of its ticks.
            until: For each world, a step at which to stop sooner.
            everyone: Go on until every vehicle's episode has ended.
        """
        final, running, rows = state.copy(), state.copy(), np.arange(len(state))
        while len(rows):
            if watch is not None:
                watch(rows, running)
            driving = running.vehicles["status"] == Status.DRIVING
            going = driving.any(axis=1) if everyone else driving[:, self.ego]
            if until is not None:
                going = going & (running.steps < until[rows])
            if not going.all():
                final.put(rows[~going], running.take(np.flatnonzero(~going)))
                running, rows = running.take(np.flatnonzero(going)), rows[going]
            if len(rows):
                self.step(running)
        return final


def _memory(driver: Driver | None, seats: Ints, keys: Keys, variants: Ints) -> Records:
    if driver is None:
        return np.zeros((len(keys), len(seats)), np.uint8)
    own_keys = children(keys.repeat(len(seats)), np.tile(seats, len(keys)))
    memory = driver.memory(own_keys, variants.repeat(len(seats)) % driver.variants)
    return np.ascontiguousarray(memory).reshape(len(keys), len(seats), *memory.shape[1:])


def _act(driver: Driver, seats: Ints, memory: Records, seen: Singles, actions: Singles) -> None:
    rows, size = len(memory) * len(seats), actions.shape[2]
    chosen = driver.act(
        seen.take(seats, axis=1).reshape(rows, -1), memory.reshape(rows, *memory.shape[2:])
    )
    chosen = check_actions(chosen, (rows, size), f"the actions of {driver.name}")
    actions[:, seats] = chosen.reshape(len(memory), -1, size)
