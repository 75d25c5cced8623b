"""A run on disk: `summary.json`, `cases.parquet`, `trajectories.parquet` and `report.html`."""

import hashlib
import json
import platform
import shlex
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl
from polars.exceptions import PolarsError

from closecall.envs.core.drawing import Light, Map
from closecall.envs.core.scene import Scene
from closecall.envs.core.state import STATUS_NAMES
from closecall.envs.core.world import CAR, KINDS
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Records
from closecall.evaluation.storage.answers import ESCAPES
from closecall.evaluation.storage.files import read_json, write_file
from closecall.evaluation.storage.migration import current_cases, current_summary
from closecall.evaluation.storage.trajectories import Trajectory

FORMAT_VERSION = 2
MOTION = ("x", "y", "heading", "speed", "acceleration", "steering")
TRAJECTORY_SCHEMA = pl.Schema(
    {
        "case": pl.Int64,
        "kind": pl.String,  # "failure", one of ESCAPES, or a search's "best"
        "step": pl.Int64,
        "vehicle": pl.Int64,
        **dict.fromkeys((*MOTION, "length", "width"), pl.Float64),
        "present": pl.Boolean,
        "status": pl.String,
        "road_user": pl.String,  # its kind
        "signal_time": pl.Float64,  # on the clock of the map's signals
    }
)
UNFINISHED = ".unfinished"  # the folder of a run's journal, until it is whole
_REQUIRED = {
    **dict.fromkeys(("tests", "failures", "errors"), int),
    **dict.fromkeys(("verdicts", "settings", "options", "conditions", "planner", "traffic"), dict),
    **{"scene": str, "modes": list, "map": dict},
}


@dataclass(frozen=True)
class Run:
    """A finished run. Its tables are read when they are first used.

    Attributes:
        path: Its directory.
        summary: Settings, versions and counts.
    """

    path: Path
    summary: dict[str, Any]

    @classmethod
    def load(cls, path: Path | str) -> Self:
        """Open a run's directory."""
        path = Path(path)
        if (path / UNFINISHED).exists() and not (path / "summary.json").exists():
            raise InputError(f"the run {path} is unfinished: give its command again with --resume")
        summary = read_json(path / "summary.json", "the run", FORMAT_VERSION)
        try:
            if wrong := [k for k, kind in _REQUIRED.items() if type(summary.get(k)) is not kind]:
                raise InputError(f"summary.json lacks {', '.join(wrong)}")
            for name, digest in summary["files"].items():
                if _digest(path / Path(name).name) != digest:
                    raise InputError(f"{name} is cut off, damaged or edited")
            if not isinstance(summary["files"].get("cases.parquet"), str):
                raise InputError("summary.json lists no cases.parquet")
            run = cls(path, current_summary(summary, path / "cases.parquet"))
            counted = run.scan().select(pl.len(), pl.col("failed").sum()).collect().row(0)
            if counted != (summary["tests"], summary["failures"]):
                raise InputError(f"cases.parquet has {counted[0]} tests and {counted[1]} failures")
        except (OSError, AttributeError, KeyError, ValueError, PolarsError) as error:
            raise InputError(f"cannot open the run {path}: {error}") from error
        return run

    @classmethod
    def of(
        cls, path: Path, summary: dict[str, Any], road_map: Map, kept: Iterable[str] = ()
    ) -> Self:
        """Return the run whose tables have just been written. It is whole once it is sealed.

        `kept` names the scene's own files.
        """
        versions = {name: version(name) for name in ("closecall", "numpy", "numba", "optuna")}
        tables = sorted([*path.glob("*.parquet"), *(path / name for name in kept)])
        whole = {
            "format_version": FORMAT_VERSION,
            **summary,
            "versions": {**versions, "python": platform.python_version()},
            "files": {file.name: _digest(file) for file in tables},
            "map": {item.name: getattr(road_map, item.name) for item in fields(road_map)},
        }
        return cls(path, json.loads(json.dumps(whole, default=np.ndarray.tolist)))

    def seal(self, drafts: Path) -> None:
        """Write the summary. An entry a line keeps the counts readable beside the long map."""
        lines = ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in self.summary.items())
        write_file(self.path / "summary.json", f"{{\n{lines}\n}}\n", drafts)

    def scan(self, table: str = "cases") -> pl.LazyFrame:
        """Return one of its tables, for a query that need not fit in memory."""
        rows = pl.scan_parquet(self.path / f"{table}.parquet", glob=False)
        return current_cases(rows, self.summary) if table == "cases" else rows

    @cached_property
    def cases(self) -> pl.DataFrame:
        """A row a test."""
        return self.scan().collect()

    @cached_property
    def failures(self) -> pl.DataFrame:
        """The rows of `cases` that failed, the planner's own errors among them."""
        return self.scan().filter("failed").collect(engine="streaming")

    def command(self, case: int | str) -> str:
        """Return the command that runs a failure again."""
        own = "" if self.summary["planner"]["source"] else " --planner FILE.py:NAME"
        return f"closecall replay {shlex.quote(str(self.path))}{own} --case {case}"

    @property
    def map(self) -> Map:
        """The road."""
        stored = dict(self.summary["map"])
        goal, view = np.array(stored.pop("goal")), stored.pop("view")
        lights = tuple(
            Light(np.array(line), tuple(map(tuple, phases)), offset)
            for line, phases, offset in stored.pop("lights", ())
        )
        lines = {name: tuple(map(np.array, group)) for name, group in stored.items()}
        return Map(goal=goal.reshape(-1, 2), view=view and tuple(view), lights=lights, **lines)

    def trajectory(self, case: int, kind: str = "failure") -> pl.DataFrame:
        """Return a row for each step and vehicle of a case's "failure", "escape" or "best".

        The "escape" is the one from the rewind that its `verdict` or `plan` stands for, or with
        none, its answer's. "safety_driver" and "braking" ask for an answer's escape by name.
        """
        rows = self.trajectories([case])
        for each in reversed(ESCAPES) if kind == "escape" else [kind]:
            if len(own := rows.filter(kind=each)):
                return own
        raise InputError(f"the run holds no {kind} of case {case}")

    def trajectories(self, cases: Iterable[int]) -> pl.DataFrame:
        """Return all that is stored of some cases' motion."""
        wanted = pl.col("case").is_in(list(cases))
        return self.scan("trajectories").filter(wanted).collect(engine="streaming")


def _digest(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def trajectory_rows(
    trajectories: Iterable[tuple[int, str, Trajectory]], scene: Scene | None = None
) -> pl.DataFrame:
    """Return (case, kind, trajectory) triples in the stored form. The scene gives `signal_time`."""
    triples = list(trajectories)
    if not triples:
        return pl.DataFrame(schema=TRAJECTORY_SCHEMA)
    cases, kinds, paths = zip(*triples, strict=True)
    vehicles: Records = np.concatenate([path.vehicles for path in paths])
    steps = np.concatenate([path.first + np.arange(len(path.vehicles)) for path in paths])
    cars, owner = vehicles.ravel(), np.arange(len(paths)).repeat([p.vehicles.size for p in paths])
    tick, vehicle = np.divmod(np.arange(len(cars)), vehicles.shape[1])
    users = cars["kind"] if "kind" in cars.dtype.names else np.full(len(cars), CAR)
    columns = {
        "case": np.array(cases)[owner],
        "kind": pl.Series(kinds).gather(owner),
        "step": steps[tick],
        "vehicle": vehicle,
        **{name: cars[name].copy() for name in (*MOTION, "length", "width", "present")},
        "status": pl.Series(STATUS_NAMES.tolist()).gather(cars["status"].copy()),
        "road_user": pl.Series(KINDS).gather(users.copy()),
        "signal_time": scene and scene.signal_times(vehicles, steps)[tick],
    }
    return pl.DataFrame(columns, TRAJECTORY_SCHEMA)
