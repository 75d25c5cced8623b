"""`closecall train`."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from cyclopts import App, Parameter

from closecall.cli.display import FLAT
from closecall.envs.errors import needs_extra
from closecall.recipes import settings as s
from closecall.recipes.tracks.layout import Layout

train = App(name="train", help="Run a training recipe.")


@dataclass(frozen=True, kw_only=True)
class Job:
    """The flags of every recipe.

    Attributes:
        out: A new directory. By default, one under `runs` that is named after the recipe.
        resume: Go on with the training in that directory.
        tune: Train this many times, in an Optuna study over the recipe's main settings.
    """

    out: Path | None = None
    resume: bool = False
    tune: int | None = None

    def run(self, name: str, recipe: Callable[..., object], settings: Any) -> None:
        out, recipe = self.out or Path("runs", name), partial(recipe, progress=True)
        if self.tune is None:
            recipe(settings, out, resume=self.resume)
            print((out / "cards.json").read_text())
        else:
            from closecall.recipes.tuning import tune

            study = tune(recipe, settings, self.tune, out, self.resume)
            print(json.dumps({key: study[key] for key in ("trials", "best")}, indent=2))
        print(f"Written to {out}")


Flags = Annotated[Job, FLAT]


@train.command
def diverse(
    *,
    settings: Annotated[s.DiverseSettings, FLAT] = s.DiverseSettings(),
    job: Flags = Job(),
    ray: str | None = None,
) -> None:
    """Train the Diverse and LessDiverse traffic of one intersection scene.

    Args:
        ray: The address of a Ray cluster, on which the runs of each `--wave` train side by side.
    """
    with needs_extra("train"):
        from closecall.recipes.diverse.train import train_diverse

    job.run(f"diverse-{settings.scene}", partial(train_diverse, ray=ray), settings)


@train.command
def threat(
    *, settings: Annotated[s.ThreatSettings, FLAT] = s.ThreatSettings(), job: Flags = Job()
) -> None:
    """Train the threat networks of a scene's greedy-safe policy."""
    with needs_extra("train"):
        from closecall.recipes.threat import train_threat

    job.run(f"threat-{Path(settings.scene).stem}", train_threat, settings)


@train.command
def level_k(
    *, settings: Annotated[s.LevelKSettings, FLAT] = s.LevelKSettings(), job: Flags = Job()
) -> None:
    """Train the level-1 and level-2 drivers of the merge."""
    with needs_extra("train"):
        from closecall.recipes.level_k.train import train_level_k

    job.run("level-k", train_level_k, settings)


@train.command
def lane_graph(
    *,
    data: Annotated[list[Path], Parameter(consume_multiple=True)],
    settings: Annotated[s.LaneGraphSettings, FLAT] = s.LaneGraphSettings(),
    layout: Annotated[Layout, FLAT] = Layout(),
    job: Flags = Job(),
) -> None:
    """Learn a lane graph, a human policy and high-risk starts from tracks.

    Args:
        data: Files of tracks: see `closecall tracks`.
    """
    from closecall.recipes.lane_graph.train import train_lane_graph

    job.run("lane-graph", partial(train_lane_graph, data, layout=layout), settings)


@train.command
def adversary(
    *, settings: Annotated[s.AdversarySettings, FLAT] = s.AdversarySettings(), job: Flags = Job()
) -> None:
    """Train traffic that seeks risk on a lane graph, and stays near the human policy."""
    with needs_extra("train"):
        from closecall.recipes.adversary import train_adversary

    job.run("adversary", train_adversary, settings)


@train.command
def ego(*, settings: Annotated[s.EgoSettings, FLAT] = s.EgoSettings(), job: Flags = Job()) -> None:
    """Train a PPO ego among plain traffic and one among varied traffic, and compare them."""
    with needs_extra("train"):
        from closecall.recipes.ego import train_ego

    job.run(f"ego-{Path(settings.scene).stem}", train_ego, settings)
