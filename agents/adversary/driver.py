"""The driver that picks a road user, a manoeuvre and a moment, and leaves the rest to others."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from closecall.agents.adversary import manoeuvres as m
from closecall.agents.adversary import situation
from closecall.agents.learned.network import Networks
from closecall.envs.core.driver import Driver
from closecall.envs.core.state import DRIVING
from closecall.envs.core.world import CYCLIST, PARKED, PEDESTRIAN, Worlds
from closecall.envs.jit.arrays import Floats, Ints, Keys, Mask, Records, Singles
from closecall.envs.jit.rng import children, uniforms

CHOICES = len(m.MANOEUVRES)
INPUTS = situation.SIZE + CHOICES + 5
# For each manoeuvre the log-odds of a crash that pays, then those of one that nobody could avoid,
# and last the eagerness with which manoeuvres are begun.
OUTPUTS = 2 * CHOICES + 1
_THINKING = 0.4  # s between choices
_CANDIDATES = 6


def promise(outputs: Singles) -> Floats:
    """Return the logarithm of each manoeuvre's rate, before the eagerness is added.

    The chance that it pays counts twice, and so does the share of its crashes that do.
    """
    paid, rammed = (
        -np.logaddexp(0, -outputs[:, :-1].astype(float)).reshape(-1, 2, CHOICES).swapaxes(0, 1)
    )
    return np.asarray(2 * paid + 2 * (paid - np.logaddexp(paid, rammed)))


class Choice(NamedTuple):
    """The road users that it thought of at some moments, and by manoeuvre what it did with them."""

    keys: Keys
    steps: Ints
    inputs: Singles
    allowed: Mask
    begun: Mask


class Opportunist(Driver):
    """Wraps a scene's ordinary traffic. A network tells how promising each manoeuvre is.

    Attributes:
        notes: Further fields of its memory, beside the ordinary traffic's own `mind`.
        exploration: For training: added to the rate at which every manoeuvre is begun.
        watch: For training: is told of every choice.
    """

    name, reads_world = "adversary", True
    notes: ClassVar[tuple[tuple[str, str], ...]] = ()
    exploration = 0.0
    watch: Callable[[Choice], None] | None = None

    def __init__(self, ordinary: Driver, networks: Networks) -> None:
        networks.check_shape(self.name, 1, INPUTS, OUTPUTS)
        self._ordinary, self.networks, self.card = ordinary, networks, networks.card
        self.observes = ordinary.observes
        self._minds = ordinary.memory(np.zeros(0, np.uint64), np.zeros(0, np.int64)).dtype
        own = [("key", "u8"), ("until", "f8"), ("manoeuvre", "i4"), ("begun", "i4")]
        self._layout = np.dtype([("mind", f"V{self._minds.itemsize}"), *own, *self.notes])

    @abstractmethod
    def _may_move(self, worlds: Worlds, observations: Singles, cars: Records, rows: Ints) -> Mask:
        """Tell for the `cars` in some rows whether they can move left, and whether right."""

    @abstractmethod
    def _top_speeds(
        self, worlds: Worlds, observations: Singles, cars: Records, rows: Ints
    ) -> Floats:
        """Return the speed that each of them may push on to."""

    @abstractmethod
    def _move_aside(
        self,
        cars: Records,
        rows: Ints,
        sides: Ints,
        times: Floats,
        minds: Records,
        actions: Singles,
    ) -> None:
        """Make them begin a lane change, whatever the gap. Left is 1, and right is -1."""

    def memory(self, keys: Keys, variants: Ints) -> Records:
        memory = np.zeros(len(keys), self._layout)
        memory["mind"] = self._ordinary.memory(keys, variants).view(self._layout["mind"])
        memory["key"] = children(keys, np.full(len(keys), -2))  # apart from the mind's own draws
        return memory

    def idle_axes(self, variant: int) -> tuple[str, ...]:
        return self._ordinary.idle_axes(variant)

    def act(self, observations: Singles, memory: Records) -> Singles:
        """With no world to find its moment in, it drives as the ordinary traffic does."""
        actions = self._ordinary.act(observations, minds := memory["mind"].copy().view(self._minds))
        memory["mind"] = minds.view(self._layout["mind"])
        return actions

    def act_in_world(self, worlds: Worlds, observations: Singles, memory: Records) -> Singles:
        scene, seats = worlds.scene, worlds.seats
        minds = memory["mind"].copy().view(self._minds)
        actions = self._ordinary.act_in_world(worlds, observations, minds)
        times = (worlds.steps.astype(float) * scene.dt).repeat(len(seats))

        rows, chosen = self._choose(worlds, observations, memory, actions)
        if len(rows):
            memory["manoeuvre"][rows], memory["until"][rows] = chosen, times[rows] + m.SECONDS
            memory["begun"][rows] += 1
            moves = chosen >= m.MOVE_LEFT
            aside, sides = rows[moves], np.where(chosen[moves] == m.MOVE_LEFT, 1, -1)
            self._move_aside(_cars(worlds, aside), aside, sides, times[aside], minds, actions)
        if len(rows := np.flatnonzero(times < memory["until"])):
            cars, wanted = _cars(worlds, rows), np.empty(len(rows))
            tops = self._top_speeds(worlds, observations, cars, rows)
            which = rows // len(seats), seats[rows % len(seats)]
            manoeuvres = memory["manoeuvre"][rows].astype(np.int64)
            m.accelerate(worlds.vehicles, *which, manoeuvres, tops, wanted)
            pedals = scene.controls_for(cars, wanted, np.zeros(len(rows)))[:, 0]
            actions[rows, 0] = np.where(np.isnan(wanted), actions[rows, 0], pedals)
        memory["mind"] = minds.view(self._layout["mind"])
        return actions

    def _choose(
        self, worlds: Worlds, observations: Singles, memory: Records, ordinary: Singles
    ) -> tuple[Ints, Ints]:
        """Return the rows that begin a manoeuvre now, at most one a world, and which."""
        rows = self._candidates(worlds, memory)
        if not len(rows):
            return rows, rows
        cars, world = _cars(worlds, rows), rows // len(worlds.seats)
        inputs = _inputs(worlds, cars, rows, memory, ordinary)
        allowed = np.ones((len(rows), CHOICES), bool)
        allowed[:, m.MOVE_LEFT :] = self._may_move(worlds, observations, cars, rows)
        allowed[:, m.KEEP_GOING : m.MOVE_LEFT] &= cars["speed"][:, None] > 1.0
        keys = children(memory["key"][rows], worlds.steps[world])
        # Each manoeuvre is begun at its own rate, and the one that is due first is.
        outputs = self.networks(inputs, np.zeros(len(inputs), np.int64))
        rates = np.exp(promise(outputs) + outputs[:, -1:]) + self.exploration
        waits = np.where(allowed, -np.log1p(-uniforms(keys, CHOICES)) / (rates + 1e-300), np.inf)
        soonest = waits.min(axis=1)
        order = np.lexsort((soonest, world))
        first = order[np.diff(world[order], prepend=-1) > 0]
        first = first[soonest[first] < 1.0]
        chosen = waits[first].argmin(axis=1)
        if self.watch is not None:
            begun = np.zeros_like(allowed)
            begun[first, chosen] = True
            self.watch(Choice(memory["key"][rows], worlds.steps[world], inputs, allowed, begun))
        return rows[first], chosen

    def _candidates(self, worlds: Worlds, memory: Records) -> Ints:
        """Return the rows that may begin a manoeuvre now."""
        dt, seats = worlds.scene.dt, worlds.seats
        begun = memory["begun"].reshape(-1, len(seats))
        due = worlds.steps % max(round(_THINKING / dt), 1) == 0
        due &= (worlds.steps * dt >= m.FIRST_SECOND) & (begun.sum(axis=1) < m.MOST_MANOEUVRES)
        if not len(thinking := np.flatnonzero(due)) or len(seats) == worlds.scene.vehicles:
            return np.zeros(0, np.int64)
        vehicles, used = worlds.vehicles.take(thinking, axis=0), begun[thinking] > 0
        free = (vehicles["status"] == DRIVING) & (_kinds(vehicles) != PARKED)
        free = free[:, seats] & (used | (used.sum(axis=1, keepdims=True) < m.MOST_USERS))
        near = situation.nearest(vehicles, _ego(worlds), seats, free, _CANDIDATES)
        world, place = np.divmod(near, len(seats))
        return np.asarray(thinking[world] * len(seats) + place)


def _inputs(
    worlds: Worlds, cars: Records, rows: Ints, memory: Records, ordinary: Singles
) -> Singles:
    scene, ego, count = worlds.scene, _ego(worlds), len(worlds.seats)
    thinking, world = np.unique(rows // count, return_inverse=True)
    egos = worlds.vehicles[thinking, ego]
    routes = (
        scene.routes(egos, ego, situation.SIGHT)[world],
        np.ascontiguousarray(scene.routes(cars, int(worlds.seats[0]), situation.SIGHT)),
    )
    inputs = np.zeros((len(rows), INPUTS), np.float32)
    users = situation.as_road_users(egos)[world], situation.as_road_users(cars)
    situation.describe(*users, *routes, inputs)
    left = (memory["until"][rows] - worlds.steps[thinking[world]] * scene.dt).clip(0) / m.SECONDS
    inputs[np.arange(len(rows)), situation.SIZE + memory["manoeuvre"][rows]] = left > 0
    begun, kinds = memory["begun"].reshape(-1, count)[thinking].sum(axis=1), _kinds(cars)
    rest = left, begun[world] / m.MOST_MANOEUVRES, ordinary[rows, 0]
    inputs[:, situation.SIZE + CHOICES : -2] = np.column_stack(rest)
    inputs[:, -2], inputs[:, -1] = kinds == CYCLIST, kinds == PEDESTRIAN
    return inputs


def _ego(worlds: Worlds) -> int:
    """Return the seat that it is against: the first that it does not drive."""
    return int((worlds.seats == np.arange(len(worlds.seats))).sum())


def _cars(worlds: Worlds, rows: Ints) -> Records:
    world, place = np.divmod(rows, len(worlds.seats))
    return worlds.vehicles.ravel().take(world * worlds.vehicles.shape[1] + worlds.seats[place])


def _kinds(cars: Records) -> Any:
    return cars["kind"] if "kind" in cars.dtype.names else np.zeros(cars.shape, np.int8)
