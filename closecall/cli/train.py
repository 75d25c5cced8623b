"""`closecall train`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from cyclopts import App, Parameter

from closecall.cli.display import FLAT
from closecall.envs.tracks.layout import Layout
from closecall.recipes import settings as s
from closecall.recipes import training

train = App(name="train", help="Run a training recipe.")


@dataclass(frozen=True, kw_only=True)
class Job:
    """The flags of every recipe.

    Attributes:
        out: A new directory. By default, one under `runs` that is named after the recipe.
        resume: Go on with the training in that directory.
        tune: Train this many times, in an Optuna study over the recipe's main settings.
        json: Print only the JSON record of the training and its scores.
    """

    out: Path | None = None
    resume: bool = False
    tune: int | None = None
    json: bool = False

    def run(self, recipe: str, settings: Any, **more: Any) -> None:
        out = training.train(
            recipe,
            self.out,
            resume=self.resume,
            tune=self.tune,
            progress=True,
            **vars(settings),
            **more,
        )
        print((out / ("study.json" if self.tune else "cards.json")).read_text())
        if not self.json:
            print(f"Written to {out}")


Flags = Annotated[Job, FLAT]


@train.command
def diverse(
    *,
    settings: Annotated[s.DiverseSettings, FLAT] = s.DiverseSettings(),
    job: Flags = Job(),
    ray: str | None = None,
) -> None:
    """Train traffic for an intersection or for maps: varied policies, and similar ones.

    Args:
        ray: The address of a Ray cluster, to judge styles or train each wave.
    """
    job.run("diverse", settings, ray=ray)


@train.command
def threat(
    *, settings: Annotated[s.ThreatSettings, FLAT] = s.ThreatSettings(), job: Flags = Job()
) -> None:
    """Train the networks by which the planner `greedy-safe` predicts a crash."""
    job.run("threat", settings)


@train.command
def level_k(
    *, settings: Annotated[s.LevelKSettings, FLAT] = s.LevelKSettings(), job: Flags = Job()
) -> None:
    """Train the merge's drivers, each as the best reply to the one a level below."""
    job.run("level-k", settings)


@train.command
def lane_graph(
    *,
    data: Annotated[list[Path], Parameter(consume_multiple=True)],
    settings: Annotated[s.LaneGraphSettings, FLAT] = s.LaneGraphSettings(),
    layout: Annotated[Layout, FLAT] = Layout(),
    job: Flags = Job(),
) -> None:
    """Learn a road, how people drive on it, and risky starts from recorded tracks.

    Args:
        data: Files of tracks: see `closecall tracks`.
    """
    job.run("lane-graph", settings, data=data, layout=layout)


@train.command
def adversary(
    *,
    settings: Annotated[s.AdversarySettings, FLAT] = s.AdversarySettings(),
    job: Flags = Job(),
    ray: str | None = None,
) -> None:
    """Train traffic that makes a planner crash, on a map or on a lane graph.

    Args:
        ray: The address of a Ray cluster that shares the tests of each round.
    """
    job.run("adversary", settings, ray=ray)


@train.command
def ego(*, settings: Annotated[s.EgoSettings, FLAT] = s.EgoSettings(), job: Flags = Job()) -> None:
    """Train a PPO planner in ordinary traffic and one in varied traffic, and compare them."""
    job.run("ego", settings)
