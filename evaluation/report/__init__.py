"""`report.html`: one page that works offline."""

from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import polars as pl

from closecall.evaluation.additions import additions_to
from closecall.evaluation.report import figures, matrix, sentences, tables
from closecall.evaluation.report.clips import page_data
from closecall.evaluation.report.estimate import estimate_card
from closecall.evaluation.report.search_figures import box_plots
from closecall.evaluation.report.tree_figures import cost_against_budget, tree_plots
from closecall.evaluation.storage.files import write_file
from closecall.evaluation.storage.run import Run

__all__ = ["render", "write_report"]

_PLOTTED = 20_000  # failures


class Plot(NamedTuple):
    title: str
    caption: str
    source: str


def render(template: Path, **values: Any) -> str:
    """Fill a template, which may include the report's files. Every value is escaped."""
    loader = jinja2.FileSystemLoader([template.parent, Path(__file__).parent])
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    pages.filters["count"] = "{:,}".format
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return pages.get_template(template.name).render(**values)


def write_report(run: Run, drafts: Path | None = None) -> Path:
    """Write the run's report from its stored data alone, and return where it is."""
    summary = run.summary
    shown = [*matrix.tables(run), *additions_to(summary).tables(run)]
    strips = tree_plots(run) if summary["settings"].get("budget_unit") == "seconds" else ()
    fix = summary["fix"]
    page = render(
        Path(__file__).parent / "report.html.jinja",
        summary=summary,
        estimate=estimate_card(summary["estimate"]) if "estimate" in summary else None,
        headline=sentences.headline(run),
        caveats=sentences.caveats(run),
        breakdown=sentences.breakdown_words(run),
        avoidable=sentences.avoidable(run),
        answers=tables.answer_table(run),
        fix_words=sentences.fix_words(run),
        fix_flags=sentences.fix_flags(fix) if fix and fix["parameters"] else "",
        errors=tables.error_table(run),
        tables=shown,
        plots=_plots(run),
        strips=[Plot(title, text, figures.data_uri(axes)) for title, text, axes in strips],
        data=page_data(run),
        matrix=matrix.page_data(run),
    )
    write_file(run.path / "report.html", page, drafts)
    return run.path / "report.html"


def _plots(run: Run) -> list[Plot]:
    columns = pl.col("answer", "struck", "angle", "^(ego|other)_.*$")
    judged = run.scan().drop_nulls("verdict").select(columns).head(_PLOTTED)
    failures = judged.collect(engine="streaming")
    collisions = failures.drop_nulls("struck")
    plots = list(box_plots(run)) if "levels" in run.summary else []
    plots += additions_to(run.summary).plots(run)
    if "best_case" in run.summary:
        caption = "Each case that the search kept, and the least cost so far."
        plots.append(("Cost against budget", caption, cost_against_budget(run)))
    if collisions["angle"].n_unique() > 1:
        caption = "At 0° the other vehicle points the ego's way, and at ±180° it comes head on."
        plots.append(("Collision angles", caption, figures.angles(failures)))
    if failures.select(pl.col("ego_x", "ego_y").round(2)).n_unique() > 1:
        caption = "The ego's centre at each failure."
        plots.append(("Collision places", caption, figures.places(run.map, failures)))
    if len(collisions) >= figures.MIN_EMBEDDED:
        caption = (
            "Position, heading, speed, acceleration and steering of both vehicles, for "
            f"{min(len(collisions), figures.MAX_EMBEDDED):,} collisions. Near points are alike."
        )
        plots.append(("Collision states", caption, figures.embedding(collisions)))
    heights = figures.ttc_counts(run)
    caption = (
        f"{heights[:20].sum():,} tests came within 2 s of a collision. Not shown: "
        f"{run.summary['tests'] - heights.sum():,} that never came within {figures.MAX_TTC:g} s."
    )
    plots.append(("Near misses", caption, figures.min_ttc(heights)))
    return [Plot(title, caption, figures.data_uri(axes)) for title, caption, axes in plots]
