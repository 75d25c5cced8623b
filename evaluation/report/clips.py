"""What the report's script reads: the failures as columns, and their motion, packed small."""

import base64
import json
import math
import zlib
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np
import polars as pl

from closecall.envs.core.world import CAR, KINDS
from closecall.envs.rendering import KIND_COLOURS, LIGHTS
from closecall.evaluation.metrics.ttc import time_to_collision
from closecall.evaluation.report.figures import MAX_TTC
from closecall.evaluation.report.tables import answer_labels
from closecall.evaluation.storage import planner_views
from closecall.evaluation.storage.answers import ANSWER_COLUMNS, ESCAPES
from closecall.evaluation.storage.run import Run

LISTED, PLAYED = 20_000, 5_000  # the most failures in the table, and in the player
CLIP_BYTES = 5_000_000  # of all the clips together
BEFORE, AFTER = (
    3.0,
    4.0,
)  # s shown before the rewind or the takeover, and of an escape after the failure
_AT_ONCE = 250
_TOLD = ("escaped_by", "standoff", "takeover_reason", "reason", "cause")
_SHAPE = ("x", "y", "heading", "speed", "length", "width")


def page_data(run: Run) -> dict[str, Any]:
    """Return the page's data. The worst and the typical cases come first, and are never cut."""
    summary, dt = run.summary, run.summary["options"]["dt"]
    typical = [summary["worst_case"], *(mode["typical"] for mode in summary["modes"])]
    wanted = "case", "verdict", "steps", "rewound_to", "last_escape", "ego_speed", "struck"
    failures = run.scan().filter("failed")
    listed = pl.concat([failures.filter(pl.col("case").is_in(typical)), failures.head(LISTED)])
    rows = (
        listed.select(
            *wanted,
            "^(theta_.*|failure_cause)$",
            *(name for name in ANSWER_COLUMNS if name != "answer"),
            cause=pl.col("cause") if "cause" in failures.collect_schema() else pl.lit(None),
            mode=pl.coalesce("mode", "error", "status"),
            kind=pl.when(status="error")
            .then(pl.lit("error"))
            .when(pl.col("verdict").is_null())
            .then(pl.lit("unjudged"))
            .otherwise(pl.col("answer").fill_null("not_searched")),
        )
        .collect(engine="streaming")
        .unique("case", maintain_order=True)
    )
    modes = rows["mode"].unique(maintain_order=True).to_list()[:1_000]
    numbers = {name: number for number, name in enumerate(modes)}
    return {
        "dt": dt,
        "worst": summary["worst_case"],
        "labels": {answer or "not_searched": label for answer, label in answer_labels(run).items()},
        "maxTtc": MAX_TTC,
        "command": run.command(""),
        "colours": {"kinds": KIND_COLOURS, "lights": LIGHTS},
        "map": _small_map(run),
        "modes": [*modes, "error"],
        "named": [mode["name"] for mode in summary["modes"]],
        "columns": {
            **{name: rows[name].to_list() for name in ("case", "kind", "steps", "struck")},
            "mode": [numbers.get(name, len(modes)) for name in rows["mode"]],
            "rewound": rows["rewound_to"].to_list(),
            "fault": rows["at_fault"].to_list(),
            "deltaV": rows["delta_v"].round(1).to_list(),
            "last": rows["last_escape"].to_list(),
            "speed": rows["ego_speed"].round(2).to_list(),
        },
        "clips": dict(_clips(run, rows.drop_nulls("verdict").head(PLAYED))),
    }


def _small_map(run: Run) -> dict[str, Any]:
    road = run.map
    lines = (item.name for item in fields(road) if item.name not in ("goal", "view", "lights"))
    small = {name: [line.round(2).tolist() for line in getattr(road, name)] for name in lines}
    small["lights"] = [[one.line.round(2).tolist(), one.phases, one.offset] for one in road.lights]
    return small | {"goal": road.goal.round(2).tolist(), "view": road.view}


def _clips(run: Run, judged: pl.DataFrame) -> Iterator[tuple[int, dict[str, Any]]]:
    room, dt = CLIP_BYTES, run.summary["options"]["dt"]
    for chunk in judged.iter_slices(_AT_ONCE):
        paths = run.trajectories(chunk["case"]).partition_by("case", "kind", as_dict=True)
        views = _planner_views(run, chunk["case"])
        for row in chunk.iter_rows(named=True):
            first = min(row["rewound_to"], row["takeover_at"] or math.inf) - round(BEFORE / dt)
            window = pl.col("step").is_between(first, row["steps"] + round(AFTER / dt))
            clip: dict[str, Any] = {"failure": _pack(paths[row["case"], "failure"].filter(window))}
            for kind in [kind for kind in ESCAPES if (row["case"], kind) in paths][:1]:
                clip["escape"] = _pack(paths[row["case"], kind].filter(window))
            theta = {k[6:]: v for k, v in row.items() if k.startswith("theta_") and v is not None}
            clip["theta"] = ", ".join(f"{name} = {value:.3g}" for name, value in theta.items())
            clip |= {name: row[name] for name in _TOLD}
            if (own := views.get((row["case"],))) is not None:
                clip["views"], clip["failure_cause"] = (
                    _pack_views(own.filter(window)),
                    row.get("failure_cause"),
                )
            if (room := room - len(str(clip))) < 0:
                return
            yield row["case"], clip


def _planner_views(run: Run, cases: pl.Series) -> dict[Any, pl.DataFrame]:
    if f"{planner_views.TABLE}.parquet" not in run.summary["files"]:
        return {}
    rows = run.scan(planner_views.TABLE).filter(pl.col("case").is_in(cases.to_list()))
    return rows.collect().partition_by("case", as_dict=True)


def _pack_views(rows: pl.DataFrame) -> str:
    """Return, as deflated JSON, the plan's points and the detections by step."""

    def grouped(flat: list[float] | None, size: int) -> Any:
        return flat and np.reshape(flat, (-1, size)).round(2).tolist()

    moments = rows.select("step", "plan", "seen").rows()
    views = {step: [grouped(plan, 2), grouped(seen, 4)] for step, plan, seen in moments}
    text = json.dumps(views, separators=(",", ":"))
    return base64.b64encode(zlib.compress(text.encode(), 6)).decode()


def _pack(rows: pl.DataFrame) -> list[Any]:
    """Return a path's first step, ticks, vehicles, numbers, kinds, and the signals' first time.

    The numbers are deflated differences of hundredths, by field, vehicle and tick: `_SHAPE`,
    presence, and the ego's TTC.
    """
    vehicles = int(rows["vehicle"][-1]) + 1
    cars = rows.select(*_SHAPE, "present").to_numpy().reshape(-1, vehicles, len(_SHAPE) + 1)
    ttcs = np.where(cars[..., -1], time_to_collision(cars[:, :1, :-1], cars[..., :-1]), MAX_TTC)
    least = ttcs[:, 1:].min(axis=1, initial=MAX_TTC)
    if rows["status"][-vehicles] == "collision":
        least[-1] = 0.0
    numbers = np.rint(100 * np.concatenate([cars.T.reshape(-1, len(cars)), least[None]]))
    steps = np.diff(numbers, prepend=0).clip(-(2**31), 2**31 - 1).astype("<i4")
    packed = base64.b64encode(zlib.compress(steps.tobytes(), 6)).decode()
    if "road_user" not in rows.columns:  # the first format had only cars, and no signals
        return [rows["step"][0], len(cars), vehicles, packed, [CAR] * vehicles, 0.0]
    kinds = [KINDS.index(name) for name in rows["road_user"].tail(vehicles)]
    return [rows["step"][0], len(cars), vehicles, packed, kinds, rows["signal_time"][0]]
