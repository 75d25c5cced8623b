"""Moments of recorded traffic as worlds of the scene: to learn from, and to start from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from closecall.envs.jit.arrays import Floats, Ints, Mask, Records
from closecall.envs.jit.kernels import kernel
from closecall.envs.jit.rng import stream, uniforms
from closecall.envs.scenes.lane_graph import LaneGraph
from closecall.envs.scenes.lane_graph.dynamics import HARDEST, meet
from closecall.envs.scenes.lane_graph.graph import NODE
from closecall.envs.scenes.lane_graph.paths import HERE, VEHICLE
from closecall.envs.scenes.lane_graph.scene import SIDES

HIGH_RISK = 5.0  # s; a start's ego has an MTTC under this
HORIZON = 5.0  # s of recording that must follow a start
HAS_FUTURE = pl.col("time").max().over("recording") - pl.col("time") >= HORIZON - 1e-6
_NOTICE = 11.0  # m before a lane change at which a driver decides on it
_CHUNK = 5_000
_COLUMNS = ("node", "past", "speed", "acceleration", "length", "width", "exit")  # of a start


@dataclass(frozen=True)
class Moments:
    """Rows from `put_on_graph`, each of which can be the ego of a world with its neighbours.

    A `barred` row is seen by the drivers around it, but is no example and is in no start.
    """

    scene: LaneGraph
    rows: pl.DataFrame

    def _column(self, name: str) -> NDArray[Any]:
        return self.rows[name].to_numpy()

    @cached_property
    def _frames(self) -> tuple[Ints, Ints, Ints]:
        """The rows in order of recording and time, and each row's range of that order."""
        clock = self._column("recording") * 10**13 + np.rint(self._column("time") * 1e3).astype(int)
        order = np.argsort(clock, kind="stable")
        return (
            order,
            np.searchsorted(clock[order], clock),
            np.searchsorted(clock[order], clock, "right"),
        )

    def neighbours(self, egos: Ints) -> Ints:
        """Return each row and those nearest it at that time, (egos, vehicles), padded with -1."""
        x, y = self._column("x"), self._column("y")
        return _nearest(egos, *self._frames, x, y, self.scene.vehicles)

    def states(self, members: Ints) -> Floats:
        """Return rows from `neighbours` as recorded starts."""
        states = np.stack([self._column(name)[members] for name in _COLUMNS], axis=2).astype(float)
        states[members < 0, NODE] = -1
        return states

    def worlds(self, egos: Ints) -> Records:
        starts = uniforms(stream(0, "moments", egos), self.scene.start_size)
        return self.scene.recall(self.states(self.neighbours(egos)), starts)

    def later(self, rows: Ints, seconds: float) -> Ints:
        """Return the row of the same track nearest to some seconds later, or -1."""
        return _later(rows, self._column("track"), self._column("time"), seconds)

    def examples(self, most: int, seed: int) -> tuple[np.ndarray, Ints]:
        """Return observations, and the actions that the drivers then took."""
        dt, random = self.scene.dt, np.random.default_rng(stream(seed, "examples", np.arange(1)))
        egos = np.flatnonzero(~(self._column("repeated") | self._column("barred")))
        egos = random.permutation(egos[self.later(egos, dt) >= 0])[:most]
        then, speed, time = self.later(egos, dt), self._column("speed"), self._column("time")
        gained = (speed[then] - speed[egos]) / (time[then] - time[egos])
        # Rounding at random keeps the mean of gentle accelerations.
        whole = np.floor(gained + random.random(len(egos))).clip(-HARDEST, HARDEST) + HARDEST
        x, y, tracks = self._column("x"), self._column("y"), self._column("track")
        sides = _decisions(egos, then, tracks, x, y, self._column("side"))
        seen = [
            self.scene.observe_vehicles(self.worlds(egos[first : first + _CHUNK]))[:, 0].copy()
            for first in range(0, len(egos), _CHUNK)
        ]
        actions = whole.astype(int) * len(SIDES) + sides % len(SIDES)
        return np.concatenate(
            seen or [np.empty((0, len(self.scene.features)), np.float32)]
        ), actions

    def high_risk(self, most: int) -> Ints:
        """Return the members of worlds whose ego is at high risk, but in no corner case yet."""
        half_second = (pl.col("time") * 2).floor()
        fresh = (half_second != half_second.shift().over("track")).fill_null(True)
        allowed = ~pl.col("repeated") & ~pl.col("barred")
        usable = self.rows.select(fresh & HAS_FUTURE & allowed & (pl.col("speed") > 1))
        egos = np.flatnonzero(usable.to_series().to_numpy())
        egos = egos[:: max(1, len(egos) // (10 * most))]
        kept = [np.empty(0, np.int64)]
        for first in range(0, len(egos), _CHUNK):
            own = egos[first : first + _CHUNK]
            cars = self.worlds(own)
            risky = self.scene.risks(cars)[:, 0] > 1 / HIGH_RISK
            going = cars["path"][:, 0, HERE + 1] >= 0
            members = self.neighbours(own)
            barred = (self._column("barred")[members] & (members >= 0)).any(axis=1)
            kept.append(own[risky & going & ~barred & ~_any_meet(cars, self.scene.radius)])
        found = np.concatenate(kept)
        return self.neighbours(found[:: max(1, -(-len(found) // most))])

    def futures(self, members: Ints) -> Ints:
        """Return the members' rows at each tick of the horizon, (ticks + 1, worlds, vehicles)."""
        times = np.arange(round(HORIZON / self.scene.dt) + 1) * self.scene.dt
        return np.array([self.later(members.ravel(), t).reshape(members.shape) for t in times])

    def corner_cases(self, futures: Ints) -> Mask:
        """Tell which recorded futures hold a corner case, by the scene's own rule."""
        found, nodes = np.zeros(futures.shape[1], bool), self.scene.lanes.nodes
        for before, now in zip(futures[:-1], futures[1:], strict=True):  # noqa: RUF007
            cars = np.zeros(now.shape, VEHICLE)
            cars["present"] = (now >= 0) & (before >= 0)
            for axis, name in enumerate("xy"):
                cars[name], cars[f"last_{name}"] = self._column(name)[[now, before]]
                cars[f"{name}s"][..., HERE] = nodes[self._column("node")[now].astype(int), axis]
            found |= _any_meet(cars, self.scene.radius)
        return found


@kernel
def _nearest(
    egos: Ints, order: Ints, firsts: Ints, ends: Ints, x: Floats, y: Floats, count: int
) -> Ints:
    out = np.full((len(egos), count), -1)
    for world, ego in enumerate(egos):
        others = order[firsts[ego] : ends[ego]]
        squares = (x[others] - x[ego]) ** 2 + (y[others] - y[ego]) ** 2 - (others == ego)
        for place in range(min(count, len(others))):
            nearest = squares.argmin()
            out[world, place], squares[nearest] = others[nearest], np.inf
    return out


@kernel
def _later(rows: Ints, tracks: Ints, times: Floats, seconds: float) -> Ints:
    out = np.full(len(rows), -1)
    for place, row in enumerate(rows):
        later = row
        while row >= 0 and later < len(tracks) and tracks[later] == tracks[row]:
            late = times[later] - times[row] - seconds
            if late > -0.021:  # half a frame at 25 Hz
                out[place] = later if late < 0.25 else -1
                break
            later += 1
    return out


@kernel
def _decisions(rows: Ints, thens: Ints, tracks: Ints, x: Floats, y: Floats, sides: Ints) -> Ints:
    """Return the side of a lane change that comes within `_NOTICE` metres during the next tick."""
    out = np.zeros(len(rows), np.int64)
    for place, row in enumerate(rows):
        then = thens[place]
        for later in range(then, min(len(tracks), then + 200)):
            if (
                tracks[later] != tracks[row]
                or np.hypot(x[later] - x[then], y[later] - y[then]) > _NOTICE
            ):
                break
            if sides[later] and np.hypot(x[later] - x[row], y[later] - y[row]) > _NOTICE:
                out[place] = sides[later]
    return out


@kernel
def _any_meet(vehicles: Records, radius: float) -> Mask:
    out = np.zeros(len(vehicles), np.bool_)
    for world, cars in enumerate(vehicles):
        for one, car in enumerate(cars):
            for other in cars[:one]:
                out[world] |= car.present and other.present and meet(car, other, radius)
    return out
