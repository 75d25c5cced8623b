"""Bring what older releases stored up to date, in memory. The files stay as they are."""

from pathlib import Path
from typing import Any

import polars as pl

from closecall.evaluation.storage.answers import ANSWER_COLUMNS, IS_AVOIDABLE, count_answers

# Format 1 stored the private paths of what the package offers.
_PUBLIC = {
    "closecall.agents.idm:IDM": "closecall:IDM",
    "closecall.agents.merging:ThreeStage": "closecall:ThreeStage",
    "closecall.agents.road:Evasive": "closecall:Evasive",
    "closecall.agents.lane_graph:Cautious": "closecall:Cautious",
    "closecall.envs.lane_graph.graph:Graph": "closecall:Graph",
    "closecall.evaluation.search.rrt:sample_uniformly": "closecall:Rrt.sampler",
    "closecall.evaluation.search.rrt:nearest_behind": "closecall:Rrt.choose",
    "closecall.evaluation.cost:collision_cost": "closecall:Rrt.cost",
}
_FIRST_SCENES = ("crossing", "right-turn", "merge", "straight-road", "convoy", "lane-graph")


def with_public_names(stored: Any) -> Any:
    """Return stored data with each private path replaced by its public name."""
    if not isinstance(stored, dict):
        return _PUBLIC.get(stored, stored) if isinstance(stored, str) else stored
    renamed = {key: with_public_names(value) for key, value in stored.items()}
    if renamed.get("source") != stored.get("source"):
        renamed["sha256"] = None  # it was the hash of one of closecall's own files
    return renamed


def current_summary(summary: dict[str, Any], cases: Path) -> dict[str, Any]:
    """Return a run's summary as this release would have written it."""
    if summary["format_version"] > 1:
        return summary
    summary = dict(with_public_names(summary))
    # Built-in scenes had one version, and no other scene could take their names.
    summary["built_in"] = f"{summary['scene']}-v0" if summary["scene"] in _FIRST_SCENES else None
    if summary["scene_source"] == summary["scene"]:
        summary["scene_source"] = summary["built_in"]
    rows = (
        current_cases(pl.scan_parquet(cases, glob=False), summary).drop_nulls("verdict").collect()
    )
    named = [mode["name"] for mode in summary["modes"]]
    for mode in summary["modes"]:
        rest = mode["name"] not in rows["mode"]
        own = rows.filter(~pl.col("mode").is_in(named) if rest else pl.col("mode") == mode["name"])
        mode |= {"avoidable": own.filter(IS_AVOIDABLE).height, "ego_at_fault": None}
    worst = summary["modes"][0]["typical"] if named else None
    return (
        summary
        | count_answers(rows)
        | {"at_fault": None, "traffic_crashes": None, "worst_case": worst}
    )


def current_cases(cases: pl.LazyFrame, summary: dict[str, Any]) -> pl.LazyFrame:
    """Return a run's cases with this release's columns.

    Format 1 had no safety driver and no fault, and tells the rest of an answer by other columns.
    """
    if summary["format_version"] > 1:
        return cases
    verdict, way = pl.col("verdict"), pl.col("escaped_by")
    escaped_by = (
        pl.when(verdict != "unavoidable")
        .then(verdict.replace({"planner_specific": "parameters", "generic": "safe_policy"}))
        .when("braking_escapes")
        .then(pl.lit("braking"))
        .when(pl.col("plan").is_not_null())
        .then(pl.lit("hindsight"))
    )
    answer = (
        pl.when(way == "hindsight")
        .then(pl.lit("with_hindsight"))
        .when(way.is_not_null())
        .then(pl.lit("with_warning"))
        .when(verdict.is_not_null() & bool(summary["settings"]["hindsight"]))
        .then(pl.lit("none_found"))
    )
    unknown = {name: pl.lit(None, kind) for name, kind in ANSWER_COLUMNS.items()}
    return cases.with_columns(**unknown | {"escaped_by": escaped_by}).with_columns(answer=answer)
