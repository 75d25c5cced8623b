"""The plots of a search over waypoints: Figs. 9 and 14 of Tuncali and Fainekos, and more."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from closecall.envs.rendering import EGO, TRAFFIC
from closecall.evaluation.report.figures import BLUE, INK, RED, draw_road, draw_vehicle, new_axes
from closecall.evaluation.storage.run import Run


def tree_plots(run: Run) -> Iterator[tuple[str, str, Axes]]:
    """Yield the title, caption and axes of each plot."""
    case = run.summary["best_case"]
    caption = "Numbers are seconds. The ego is blue and a1 is red. The road is stretched sideways."
    yield f"Case {case}, of the least cost", caption, histories(run, case)
    if "parent" in run.cases.columns:
        caption = f"{len(run.cases):,} nodes, each where a1 is and joined to its parent."
        yield "The tree", caption, tree(run)


def _strip(run: Run, xs: pl.Series) -> Axes:
    axes = Figure((11, 3.2), layout="constrained").subplots()
    draw_road(axes, run.map)
    (_, low), (_, high) = run.map.bounds
    x = xs.to_numpy()
    axes.set(xlim=(x.min() - 5, x.max() + 5), ylim=(low - 0.5, high + 0.5))
    return axes


def histories(run: Run, case: int) -> Axes:
    rows, dt = run.trajectory(case, "best").filter("present"), run.summary["options"]["dt"]
    axes, last = _strip(run, rows["x"]), rows["step"][-1]
    for own in rows.partition_by("vehicle"):
        number = own["vehicle"][0]
        # One that only keeps its lane is drawn once, at the end.
        active = number < 2 or own["y"].n_unique() > 1
        colour = (EGO, RED, TRAFFIC)[min(number, 2)]
        axes.plot(own["x"], own["y"], color=colour, linewidth=1)
        second = max(1, round(1 / dt))
        moments = (pl.col("step") % second == 0) & (pl.col("step") <= last - second // 2)
        for car in own.filter(moments & active | (pl.col("step") == last)).to_dicts():
            draw_vehicle(axes, car, colour, filled=car["step"] == last)
            label = f"{car['step'] * dt:.3g}"
            axes.text(
                car["x"], car["y"], label, size=7, ha="center", va="center", color=INK, zorder=5
            )
    return axes


def tree(run: Run) -> Axes:
    nodes = run.cases
    points, grown = nodes.select("a1_x", "a1_y").to_numpy(), nodes.drop_nulls("parent")
    axes = _strip(run, nodes["a1_x"])
    edges = np.stack([points[grown["parent"].to_numpy()], points[grown["case"].to_numpy()]], axis=1)
    axes.add_collection(LineCollection(list(edges), colors="#8a919c", linewidths=0.5, zorder=2))
    costs = nodes["cost"].to_numpy().clip(0.01)
    dots = axes.scatter(
        points[:, 0], points[:, 1], 12, costs, cmap="inferno", norm=LogNorm(), zorder=3
    )
    axes.figure.colorbar(dots, label="Cost", pad=0.01)
    return axes


def cost_against_budget(run: Run) -> Axes:
    axes, tests = new_axes(), run.cases.sort("spent", "case")
    axes.scatter(tests["spent"], tests["cost"], 6, "#b5bac2", linewidths=0)
    axes.step(tests["spent"], tests["cost"].cum_min(), where="post", color=BLUE)
    axes.set(xlabel=f"Budget spent ({run.summary['settings']['budget_unit']})", ylabel="Cost")
    if (tests["cost"] > 0).all():
        axes.set_yscale("log")
    return axes
