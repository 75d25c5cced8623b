"""Rebuild the papers' tables and plots from the shipped agents."""

from collections.abc import Sequence
from pathlib import Path

from closecall.benchmarks.intersection import intersection_results
from closecall.benchmarks.merge import merge_results
from closecall.benchmarks.road import road_results
from closecall.envs.errors import check_choice, check_number, check_seed
from closecall.evaluation.files import check_vacant, new_folder
from closecall.evaluation.report.figures import png
from closecall.evaluation.tables import Table

PAPERS = {"intersection": intersection_results, "merge": merge_results, "road": road_results}


def rebuild_papers(
    papers: Sequence[str] = (),
    *,
    scale: float = 1.0,
    seed: int = 0,
    out: Path | None = None,
    progress: bool = False,
) -> list[Table]:
    """Return the tables of some papers, or of all.

    Args:
        papers: Keys of `PAPERS`.
        scale: Multiplies the numbers of tests and of seeds.
        seed: The first seed.
        out: A new directory for `tables.md` and the plots.
        progress: Show progress bars on stderr.
    """
    chosen = [PAPERS[check_choice("paper", name, PAPERS)] for name in papers or PAPERS]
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
