"""Bring what older releases stored up to date, in memory. The files stay as they are."""

from typing import Any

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


def current_summary(summary: dict[str, Any]) -> dict[str, Any]:
    """Return a run's summary as this release would have written it."""
    if summary["format_version"] > 1:
        return summary
    summary = dict(with_public_names(summary))
    # Built-in scenes had one version, and no other scene could take their names.
    summary["built_in"] = f"{summary['scene']}-v0" if summary["scene"] in _FIRST_SCENES else None
    if summary["scene_source"] == summary["scene"]:
        summary["scene_source"] = summary["built_in"]
    return summary
