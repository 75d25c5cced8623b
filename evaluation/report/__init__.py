"""`report.html`: one page that works offline."""

from pathlib import Path
from typing import NamedTuple

import jinja2
import polars as pl

from closecall.evaluation import tables
from closecall.evaluation.files import write_file
from closecall.evaluation.report import figures
from closecall.evaluation.report.graph_figures import graph_plots
from closecall.evaluation.report.road_figures import cost_against_budget, road_plots
from closecall.evaluation.report.search_figures import box_plots
from closecall.evaluation.store import Run

__all__ = ["write_report"]

_LISTED = 200  # failures


class Plot(NamedTuple):
    title: str
    caption: str
    source: str


def write_report(run: Run) -> Path:
    """Write the run's report from its stored data alone, and return where it is."""
    text = (Path(__file__).parent / "report.html.jinja").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(
        text
    )
    shown = [tables.policy_table(run), tables.verdict_table(run)]
    shown += [tables.struck_table(run)] if run.summary["failures"] else []
    if (explained := tables.corner_cases(run)) is not None:
        shown.append(tables.corner_case_table(explained))
    by_seconds = run.summary["settings"].get("budget_unit") == "seconds"
    strips = road_plots(run) if by_seconds else ()
    page = template.render(
        summary=run.summary,
        headline=tables.headline(run),
        labels=tables.KIND_LABELS,
        colours=figures.COLOURS,
        tables=[table for table in shown if table],
        examples=_examples(run),
        plots=_plots(run),
        strips=[Plot(title, text, figures.data_uri(axes)) for title, text, axes in strips],
        failures=_failure_table(run),
    )
    write_file(run.path / "report.html", page)
    return run.path / "report.html"


def _plots(run: Run) -> list[Plot]:
    collisions = run.failures.drop_nulls("struck")
    plots = list(box_plots(run)) if "levels" in run.summary else []
    plots += graph_plots(run)
    if "best_case" in run.summary:
        caption = "Each case that the search kept, and the least cost so far."
        plots.append(("Cost against budget", caption, cost_against_budget(run)))
    if collisions["angle"].n_unique() > 1:
        caption = "At 0° the other vehicle points the ego's way, and at ±180° it comes head on."
        plots.append(("Collision angles", caption, figures.angles(run)))
    if run.failures.select(pl.col("ego_x", "ego_y").round(2)).n_unique() > 1:
        plots.append(("Collision places", "The ego's centre at each failure.", figures.places(run)))
    if len(collisions) >= figures.MIN_EMBEDDED:
        caption = (
            "Position, heading, speed, acceleration and steering of both vehicles, for "
            f"{min(len(collisions), figures.MAX_EMBEDDED):,} collisions. Near points are alike."
        )
        plots.append(("Collision states", caption, figures.embedding(collisions)))
    least = run.cases["min_ttc"]
    caption = (
        f"{(least <= 2).sum():,} tests came within 2 s of a collision. Not shown: "
        f"{(least > figures.MAX_TTC).sum():,} that never came within {figures.MAX_TTC:g} s."
    )
    plots.append(("Near misses", caption, figures.min_ttc(run)))
    return [Plot(title, caption, figures.data_uri(axes)) for title, caption, axes in plots]


def _examples(run: Run) -> list[Plot]:
    examples = []
    for row in tables.avoidable(run).unique("verdict", keep="first").sort("case").to_dicts():
        source = figures.data_uri(figures.crash_and_escape(run, row["case"], row["rewound_to"]))
        title = f"Case {row['case']}: {tables.KIND_LABELS[row['verdict']].lower()}"
        caption = f"Escapes with {_escape(row)}. The ego is blue, and outlines are a second apart."
        examples.append(Plot(title, caption, source))
    return examples


def _escape(row: dict[str, object]) -> str:
    theta = [f"{k[6:]} {v:.3g}" for k, v in row.items() if k[:6] == "theta_" and v is not None]
    return ", ".join(theta) or ("the safe policy" if row["verdict"] == "generic" else "")


def _failure_table(run: Run) -> tables.Table:
    dt, rows = run.summary["options"]["dt"], []
    for row in (
        run.failures.sort(pl.col("verdict") == "unavoidable", "case").head(_LISTED).to_dicts()
    ):
        rows.append(
            [
                str(row["case"]),
                tables.KIND_LABELS[row["verdict"]] + (" *" if row["short_rewind"] else ""),
                f"{row['steps'] * dt:.1f}",
                f"car{row['struck']}" if row["struck"] is not None else row["status"],
                f"{row['ego_speed']:.2f}",
                _escape(row),
                {True: "yes", False: "no", None: ""}[row["escape_reached_goal"]],
            ]
        )
    note = f"{len(rows):,} of {len(run.failures):,}, avoidable first. cases.parquet has them all."
    if run.failures["short_rewind"].any():
        note += " * Rewound to the start, since the failure came too soon for a whole rewind."
    columns = ["Case", "Verdict", "Time (s)", "Hit", "Ego (m/s)", "Escapes with", "Then at goal"]
    return tables.Table("Failures", columns, rows, note)
