"""A run's stored trajectories, with the time of each tick."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from closecall.envs.core.state import BODY, Status
from closecall.envs.core.world import KINDS
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats, Records
from closecall.envs.maps.road_map import RoadMap
from closecall.envs.maps.storage import MAP_FILE, load_map
from closecall.evaluation.additions import additions_to
from closecall.evaluation.export.opendrive import Network
from closecall.evaluation.storage.answers import ESCAPES
from closecall.evaluation.storage.run import MOTION, Run

_JUMP = 15.0  # m beyond its own travel in a tick, from which it is another road user
SHOWN = np.dtype([*BODY, ("kind", "i4"), ("unused", "i4")])  # a vehicle of a playback


class User(NamedTuple):
    """One road user: its name, its kind, and its record at every tick, `present` or not."""

    name: str
    kind: str
    track: Records


@dataclass(frozen=True, eq=False)
class Playback:
    """One episode from its start.

    Attributes:
        times: The seconds at each tick.
        vehicles: Their poses, sizes and fates, (ticks, vehicles).
        signal_time: The time on the clock of the map's signals at the start.
    """

    times: Floats
    vehicles: Records
    signal_time: float = 0.0

    def users(self) -> Iterator[User]:
        """Yield all who are ever there, the ego first. Several may take one vehicle's place."""
        for index, track in enumerate(self.vehicles.T):
            ticks = np.flatnonzero(track["present"])
            old, new = track[ticks[:-1]], track[ticks[1:]]
            moved = np.hypot(new["x"] - old["x"], new["y"] - old["y"])
            travel = np.abs(old["speed"]) * np.diff(self.times[ticks])
            other = (np.diff(ticks) == 1) & (moved > 2 * travel + _JUMP)
            for name in ("kind", "length", "width"):
                other |= old[name] != new[name]
            lives = np.split(ticks, np.flatnonzero(other) + 1) if len(ticks) else []
            for number, life in enumerate(lives):
                own, after = track.copy(), life[-1] + 1
                if after < len(own) and own["present"][after]:
                    own[after] = own[after - 1]  # the pose at which it left
                own["present"] = np.isin(np.arange(len(own)), life)
                kind = KINDS[own["kind"][life[0]]]
                name = f"{kind}{index}" if index else "ego"
                yield User(f"{name}-{number + 1}" if number else name, kind, own)


def stored_map(run: Run) -> RoadMap | None:
    """Return the lane map that a run keeps, if it keeps one."""
    return load_map(run.path / MAP_FILE) if MAP_FILE in run.summary["files"] else None


def own_roads(run: Run, *shown: Playback | None) -> Network | None:
    """Return the roads that a run's scene draws up itself, long enough for some episodes."""
    cars = np.concatenate([playback.vehicles for playback in shown if playback])
    roads: Network | None = additions_to(run.summary).roads(run, (cars["x"] + cars["length"]).max())
    return roads


def _stored(run: Run) -> pl.LazyFrame:
    return pl.scan_parquet(run.path / "trajectories.parquet", glob=False)


def recorded_cases(run: Run) -> set[int]:
    """Return the failures that have a trajectory."""
    return set(_stored(run).filter(kind="failure").select("case").unique().collect()["case"])


def timed_rows(run: Run, case: int | None) -> pl.DataFrame:
    """Return the rows of one failure and its escapes, or of all, with a column `time`."""
    rows = _stored(run).filter(pl.col("kind").is_in(["failure", *ESCAPES]))
    rows = rows if case is None else rows.filter(case=case)
    time = additions_to(run.summary).seconds(run)
    clock = rows.filter(vehicle=0).select("case", "kind", "step", time=time.round(9))
    timed = rows.join(clock, on=["case", "kind", "step"], how="left", maintain_order="left")
    first = ["case", "kind", "step", "time"]
    return timed.select(*first, pl.exclude(first)).collect()


def playbacks(run: Run, case: int) -> tuple[Playback, Playback | None]:
    """Return a failure and its escape, if there is one. They are alike until that sets out."""
    rows = timed_rows(run, case)
    failure, escapes = rows.filter(kind="failure"), [rows.filter(kind=kind) for kind in ESCAPES]
    escape = next((each for each in escapes if len(each)), escapes[0])
    if failure.is_empty():
        raise InputError(f"the run holds no trajectory of case {case}: export it as csv")
    if escape.is_empty():
        return _playback(failure), None
    shared = failure.filter(pl.col("step") < escape["step"][0])
    return _playback(failure), _playback(pl.concat([shared, escape]))


def _playback(rows: pl.DataFrame) -> Playback:
    times, cars = rows.filter(vehicle=0)["time"].to_numpy(), np.zeros(len(rows), SHOWN)
    for name in (*MOTION, "length", "width", "present"):
        cars[name] = rows[name].to_numpy()
    cars["status"] = [Status[name.upper()] for name in rows["status"]]
    if "road_user" not in rows.columns:  # the first format had only cars, and no signals
        return Playback(times, cars.reshape(len(times), -1))
    cars["kind"] = [KINDS.index(name) for name in rows["road_user"]]
    return Playback(times, cars.reshape(len(times), -1), rows["signal_time"][0])
