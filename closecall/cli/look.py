"""The commands that only show something."""

import json
from pathlib import Path
from typing import Annotated

from closecall.cli.display import FLAT, show
from closecall.envs.scenes import BUILT_IN, NEWEST
from closecall.envs.tracks.layout import Layout
from closecall.recipes.training import RECIPES


def list_all() -> None:
    """List the scenes, planners, traffic, search methods and recipes."""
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
    note = "The first planner and the first traffic are the defaults."
    show(Table("Scenes", ["Scene", "Id", "Planners", "Traffic"], rows, note))
    print("Methods:", ", ".join(METHODS))
    print("Recipes:", ", ".join(RECIPES))


def tracks(*files: Path, layout: Annotated[Layout, FLAT] = Layout()) -> None:
    """Show what is read from files of vehicle tracks, as JSON.

    Args:
        files: NGSIM, highD, inD, rounD, exiD, INTERACTION, Argoverse 2, SUMO's FCD output, or
            plain CSV or Parquet; gzipped, zipped or neither.
    """
    from closecall.envs.tracks import read_tracks

    print(json.dumps(read_tracks(files, layout).summary(), indent=2))
