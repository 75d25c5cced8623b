"""The commands that look at a scene, a planner or a file."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from closecall.cli.display import FLAT, show, show_run
from closecall.envs.errors import InputError
from closecall.recipes.tracks.layout import Layout
from closecall.registration import IDS


def list_all() -> None:
    """List the scenes, planners, traffic, search methods and recipes."""
    from closecall.agents.catalog import CATALOG
    from closecall.cli.train import train
    from closecall.evaluation.search import METHODS
    from closecall.evaluation.tables import Table

    rows = [
        [name, IDS[name], ", ".join(entry.planners), ", ".join(entry.traffic)]
        for name, entry in CATALOG.items()
    ]
    note = "The first planner and the first traffic are the defaults."
    show(Table("Scenes", ["Scene", "Id", "Planners", "Traffic"], rows, note))
    print("Methods:", ", ".join(METHODS))
    print("Recipes:", ", ".join(name for name in train if not name.startswith("-")))


@dataclass(frozen=True, kw_only=True)
class RunFlags:
    """The flags of every command that writes a run.

    Attributes:
        planner: A built-in name, `file.py:name`, `module:name` or a safetensors file.
        traffic: What drives the other vehicles, named likewise.
        seed: The root of all random numbers.
        out: A new directory for the run. By default, the next free one under `runs`.
        rewind: Seconds to go back from a failure.
        trials: The most parameter sets to try on a failure.
        option: A scene's option as NAME=VALUE, such as `vehicles=5`. It can be repeated.
    """

    planner: str | None = None
    traffic: str | None = None
    seed: int = 0
    out: Path | None = None
    rewind: float = 2.0
    trials: int = 100
    option: list[str] | None = None

    def arguments(self, scene: str) -> dict[str, Any]:
        """Return the flags as the arguments of `run_campaign` and `run_search`."""
        from closecall.agents.making import make_scene

        flags = vars(self).copy()
        made = make_scene(scene, **_options(flags.pop("option")))
        return {"scene": made, "progress": True, **flags}


def test(
    scene: str = "crossing", *, cases: int = 15_000, shared: Annotated[RunFlags, FLAT] = RunFlags()
) -> None:
    """Test a planner, judge its failures, and write a run with a report.

    Args:
        scene: See `closecall list`.
        cases: The number of tests.
    """
    from closecall.evaluation.campaign import run_campaign

    show_run(run_campaign(cases=cases, **shared.arguments(scene)))


def search(
    scene: str,
    *,
    method: str,
    budget: int | None = None,
    shared: Annotated[RunFlags, FLAT] = RunFlags(),
) -> None:
    """Search for a planner's failures, judge them, and write a run with a report.

    Args:
        scene: See `closecall list`.
        method: See `closecall list`.
        budget: Tests, 400 by default; on the straight roads, simulated seconds, 2,000 by default.
    """
    from closecall.evaluation.search import run_search

    show_run(run_search(method=method, budget=budget, **shared.arguments(scene)))


def tracks(*files: Path, layout: Annotated[Layout, FLAT] = Layout()) -> None:
    """Show what is read from files of vehicle tracks, as JSON.

    Args:
        files: NGSIM, rounD, inD, or plain CSV or Parquet; gzipped, zipped or neither.
    """
    from closecall.recipes.tracks import read_tracks

    print(json.dumps(read_tracks(files, layout).summary(), indent=2))


def _options(pairs: list[str] | None) -> dict[str, Any]:
    options = {}
    for pair in pairs or ():
        name, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"--option takes NAME=VALUE, got {pair!r}")
        try:
            options[name] = json.loads(text)
        except ValueError:
            options[name] = text.split(",") if name == "fail_on" else text
        if name in ("fail_if", "end_if") and ":" in text:
            from closecall.agents.adapters import import_object

            options[name] = import_object(text)
    return options
