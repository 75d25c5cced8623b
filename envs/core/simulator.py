"""A scene with its drivers: start worlds, step them, and run them to their end."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from closecall.envs.core.actions import check_actions
from closecall.envs.core.cases import Cases
from closecall.envs.core.driver import Driver, check_drives
from closecall.envs.core.scene import Scene
from closecall.envs.core.state import DRIVING, State, Status
from closecall.envs.core.world import Worlds
from closecall.envs.errors import InputError, check_choice, check_number
from closecall.envs.jit.arrays import Floats, Ints, Keys, Records, Singles
from closecall.envs.jit.intrinsics import copy
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.jit.rng import children
from closecall.envs.jit.threads import parallel_for

# Called with the worlds that are still running, and with their rows in the batch that set out.
Watcher = Callable[[Ints, State], None]

_NOTHING = np.zeros((0, 0), np.float32)


@dataclass(frozen=True)
class Simulator:
    """`planner` drives vehicle `ego`, and `traffic` all the others. The caller drives the rest.

    `theta` holds values for some of the planner's parameters, in place of its own.
    """

    scene: Scene
    planner: Driver | None = None
    traffic: Driver | None = None
    ego: int = 0
    theta: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for driver in (self.planner, self.traffic):
            if driver is not None:
                check_drives(driver, self.scene)
        names = (driver.name if driver else None for driver in (self.planner, self.traffic))
        object.__setattr__(self, "scene", self.scene.for_drivers(*names))
        space = self.planner.parameters if self.planner else {}
        for name, value in self.theta.items():
            if not space:
                raise InputError(f"the planner declares no parameters, so {name} cannot be set")
            check_number(name, value, *space[check_choice("parameter", name, space)][:2])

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
        cars = self.traffic.start_vehicles(cases.starts) if self.traffic else None
        state = State(
            np.ascontiguousarray(self.scene.reset(cases.starts) if cars is None else cars),
            np.zeros(len(cases), np.int64),
            cases.keys.copy(),
            _memory(self.planner, own, cases.keys, cases.variants),
            _memory(self.traffic, others, cases.keys, cases.variants),
        )
        for name, value in self.theta.items():
            state.planner[name] = value
        return state

    def hand_over(self, state: State, planner: Driver) -> tuple["Simulator", State]:
        """Return a simulator and a copy of `state` in which `planner` has taken the ego's wheel."""
        memory = _memory(planner, self._seats[0], state.keys, np.zeros(len(state), np.int64))
        return replace(self, planner=planner, theta={}), replace(state.copy(), planner=memory)

    def observe(self, state: State) -> Singles:
        """Return the observations that the drivers need: everybody's, or perhaps only the ego's."""
        if self.ego == 0 and self.traffic is not None and not self.traffic.observes:
            return self.scene.observe_ego(state)
        return self.scene.observe(state)

    def act(self, state: State, observations: Singles, actions: Singles) -> None:
        """Let the drivers write their vehicles' rows of `actions`."""
        own, others = self._seats
        if actions.shape != (shape := (*state.vehicles.shape, len(self.scene.actions))):
            raise InputError(f"actions must have shape {shape}, got {actions.shape}")
        if self.planner is not None:
            _act(self.scene, state, self.planner, own, state.planner, observations, actions)
        if self.traffic is not None and len(others):
            _act(self.scene, state, self.traffic, others, state.traffic, observations, actions)

    def step(self, state: State) -> Floats:
        """Advance a tick, in place, and return the rewards. A vehicle with no driver coasts."""
        actions = np.zeros((*state.vehicles.shape, len(self.scene.actions)), np.float32)
        needed = any(driver and driver.observes for driver in (self.planner, self.traffic))
        self.act(state, self.observe(state) if needed else actions[:, :0], actions)
        rewards = self.scene.step(state, actions)
        if self.planner and (faults := self.planner.faults(state.planner[:, 0])) is not None:
            egos = state.vehicles[:, self.ego]
            egos["status"][faults], egos["failed"][faults] = Status.ERROR, True
        return rewards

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
        final, capacity = state.copy(), self.planner.capacity if self.planner else len(state)
        for first in range(0, len(state), max(capacity, 1)):
            rows = np.arange(first, min(first + capacity, len(state)))
            self._finish(final, rows, watch, until, everyone)
        return final

    def _finish(
        self, final: State, rows: Ints, watch: Watcher | None, until: Ints | None, everyone: bool
    ) -> None:
        running = final.take(rows)
        while len(rows):
            if watch is not None:
                watch(rows, running)
            status = running.vehicles["status"]
            going = (status == DRIVING).any(axis=1) if everyone else status[:, self.ego] == DRIVING
            if until is not None:
                going = going & (running.steps < until[rows])
            if not going.all():
                # The last worlds fill the holes, which spares copying all the others.
                over, left = np.flatnonzero(~going), int(going.sum())
                final.put(rows[over], running.take(over))
                holes, last = over[over < left], left + np.flatnonzero(going[left:])
                running.put(holes, running.take(last))
                running, order, rows = running.head(left), rows, rows[:left].copy()
                rows[holes] = order[last]
            if len(rows):
                self.step(running)


def _memory(driver: Driver | None, seats: Ints, keys: Keys, variants: Ints) -> Records:
    if driver is None:
        return np.zeros((len(keys), len(seats)), np.uint8)
    own_keys = children(keys.repeat(len(seats)), np.tile(seats, len(keys)))
    memory = driver.memory(own_keys, variants.repeat(len(seats)) % driver.variants)
    return np.ascontiguousarray(memory).reshape(len(keys), len(seats), *memory.shape[1:])


def _act(
    scene: Scene,
    state: State,
    driver: Driver,
    seats: Ints,
    memory: Records,
    seen: Singles,
    actions: Singles,
) -> None:
    rows, size = len(memory) * len(seats), actions.shape[2]
    fits = len(seen) == len(actions) == len(memory)  # kernels check no bounds
    if not fits or (driver.observes and seen.shape[1] <= seats[-1]):
        raise InputError(f"observations of shape {seen.shape} do not belong to this state")
    if not driver.observes:
        own = _NOTHING
    elif len(seen) == 1:  # `gym.make`, where each call counts
        own = seen[0].take(seats, axis=0)
    else:
        own = np.empty((rows, seen.shape[2]), np.float32)
        parallel_for(_gather, len(seen), 64, np.ascontiguousarray(seen, np.float32), seats, own)
    memory = memory.reshape(rows, *memory.shape[2:])
    if driver.reads_world:
        chosen = driver.act_in_world(Worlds(scene, state.vehicles, state.steps, seats), own, memory)
    else:
        chosen = driver.act(own, memory)
    ready = type(chosen) is np.ndarray and chosen.dtype == np.float32
    if not (ready and chosen.shape == (rows, size) and _seat(chosen, seats, actions)):
        _seat(check_actions(chosen, (rows, size), f"the actions of {driver.name}"), seats, actions)


@kernel
def _gather(first: int, end: int, seen: Singles, seats: Ints, own: Singles) -> None:
    for world in range(first, end):
        for place, seat in enumerate(seats):
            copy(seen[world, seat], own[world * len(seats) + place], own.shape[1])


@inner
def _seat(chosen: Singles, seats: Ints, actions: Singles) -> bool:
    """Write rows of actions to their vehicles, and tell whether all are finite."""
    finite = True
    for world in range(len(actions)):
        for place, seat in enumerate(seats):
            for control in range(actions.shape[2]):
                actions[world, seat, control] = value = chosen[world * len(seats) + place, control]
                finite &= math.isfinite(value)
    return finite
