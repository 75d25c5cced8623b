"""The plots of a search over a box: Figs. 6 to 9 of Wang et al."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from closecall.evaluation.report.figures import INK, RED, legend, new_axes, scatter
from closecall.evaluation.storage.run import Run


def box_plots(run: Run) -> Iterator[tuple[str, str, Axes]]:
    """Yield the title, caption and axes of each plot."""
    levels, file = run.summary["levels"], run.path / "surrogate.parquet"
    grids = pl.read_parquet(file, glob=False) if file.exists() else None
    for number, level in enumerate(levels):
        tests = (
            run.cases if level["variant"] is None else run.cases.filter(variant=level["variant"])
        )
        suffix = f", level {number}" if len(levels) > 1 else ""
        caption = (
            f"{len(tests):,} tests, with the failures in colour. "
            f"They cover {level['fmc']:.2%} of the space that was searched."
        )
        yield f"Failure regions{suffix}", caption, regions(tests, level["axes"])
        if grids is not None and len(own := grids.filter(level=number)):
            caption = f"The {run.summary['modelled']} that the model expects, and the tests so far."
            if len(level["axes"]) > 2:
                caption += " The other axes are at their middles."
            axes = surrogate(own, tests, level["axes"], run.summary["modelled"])
            yield f"What the search expected, by batch{suffix}", caption, axes
    if len(levels) > 1:
        caption = "How each batch was shared, and what each level's tests scored."
        yield "Tests by the traffic's level", caption, allocation(run.cases)


def regions(tests: pl.DataFrame, box: dict[str, Any]) -> Axes:
    axes, (x, y) = new_axes(), list(box)[:2]
    passed = tests.filter(~pl.col("failed"))
    axes.scatter(passed[x], passed[y], 8, "#b5bac2", linewidths=0)
    scatter(axes, tests.filter("failed"), x, y)
    axes.set(xlabel=x, ylabel=y)
    axes.update_datalim(np.transpose([box[x], box[y]]))
    return axes


def surrogate(grids: pl.DataFrame, tests: pl.DataFrame, box: dict[str, Any], name: str) -> Axes:
    figure, (x, y) = Figure((5.4, 4.2), layout="constrained"), list(box)[:2]
    panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    low, high = grids["value"].to_numpy().min(), grids["value"].to_numpy().max()
    for axes, grid in zip(panels, grids.partition_by("batch"), strict=False):
        side, batch = round(len(grid) ** 0.5), grid["batch"][0]
        planes = (grid[column].to_numpy().reshape(side, side) for column in ("x", "y", "value"))
        mesh = axes.pcolormesh(*planes, vmin=low, vmax=high, cmap="YlGnBu_r")
        known = tests.filter(pl.col("batch") <= batch)
        colours = np.where(known["failed"], RED, INK)
        axes.scatter(known[x], known[y], 4, colours, linewidths=0)
        axes.set_title(f"Batch {batch}", size=10)
    figure.colorbar(mesh, ax=panels, label=name)
    figure.supxlabel(x, size=10)
    figure.supylabel(y, size=10)
    first: Axes = panels[0]
    return first


def allocation(tests: pl.DataFrame) -> Axes:
    shares, scores = Figure((5.4, 4.2), layout="constrained").subplots(2, sharex=True)
    table = tests.group_by("variant", "batch").agg(pl.len(), pl.col("cost").mean())
    for own in table.sort("variant", "batch").partition_by("variant"):
        shares.plot(own["batch"], own["len"], ".-", label=f"Level {own['variant'][0]}")
        scores.plot(own["batch"], own["cost"], ".-")
    shares.set(ylabel="Tests", ylim=0)
    scores.set(xlabel="Batch", ylabel="Mean score")
    scores.locator_params("x", integer=True)
    legend(shares)
    first: Axes = shares
    return first
