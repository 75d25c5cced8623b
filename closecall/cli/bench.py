"""`closecall bench`."""

from pathlib import Path

from cyclopts import App

from closecall.cli.display import show
from closecall.envs.errors import InputError, needs_extra

bench = App(name="bench", help="Measure speed, or rebuild the papers' tables.")


@bench.command
def learning(*, rows: int = 1_600_000) -> None:
    """Measure the time and memory of `train lane-graph` on generated tracks.

    Args:
        rows: The size of the larger file. The smaller has a tenth.
    """
    from closecall.benchmarks.learning import learning_table

    show(learning_table(rows))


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
    show(table)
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
        show(table)
