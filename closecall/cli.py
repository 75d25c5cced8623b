"""The command line. Each command is a thin call of a public function, imported when it runs."""

import json
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import rich.box
import rich.console
import rich.table
from cyclopts import App, CycloptsError, Parameter

from closecall.envs.errors import InputError, MissingExtraError, needs_extra
from closecall.recipes.settings import (
    AdversarySettings,
    DiverseSettings,
    LaneGraphSettings,
    LevelKSettings,
    ThreatSettings,
)
from closecall.recipes.tracks.layout import Layout
from closecall.registration import IDS

if TYPE_CHECKING:
    from closecall.evaluation.store import Run
    from closecall.evaluation.tables import Table

app = App(
    name="closecall",
    help="Find the crashes of a planner, and tell which it could have avoided.",
    default_parameter=Parameter(negative=()),
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)
train = App(name="train", help="Run a training recipe.")
bench = App(name="bench", help="Measure speed, or rebuild the papers' tables.")
app.command(train)
app.command(bench)

_FLAT = Parameter(name="*")


@app.command(name="list")
def list_all() -> None:
    """List the scenes, planners, traffic, search methods and recipes."""
    from closecall.agents.catalog import CATALOG
    from closecall.evaluation.search import METHODS
    from closecall.evaluation.tables import Table

    rows = [
        [name, IDS[name], ", ".join(entry.planners), ", ".join(entry.traffic)]
        for name, entry in CATALOG.items()
    ]
    note = "The first planner and the first traffic are the defaults."
    _show(Table("Scenes", ["Scene", "Id", "Planners", "Traffic"], rows, note))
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
        from closecall.agents.catalog import make_scene

        flags = vars(self).copy()
        made = make_scene(scene, **_options(flags.pop("option")))
        return {"scene": made, "progress": True, **flags}


@app.command
def test(
    scene: str = "crossing", *, cases: int = 15_000, shared: Annotated[RunFlags, _FLAT] = RunFlags()
) -> None:
    """Test a planner, judge its failures, and write a run with a report.

    Args:
        scene: See `closecall list`.
        cases: The number of tests.
    """
    from closecall.evaluation.campaign import run_campaign

    _show_run(run_campaign(cases=cases, **shared.arguments(scene)))


@app.command
def search(
    scene: str,
    *,
    method: str,
    budget: int | None = None,
    shared: Annotated[RunFlags, _FLAT] = RunFlags(),
) -> None:
    """Search for a planner's failures, judge them, and write a run with a report.

    Args:
        scene: See `closecall list`.
        method: See `closecall list`.
        budget: Tests, 400 by default; on the straight roads, simulated seconds, 2,000 by default.
    """
    from closecall.evaluation.search import run_search

    _show_run(run_search(method=method, budget=budget, **shared.arguments(scene)))


@app.command
def tracks(*files: Path, layout: Annotated[Layout, _FLAT] = Layout()) -> None:
    """Show what is read from files of vehicle tracks, as JSON.

    Args:
        files: NGSIM, rounD, inD, or plain CSV or Parquet; gzipped, zipped or neither.
    """
    from closecall.recipes.tracks import read_tracks

    print(json.dumps(read_tracks(files, layout).summary(), indent=2))


@train.command
def diverse(
    *,
    settings: Annotated[DiverseSettings, _FLAT] = DiverseSettings(),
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
    _show_cards(out)


@train.command
def threat(
    *,
    settings: Annotated[ThreatSettings, _FLAT] = ThreatSettings(),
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
    _show_cards(out)


@train.command
def level_k(
    *,
    settings: Annotated[LevelKSettings, _FLAT] = LevelKSettings(),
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
    _show_cards(out)


@train.command
def lane_graph(
    *,
    data: Annotated[list[Path], Parameter(consume_multiple=True)],
    settings: Annotated[LaneGraphSettings, _FLAT] = LaneGraphSettings(),
    layout: Annotated[Layout, _FLAT] = Layout(),
    out: Path = Path("runs", "lane-graph"),
) -> None:
    """Learn a lane graph, a human policy and high-risk starts from tracks.

    Args:
        data: Files of tracks: see `closecall tracks`.
        out: A new directory.
    """
    from closecall.recipes.lane_graph.train import train_lane_graph

    train_lane_graph(data, settings, out, layout, progress=True)
    _show_cards(out)


@train.command
def adversary(
    *,
    settings: Annotated[AdversarySettings, _FLAT] = AdversarySettings(),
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
    _show_cards(out)


@bench.command
def learning(*, rows: int = 1_600_000) -> None:
    """Measure the time and memory of `train lane-graph` on generated tracks.

    Args:
        rows: The size of the larger file. The smaller has a tenth.
    """
    from closecall.benchmarks.learning import learning_table

    _show(learning_table(rows))


@bench.command
def speed(*, seconds: float = 5.0, out: Path | None = None) -> None:
    """Measure steps per second beside highway-env.

    Args:
        seconds: How long to measure each environment.
        out: A new file for the table, in Markdown.
    """
    with needs_extra("bench"):
        from closecall.benchmarks.speed import speed_table

    from closecall.evaluation.files import write_file

    if out is not None and out.exists():
        raise InputError(f"{out} already exists: choose another file, or remove it")
    table = speed_table(seconds, progress=True)
    _show(table)
    if out is not None:
        write_file(out, table.markdown())


@bench.command
def paper(
    *papers: str,
    scale: float = 1.0,
    seed: int = 0,
    data: Path | None = None,
    out: Path | None = None,
) -> None:
    """Rebuild the papers' tables and plots from the shipped agents.

    Args:
        papers: Any of intersection, merge, road and, given the data, lane-graph. By default, all.
        scale: Multiplies the numbers of tests and of seeds.
        seed: The first seed.
        data: The Lankershim tracks from which the shipped graph was learnt.
        out: A new directory for the tables, in Markdown, and the plots.
    """
    from closecall.benchmarks.papers import rebuild_papers

    for table in rebuild_papers(papers, scale=scale, seed=seed, data=data, out=out, progress=True):
        _show(table)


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


def _show(table: "Table") -> None:
    shown = rich.table.Table(
        box=rich.box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0)
    )
    for number, name in enumerate(table.columns):
        numeric = all(row[number][:1].isdigit() for row in table.rows)
        widest = max(map(len, f"{name} {' '.join(row[number] for row in table.rows)} .".split()))
        shown.add_column(name, justify="right" if numeric else "left", min_width=widest)
    for row in table.rows:
        shown.add_row(*row)
    console = rich.console.Console(markup=False, highlight=False, emoji=False)
    console.print(table.title, style="bold")
    console.print(shown, crop=False)
    console.print(table.note, end="\n\n" if table.note else "\n")


def _show_run(run: "Run") -> None:
    from closecall.evaluation.tables import corner_case_table, corner_cases, headline, verdict_table

    print(headline(run), end="\n\n")
    _show(verdict_table(run))
    if (explained := corner_cases(run)) is not None:
        _show(corner_case_table(explained))
    print(f"Report: {run.path / 'report.html'}")


def _show_cards(out: Path) -> None:
    print((out / "cards.json").read_text())
    print(f"Written to {out}")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status: 0 when done, and 2 for bad input."""
    if "" not in sys.path:
        sys.path.append("")  # so that `module:name` finds the user's modules
    try:
        app(arguments, exit_on_error=False, print_error=False)
    except (CycloptsError, InputError, MissingExtraError, OSError) as error:
        print("closecall:", *str(error).split(), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("closecall: interrupted", file=sys.stderr)
        return 130
    return 0
