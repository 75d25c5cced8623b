"""A batch of worlds that runs episode after episode: what all the adapters share."""

import hashlib
import secrets
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import flatdim

from closecall.envs.adapters.infos import Info, Infos, is_numeric
from closecall.envs.adapters.reset_buffer import ResetBuffer
from closecall.envs.core.cases import Cases
from closecall.envs.core.driver import Driver
from closecall.envs.core.interface import Seats, take_rows
from closecall.envs.core.scene import Scene
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import DRIVING, STATUS_NAMES, TIMEOUT, State
from closecall.envs.errors import InputError, check_choice, check_integer, check_seed
from closecall.envs.jit.arrays import Floats, Image, Ints, Keys, Records, Singles
from closecall.envs.jit.rng import children
from closecall.envs.rendering import Display

RESET_OPTIONS = ("start", "variant")
# The options that only say when an episode ends, on which no driver's making depends
LIVE_OPTIONS = ("max_steps", "fail_on", "fail_if", "end_if", "crash_ends_all", "failure_penalty")
MAX_WORLDS = 1_000_000
MAX_VEHICLES, MAX_ENTRIES = 4_000_000, 400_000_000  # in all the worlds, and in their observations
_ALL = slice(None)
_CODES = {name: code for code, name in enumerate(STATUS_NAMES)}


@dataclass(frozen=True)
class Snapshot:
    """All that decides an environment's future, later episodes included."""

    state: State
    seeds: Keys
    episodes: Ints
    setting: tuple[Any, ...]  # the scene's name and numbers, the traffic's name, and the map's hash
    interface: Records | None = None  # the memory of the scene's, if it has one


class Episodes:
    """Worlds whose episode k under seed s is always the same case, whatever the batch.

    If the scene's `info` is numeric, `infos` keeps that of the first `info_seats` vehicles.
    `observations` holds the vectors, and `seen` gives the caller's in the form of their space.
    """

    def __init__(
        self,
        scene: Scene,
        traffic: Driver | None,
        worlds: int,
        render_mode: str | None,
        ego: int = 0,
        info_seats: int = 0,
    ) -> None:
        self.simulator = Simulator(scene, traffic=traffic, ego=ego)
        self.display = Display(scene, render_mode)
        self.worlds = check_integer("the number of worlds", worlds, 1, MAX_WORLDS)
        most = min(MAX_VEHICLES, MAX_ENTRIES // len(scene.features)) // scene.vehicles
        check_integer(f"with {scene.vehicles} vehicles, the number of worlds", worlds, 1, most)
        self._seeds = np.uint64(secrets.randbits(63)) + np.arange(worlds, dtype=np.uint64)
        self._episodes = np.zeros(worlds, np.int64)
        self._state: State | None = None
        self.observations: Singles = np.empty(0, np.float32)
        self._actions = np.zeros((worlds, scene.vehicles, len(scene.actions)), np.float32)
        self._reset_buffer = ResetBuffer(worlds, scene.vehicles)
        self.infos = Infos(scene, worlds, info_seats) if info_seats and is_numeric(scene) else None
        everyone = traffic is None and not scene.ego_only
        self._driven = slice(0, scene.vehicles) if everyone else slice(ego, ego + 1)
        self._seats = np.arange(scene.vehicles)[self._driven]  # those that the caller drives
        self._interface, self._memory = scene.interface, None
        if self._interface is not None:
            most = MAX_ENTRIES // (flatdim(scene.observation_space()) * len(self._seats))
            check_integer("with this observation, the number of worlds", worlds, 1, most)
            self._memory = self._interface.memory(worlds * len(self._seats)).reshape(worlds, -1)

    @property
    def state(self) -> State:
        """The live state."""
        if self._state is None:
            raise InputError("call reset() first")
        return self._state

    def reset(
        self,
        seed: int | Sequence[int | None] | None = None,
        options: Mapping[str, Any] | None = None,
        rows: Ints | None = None,
    ) -> None:
        """Begin an episode in `rows`, or everywhere. One seed s gives world i the seed s + i."""
        if rows is not None and self._state is None:
            raise InputError("reset all the worlds before resetting some of them")
        chosen = np.arange(self.worlds) if rows is None else rows
        seeds, episodes = self._seeds[chosen], self._episodes[chosen]
        if isinstance(seed, Sequence) and not isinstance(seed, str):
            if len(seed) != self.worlds:
                raise InputError(f"got {len(seed)} seeds for {self.worlds} worlds")
            for place, row in enumerate(chosen):
                if seed[row] is not None:
                    seeds[place], episodes[place] = check_seed(seed[row]), 0
        elif seed is not None:
            seeds, episodes[:] = np.uint64(check_seed(seed)) + chosen.astype(np.uint64), 0

        fresh = self.simulator.start(self._cases(children(seeds, episodes), options))
        self._seeds[chosen], self._episodes[chosen] = seeds, episodes + 1
        self._reset_buffer.forget(chosen)
        seen = self.simulator.observe(fresh)
        if rows is None:
            self._state, self.observations = fresh, seen
        else:
            self.state.put(rows, fresh)
            self.observations[rows] = seen
        self._begin_infos()

    def renew(self, rows: Ints) -> None:
        """Do `reset(rows=rows)`, and faster."""
        self._renew(rows)
        self._begin_infos(rows)

    def _renew(self, rows: Ints) -> None:
        self._reset_buffer.begin(
            rows, self._episodes, self._starts, (self.state, self.observations)
        )
        self._episodes[rows] += 1

    def _begin_infos(self, rows: Ints | None = None) -> None:
        if self.infos is not None:
            self.infos.update(self.simulator.scene, self.state, rows=rows)

    def _starts(self, worlds: Ints, episodes: Ints) -> tuple[State, Singles]:
        fresh = self.simulator.start(self._cases(children(self._seeds[worlds], episodes), None))
        return fresh, self.simulator.observe(fresh)

    def _cases(self, keys: Keys, options: Mapping[str, Any] | None) -> Cases:
        scene, variants = self.simulator.scene, self.simulator.variants
        cases = Cases.draw(scene, variants, keys)
        if options is not None and not isinstance(options, Mapping):
            raise InputError(f"reset options must be a dict, got {options!r}")
        for name, value in (options or {}).items():
            if check_choice("reset option", name, RESET_OPTIONS) == "variant":
                cases.variants[:] = check_integer("variant", value, 0, variants - 1)
            else:
                cases.starts[:] = _check_start(value, scene.start_size)
        return cases

    def step(self, actions: Singles, over: Ints | None = None) -> Floats:
        """Step with the ego's actions, (worlds, action), or with every vehicle's.

        The worlds `over`, in which the ego had finished, are renewed instead.
        """
        simulator, state = self.simulator, self.state
        if self._interface is not None:
            actions = self._controls(actions)
        if actions.ndim == 2:
            own, actions = actions, self._actions
            actions[:, simulator.ego] = own
            simulator.act(state, self.observations, actions)
        rewards = simulator.scene.step(state, np.ascontiguousarray(actions))
        self.observations = simulator.observe(state)
        if over is not None and len(over):
            self._renew(over)
        if self.infos is not None:
            self.infos.update(simulator.scene, state, rewards)
        return rewards

    def _for_interface(self, rows: Ints | slice) -> tuple[Seats, Singles, Records]:
        """Return some worlds, and the vectors and the memory of the caller's seats there."""
        assert self._memory is not None
        state, vectors = self.state, self.observations[rows, self._driven]
        worlds = Seats(state.vehicles[rows], state.steps[rows], self._seats)
        return worlds, vectors.reshape(-1, vectors.shape[2]), self._memory[rows].ravel()

    def _controls(self, commands: Singles) -> Singles:
        assert self._interface is not None
        worlds, vectors, memory = self._for_interface(_ALL)
        controls = commands.copy()
        own = controls if commands.ndim == 2 else controls[:, self._driven]
        rows = own.reshape(len(memory), -1)
        own[:] = self._interface.controls(worlds, vectors, rows, memory).reshape(own.shape)
        return controls

    def seen(self, rows: Ints | slice = _ALL) -> Any:
        """Return a new batch of the observations of the caller's seats, world by world."""
        if self._interface is not None:
            return self._interface.observe(*self._for_interface(rows))
        vectors = self.observations[rows, self._driven].copy()
        return vectors.reshape(-1, vectors.shape[2])

    def seen_by_ego(self) -> Any:
        """Return the first of `seen`, and with no interface, quickly."""
        if self._interface is None:
            return self.observations[0, 0].copy()
        return take_rows(self.seen(), 0)

    def info(self, world: int, vehicle: int) -> Info:
        """Return the `info` of one vehicle."""
        if self.infos is not None:
            return self.infos.of(world, vehicle)
        cars = self.state.vehicles
        status, failed = cars["status"].item(world, vehicle), cars["failed"].item(world, vehicle)
        return {"status": STATUS_NAMES[status], "failed": failed}

    def change_rule(self, name: str, value: Any) -> None:
        """Change one of the `LIVE_OPTIONS`, from the next step on."""
        scene = replace(self.simulator.scene, **{name: value})
        self.simulator = replace(self.simulator, scene=scene)
        self._reset_buffer.forget()

    def _setting(self) -> tuple[Any, ...]:
        scene, traffic = self.simulator.scene, self.simulator.traffic
        numbers = [v for v in scene.option_values().values() if isinstance(v, int | float)]
        return scene.name, *numbers, traffic and traffic.name, *self._file_digests

    @cached_property
    def _file_digests(self) -> list[str]:
        """What tells one map from another: a vehicle's lane numbers hold only on its own."""
        scene = self.simulator.scene
        files = (
            {} if scene.as_published else scene.files()
        )  # the first release's snapshots had none
        return [hashlib.sha256(content).hexdigest() for content in files.values()]

    def snapshot(self) -> Snapshot:
        parts = self.state.copy(), self._seeds.copy(), self._episodes.copy()
        return Snapshot(*parts, self._setting(), copy(self._memory))

    def restore(self, snapshot: Snapshot) -> None:
        blank = self._state or self.simulator.start(self._cases(self._seeds, None))
        if (
            not isinstance(snapshot, Snapshot)
            or not blank.fits(snapshot.state)
            or snapshot.setting != self._setting()
            or _layout(snapshot.interface) != _layout(self._memory)
        ):
            raise InputError(
                "restore() needs a snapshot of an environment with the same scene, traffic, "
                "kind of action and numbers of worlds and vehicles"
            )
        self._state, self._memory = snapshot.state.copy(), copy(snapshot.interface)
        self._seeds, self._episodes = snapshot.seeds.copy(), snapshot.episodes.copy()
        self._reset_buffer.forget()
        self.observations = self.simulator.observe(self._state)
        self._begin_infos()

    def render(self, world: int = 0) -> Image | None:
        return self.display.render(self.state.vehicles[world], self.state.steps[world])

    def show(self) -> None:
        """Update the window: in "human" mode an environment renders without being asked."""
        if self.display.mode == "human":
            self.render()


def status_of(info: Info) -> int:
    """Return the `Status` in either kind of `info`."""
    return int(info["status_code"] if "status_code" in info else _CODES[info["status"]])


def ends(status: Any) -> tuple[Any, Any]:
    """Return `terminated` and `truncated` for a status, or for an array of them."""
    truncated = status == TIMEOUT
    return (status != DRIVING) ^ truncated, truncated


def _layout(memory: Records | None) -> object:
    return None if memory is None else (memory.shape, memory.dtype)


def _check_start(value: Any, size: int) -> Floats:
    try:
        start = np.asarray(value, np.float64)
    except (TypeError, ValueError):
        start = np.empty(0)
    if start.shape != (size,) or not ((start >= 0) & (start <= 1)).all():
        raise InputError(f"start must be {size} numbers between 0 and 1, got {value!r:.60}")
    return start
