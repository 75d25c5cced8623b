"""Rebuild the papers' tables and plots from the shipped agents."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from closecall.benchmarks.intersection import intersection_results
from closecall.benchmarks.lane_graph import lane_graph_results
from closecall.benchmarks.merge import merge_results
from closecall.benchmarks.road import road_results
from closecall.benchmarks.trials import Results
from closecall.envs.errors import InputError, check_choice, check_number, check_seed
from closecall.evaluation.files import check_vacant, new_folder
from closecall.evaluation.report.figures import png
from closecall.evaluation.tables import Table

PAPERS: dict[str, Callable[..., Results]] = {
    "intersection": intersection_results,
    "merge": merge_results,
    "road": road_results,
}


def rebuild_papers(
    papers: Sequence[str] = (),
    *,
    scale: float = 1.0,
    seed: int = 0,
    data: Path | None = None,
    out: Path | None = None,
    progress: bool = False,
) -> list[Table]:
    """Return the tables of some papers, or of all.

    Args:
        papers: Any of intersection, merge, road and, given `data`, lane-graph.
        scale: Multiplies the numbers of tests and of seeds.
        seed: The first seed.
        data: The Lankershim tracks from which the shipped graph was learnt.
        out: A new directory for `tables.md` and the plots.
        progress: Show progress bars on stderr.
    """
    if data is None and "lane-graph" in papers:
        raise InputError("the lane graph's tables need the Lankershim tracks as data")
    known = PAPERS | ({"lane-graph": partial(lane_graph_results, data)} if data else {})
    chosen = [known[check_choice("paper", name, known)] for name in papers or known]
    check_number("scale", scale, 0.001, 10)
    check_seed(seed)
    if out is not None:
        check_vacant(out)
    results = [rebuild(scale, seed, progress=progress) for rebuild in chosen]
    tables = [table for result in results for table in result.tables]
    if out is not None:
        with new_folder(out) as draft:
            text = "\n".join(table.markdown() for table in tables)
            (draft / "tables.md").write_text(text, encoding="utf-8")
            for name, axes in (item for result in results for item in result.plots.items()):
                (draft / f"{name}.png").write_bytes(png(axes))
    return tables
