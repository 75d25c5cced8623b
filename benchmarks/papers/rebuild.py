"""Rebuild the papers' tables and plots from the shipped agents."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from closecall.benchmarks.papers.hindsight import hindsight_results
from closecall.benchmarks.papers.intersection import intersection_results
from closecall.benchmarks.papers.lane_graph import lane_graph_results
from closecall.benchmarks.papers.merge import merge_results
from closecall.benchmarks.papers.straight_road import road_results
from closecall.benchmarks.trials import Results, run_benchmark
from closecall.envs.errors import InputError, check_choice, check_integer, check_number
from closecall.evaluation.table import Table

PAPERS: dict[str, Callable[..., Results]] = {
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
    parts = [partial(known[name], scale=scale, seed=seed) for name in names]
    return run_benchmark(parts, plan, out, resume, ray, progress, processes=scale >= 0.1)
