"""A run on disk: `summary.json`, `cases.parquet`, `trajectories.parquet` and `report.html`."""

import json
import platform
from collections.abc import Iterable
from dataclasses import dataclass, fields, is_dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl

from closecall.envs.errors import InputError
from closecall.envs.lane_graph import Graph
from closecall.envs.scene import Map, describe
from closecall.envs.state import STATUS_NAMES
from closecall.evaluation.trajectories import Trajectory

FORMAT_VERSION = 1
MOTION = ("x", "y", "heading", "speed", "acceleration", "steering")
TRAJECTORY_SCHEMA = pl.Schema(
    {
        "case": pl.Int64,
        "kind": pl.String,  # "failure", "escape", or a search's "best"
        "step": pl.Int64,
        "vehicle": pl.Int64,
        **dict.fromkeys((*MOTION, "length", "width"), pl.Float64),
        "present": pl.Boolean,
        "status": pl.String,
    }
)
_REQUIRED = ("scene", "tests", "failures", "verdicts", "settings", "map")


@dataclass(frozen=True)
class Run:
    """A finished run.

    Attributes:
        path: Its directory.
        summary: Settings, versions and counts.
        cases: A row a test.
    """

    path: Path
    summary: dict[str, Any]
    cases: pl.DataFrame

    @classmethod
    def load(cls, path: Path | str) -> Self:
        """Open a run's directory."""
        path = Path(path)
        try:
            summary = json.loads((path / "summary.json").read_bytes())
            if (found := summary["format_version"]) > FORMAT_VERSION:
                raise InputError(f"its format, version {found}, needs a newer closecall")
            if missing := [name for name in _REQUIRED if name not in summary]:
                raise InputError(f"summary.json lacks {', '.join(missing)}")
            cases = pl.read_parquet(path / "cases.parquet", glob=False)
            if len(cases) != summary["tests"]:
                raise InputError(f"cases.parquet has {len(cases)} of {summary['tests']} tests")
            pl.read_parquet(path / "trajectories.parquet", n_rows=0, glob=False)
        except (OSError, KeyError, TypeError, ValueError, pl.exceptions.PolarsError) as error:
            raise InputError(f"cannot open the run {path}: {error}") from error
        return cls(path, summary, cases)

    @property
    def failures(self) -> pl.DataFrame:
        """The rows of `cases` that failed."""
        return self.cases.filter("failed")

    @property
    def map(self) -> Map:
        """The road."""
        stored = dict(self.summary["map"])
        goal, view = np.array(stored.pop("goal")), stored.pop("view")
        lines = {name: tuple(map(np.array, group)) for name, group in stored.items()}
        return Map(goal=goal, view=view and tuple(view), **lines)

    def trajectory(self, case: int, kind: str = "failure") -> pl.DataFrame:
        """Return a case's "failure", "escape" or "best": a row for each step and vehicle."""
        stored = pl.scan_parquet(self.path / "trajectories.parquet", glob=False)
        rows = stored.filter(case=case, kind=kind).collect()
        if rows.is_empty():
            raise InputError(f"the run holds no {kind} of case {case}")
        return rows


def plain(value: Any) -> Any:
    """Return settings as data for JSON, with functions and other objects by their names."""
    if value is None or isinstance(value, str | int | float | tuple):
        return value
    if isinstance(value, Path):
        return str(value)
    if is_dataclass(value) and not isinstance(value, Graph):
        return {item.name: plain(getattr(value, item.name)) for item in fields(value)}
    return value.item() if isinstance(value, np.generic) else describe(value)


def trajectory_rows(trajectories: Iterable[tuple[int, str, Trajectory]]) -> pl.DataFrame:
    """Return (case, kind, trajectory) triples in the stored form."""
    frames = [pl.DataFrame(schema=TRAJECTORY_SCHEMA)]
    for case, kind, trajectory in trajectories:
        cars = trajectory.vehicles.ravel()
        tick, vehicle = np.divmod(np.arange(len(cars)), trajectory.vehicles.shape[1])
        columns = {
            "case": case,
            "kind": kind,
            "step": trajectory.first + tick,
            "vehicle": vehicle,
            **{name: cars[name].copy() for name in (*MOTION, "length", "width", "present")},
            "status": STATUS_NAMES[cars["status"]].tolist(),
        }
        frames.append(pl.DataFrame(columns, TRAJECTORY_SCHEMA))
    return pl.concat(frames, rechunk=True)


def write_run(
    folder: Path, summary: dict[str, Any], road_map: Map, cases: pl.DataFrame, parts: list[Path]
) -> None:
    """Write a run's data into a draft folder. `parts`, files of trajectories, become one."""
    target = folder / "trajectories.parquet"
    if parts:
        pl.scan_parquet(parts, glob=False).sink_parquet(target)
    else:
        trajectory_rows([]).write_parquet(target)
    for part in parts:
        part.unlink()
    cases.write_parquet(folder / "cases.parquet")

    versions = {name: version(name) for name in ("closecall", "numpy", "numba", "optuna")}
    whole = {
        "format_version": FORMAT_VERSION,
        **summary,
        "versions": {**versions, "python": platform.python_version()},
        "map": {item.name: getattr(road_map, item.name) for item in fields(road_map)},
    }
    # An entry a line keeps the counts readable beside the long map.
    lines = [f'  "{k}": {json.dumps(v, default=np.ndarray.tolist)}' for k, v in whole.items()]
    (folder / "summary.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
