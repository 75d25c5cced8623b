"""A run's outcomes over its parameters, beside those of the scene's reference driver."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from closecall.evaluation.storage.run import Run
from closecall.evaluation.table import Table, counts

MAPPED = 50_000  # the most tests in the report's maps
_KMH = 3.6


def _outcomes(run: Run) -> tuple[pl.LazyFrame, str | None]:
    """Return the cases with `outcome` and `impact`, and the axis that names their family, if any.

    The outcome is 0 for a pass, 1 where the reference driver fails too, and 2 for other failures.
    """
    about, rows = run.summary["matrix"], run.scan()
    excused = pl.col("reference_failed").fill_null(False) if about["reference"] else pl.lit(False)
    excused &= pl.col("status") != "error"
    outcome = pl.when(~pl.col("failed")).then(0).when(excused).then(1).otherwise(2)
    types = rows.collect_schema()
    family = next((name for name, own in about["axes"].items() if types[own] == pl.String), None)
    return rows.with_columns(_outcome=outcome, _impact=pl.col("impact_speed") * _KMH), family


def tables(run: Run) -> Iterator[Table]:
    """Yield the counts for each family of tests, if the scene has a reference driver."""
    if not (about := run.summary.get("matrix")) or not about["reference"]:
        return
    (rows, family), outcome = _outcomes(run), pl.col("_outcome")
    name = pl.col(about["axes"][family]) if family else pl.lit(run.summary["scene"])
    found = rows.group_by(name.alias("family"), maintain_order=True).agg(
        pl.len(), *((outcome == n).sum().alias(str(n)) for n in range(3)), pl.max("_impact")
    )
    yield Table(
        f"Beside the reference driver, {about['reference']}",
        ["", "Tests", "Passed", "Both failed", "Only the planner failed", "Hardest impact"],
        [
            [own, *counts(*numbers), f"{impact:.0f} km/h"]
            for own, *numbers, impact in found.collect().rows()
        ],
    )


def page_data(run: Run) -> dict[str, Any] | None:
    """Return what `matrix.js` draws, or None for a run with no parameters to map."""
    if not (about := run.summary.get("matrix")) or not about["axes"]:
        return None
    rows, family = _outcomes(run)
    theirs = (
        pl.col("reference_impact_speed") * _KMH if about["reference"] else pl.lit(None, pl.Float64)
    )
    shown = rows.head(MAPPED).collect()
    facts = shown.select(
        "case", outcome="_outcome", impact=pl.col("_impact").round(1), theirs=theirs.round(1)
    )
    values = shown.select(about["axes"].values()).with_columns(pl.col(pl.Float64).round_sig_figs(5))
    return {
        "reference": about["reference"],
        "family": family,
        "axes": [[name, values[own].to_list()] for name, own in about["axes"].items()],
        "columns": facts.to_dict(as_series=False),
    }
