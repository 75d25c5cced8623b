"""The commands that only show something."""

import json
from pathlib import Path
from typing import Annotated

from closecall.cli.display import FLAT, show
from closecall.recipes.tracks.layout import Layout
from closecall.recipes.training import RECIPES
from closecall.registration import IDS


def list_all() -> None:
    """List the scenes, planners, traffic, search methods and recipes."""
    from closecall.agents.catalog import CATALOG
    from closecall.evaluation.search import METHODS
    from closecall.evaluation.tables import Table

    rows = [
        [name, env_id, ", ".join(CATALOG[name].planners), ", ".join(CATALOG[name].traffic)]
        for name, env_id in IDS.items()
    ]
    note = "The first planner and the first traffic are the defaults."
    show(Table("Scenes", ["Scene", "Id", "Planners", "Traffic"], rows, note))
    print("Methods:", ", ".join(METHODS))
    print("Recipes:", ", ".join(RECIPES))


def tracks(*files: Path, layout: Annotated[Layout, FLAT] = Layout()) -> None:
    """Show what is read from files of vehicle tracks, as JSON.

    Args:
        files: NGSIM, rounD, inD, or plain CSV or Parquet; gzipped, zipped or neither.
    """
    from closecall.recipes.tracks import read_tracks

    print(json.dumps(read_tracks(files, layout).summary(), indent=2))
