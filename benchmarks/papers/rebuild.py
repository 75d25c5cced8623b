"""Rebuild the papers' tables and plots from the shipped agents."""

import shutil
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from closecall.benchmarks.papers.hindsight import hindsight_results
from closecall.benchmarks.papers.intersection import intersection_results
from closecall.benchmarks.papers.lane_graph import lane_graph_results
from closecall.benchmarks.papers.merge import merge_results
from closecall.benchmarks.papers.straight_road import road_results
from closecall.benchmarks.papers.trials import Results
from closecall.envs.errors import InputError, check_choice, check_integer, check_number
from closecall.evaluation.execution.journal import Journal, open_journal
from closecall.evaluation.execution.launch import open_workers
from closecall.evaluation.report.figures import png
from closecall.evaluation.storage.files import check_vacant, write_file
from closecall.evaluation.storage.run import UNFINISHED
from closecall.evaluation.table import Table

PAPERS: dict[str, Callable[[Journal, float, int], Results]] = {
    "intersection": intersection_results,
    "merge": merge_results,
    "road": road_results,
    "hindsight": hindsight_results,
}


def rebuild_papers(
    papers: Sequence[str] = (),
    *,
    scale: float = 1.0,
    seed: int = 0,
    data: Path | None = None,
    out: Path | None = None,
    resume: bool = False,
    ray: str | None = None,
    progress: bool = False,
) -> list[Table]:
    """Return the tables of some papers, or of all. A resumed run that was whole returns none.

    Args:
        papers: Any of intersection, merge, road, hindsight and, given `data`, lane-graph.
        scale: Multiplies the numbers of tests and of seeds.
        seed: The first seed.
        data: The Lankershim tracks from which the shipped graph was learnt.
        out: A new directory for `tables.md` and the plots.
        resume: Go on with the work in that directory.
        ray: The address of a Ray cluster that shares the trials.
        progress: Show progress bars on stderr.
    """
    if data is None and "lane-graph" in papers:
        raise InputError("the lane graph's tables need the Lankershim tracks as data")
    known = ({"lane-graph": partial(lane_graph_results, data)} if data else {}) | PAPERS
    names = [check_choice("paper", name, known) for name in dict.fromkeys(papers or known)]
    plan = {
        "papers": names,
        "scale": check_number("scale", scale, 0.001, 10),
        "seed": check_integer("seed", seed, 0, 2**63),
    }
    if resume and out is None:
        raise InputError("to resume, name the directory with --out")
    with tempfile.TemporaryDirectory() as scratch:
        folder = out or Path(scratch)
        if resume and (folder / "tables.md").exists():
            shutil.rmtree(folder / UNFINISHED, ignore_errors=True)
            return []
        if not (folder / UNFINISHED).exists():
            check_vacant(folder)
        with (
            open_workers(ray, processes=scale >= 0.1) as workers,  # they take seconds to start
            open_journal(folder / UNFINISHED, plan, resume, workers, progress) as journal,
        ):
            results = [known[name](journal, scale, seed) for name in names]
            tables = [table for result in results for table in result.tables]
            if out is not None:
                for name, axes in (item for result in results for item in result.plots.items()):
                    write_file(out / f"{name}.png", png(axes), journal.folder)
                text = "\n".join(table.markdown() for table in tables)
                write_file(out / "tables.md", text, journal.folder)
    return tables
