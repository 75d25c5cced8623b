"""`closecall train`."""

from pathlib import Path
from typing import Annotated

from cyclopts import App, Parameter

from closecall.cli.display import FLAT, show_cards
from closecall.envs.errors import needs_extra
from closecall.recipes.settings import (
    AdversarySettings,
    DiverseSettings,
    LaneGraphSettings,
    LevelKSettings,
    ThreatSettings,
)
from closecall.recipes.tracks.layout import Layout

train = App(name="train", help="Run a training recipe.")


@train.command
def diverse(
    *,
    settings: Annotated[DiverseSettings, FLAT] = DiverseSettings(),
    out: Path | None = None,
    resume: bool = False,
) -> None:
    """Train the Diverse and LessDiverse traffic of one intersection scene.

    Args:
        out: A new directory. By default, `runs/diverse-SCENE`.
        resume: Go on with the training in that directory.
    """
    with needs_extra("train"):
        from closecall.recipes.diverse.train import train_diverse

    out = out or Path("runs", f"diverse-{settings.scene}")
    train_diverse(settings, out, resume=resume, progress=True)
    show_cards(out)


@train.command
def threat(
    *,
    settings: Annotated[ThreatSettings, FLAT] = ThreatSettings(),
    out: Path = Path("runs", "threat"),
    resume: bool = False,
) -> None:
    """Train the threat networks of the greedy-safe policy.

    Args:
        out: A new directory.
        resume: Go on with the training in that directory.
    """
    with needs_extra("train"):
        from closecall.recipes.threat import train_threat

    train_threat(settings, out, resume=resume, progress=True)
    show_cards(out)


@train.command
def level_k(
    *,
    settings: Annotated[LevelKSettings, FLAT] = LevelKSettings(),
    out: Path = Path("runs", "level-k"),
    resume: bool = False,
) -> None:
    """Train the level-1 and level-2 drivers of the merge.

    Args:
        out: A new directory.
        resume: Go on with the training in that directory.
    """
    with needs_extra("train"):
        from closecall.recipes.level_k.train import train_level_k

    train_level_k(settings, out, resume=resume, progress=True)
    show_cards(out)


@train.command
def lane_graph(
    *,
    data: Annotated[list[Path], Parameter(consume_multiple=True)],
    settings: Annotated[LaneGraphSettings, FLAT] = LaneGraphSettings(),
    layout: Annotated[Layout, FLAT] = Layout(),
    out: Path = Path("runs", "lane-graph"),
) -> None:
    """Learn a lane graph, a human policy and high-risk starts from tracks.

    Args:
        data: Files of tracks: see `closecall tracks`.
        out: A new directory.
    """
    from closecall.recipes.lane_graph.train import train_lane_graph

    train_lane_graph(data, settings, out, layout, progress=True)
    show_cards(out)


@train.command
def adversary(
    *,
    settings: Annotated[AdversarySettings, FLAT] = AdversarySettings(),
    out: Path = Path("runs", "adversary"),
    resume: bool = False,
) -> None:
    """Train traffic that seeks risk on a lane graph, and stays near the human policy.

    Args:
        out: A new directory.
        resume: Go on with the training in that directory.
    """
    with needs_extra("train"):
        from closecall.recipes.adversary import train_adversary

    train_adversary(settings, out, resume=resume, progress=True)
    show_cards(out)
