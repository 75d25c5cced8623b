"""The commands that only show something."""

from pathlib import Path
from typing import Annotated

from closecall.cli.display import FLAT, show, show_json
from closecall.envs.scenes import BUILT_IN, NEWEST
from closecall.envs.tracks.layout import Layout
from closecall.recipes.training import RECIPES


def list_all(*, json: bool = False) -> None:
    """List the scenes, planners, traffic, search methods and recipes.

    Args:
        json: Print them as JSON.
    """
    from closecall.agents.catalog import built_in_entry
    from closecall.evaluation.search import METHODS
    from closecall.evaluation.table import Table

    rows = []
    for scene in sorted(BUILT_IN, key=lambda scene: scene not in NEWEST.values()):
        entry, name = (
            built_in_entry(scene.key),
            scene.name if scene in NEWEST.values() else scene.key,
        )
        rows.append([name, scene.env_id, ", ".join(entry.planners), ", ".join(entry.traffic)])
    if json:
        keys = "name", "id", "planners", "traffic"
        scenes = [
            dict(zip(keys, (*row[:2], *(c.split(", ") for c in row[2:])), strict=True))
            for row in rows
        ]
        show_json({"scenes": scenes, "methods": list(METHODS), "recipes": list(RECIPES)})
        return
    note = "The first planner and the first traffic are the defaults."
    show(Table("Scenes", ["Scene", "Id", "Planners", "Traffic"], rows, note))
    print("Methods:", ", ".join(METHODS))
    print("Recipes:", ", ".join(RECIPES))


def tracks(*files: Path, layout: Annotated[Layout, FLAT] = Layout(), json: bool = True) -> None:
    """Show what is read from files of vehicle tracks, as JSON.

    Args:
        files: NGSIM, highD, inD, rounD, exiD, INTERACTION, Argoverse 2, SUMO's FCD output, or
            plain CSV or Parquet; gzipped, zipped or neither.
        json: It always prints JSON.
    """
    from closecall.envs.tracks import read_tracks

    show_json(read_tracks(files, layout).summary())
