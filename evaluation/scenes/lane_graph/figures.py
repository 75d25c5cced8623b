"""A lane graph, and corner cases on it: Figs. 1 to 3 of Maci, Howard and Kunze."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from closecall.envs.rendering import EGO
from closecall.envs.scenes.lane_graph import Graph
from closecall.envs.scenes.lane_graph.scene import GRAPH_FILE
from closecall.evaluation.report.figures import INK, RED, legend, new_axes
from closecall.evaluation.scenes.lane_graph.corner_cases import in_words
from closecall.evaluation.storage.run import Run

_PARTIES = (EGO, RED)
_LANE_CHANGES = {1: "no lane change", 2: "one lane change", 3: "several lane changes"}
_SHOWN = 2  # of each kind


def _draw_graph(axes: Axes, graph: Graph) -> None:
    tails = graph.edges[:, 0]
    shares = graph.counts / np.bincount(tails, graph.counts)[tails]
    shades = np.column_stack([np.zeros((len(shares), 3)), 0.15 + 0.65 * shares])
    axes.add_collection(
        LineCollection(list(graph.nodes[graph.edges]), colors=shades, linewidths=0.9)
    )
    axes.scatter(graph.nodes[:, 0], graph.nodes[:, 1], 4, "#8a919c", linewidths=0)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", "datalim")


def whole_graph(graph: Graph) -> Axes:
    """Plot the graph, with likelier edges darker and the exits numbered."""
    axes = new_axes(5.4, 7)
    _draw_graph(axes, graph)
    for number, (x, y) in enumerate(graph.exit_centres):
        axes.annotate(f"exit {number}", (x, y), (5, 5), textcoords="offset points", color=EGO)
    return axes


def corner_case(graph: Graph, row: dict[str, Any]) -> Axes:
    """Plot both vehicles' last seconds on the graph, over a human's chance of each action."""
    figure = Figure((5.4, 5.4), layout="constrained")
    axes, below = figure.subplots(2, height_ratios=(3.5, 1))
    _draw_graph(axes, graph)
    points = np.vstack([np.column_stack([party["xs"], party["ys"]]) for party in row["parties"]])
    for party, colour, shift in zip(row["parties"], _PARTIES, (6, -24), strict=True):
        times, xs, ys = party["times"], party["xs"], party["ys"]
        axes.plot(xs, ys, color=colour, linewidth=2, label=f"car{party['vehicle']}")
        last = np.full(2, np.inf)
        for time, x, y in list(zip(times, xs, ys, strict=True))[::-3]:
            if np.hypot(*(last - (x, y))) > 1.5:  # or the stamps of a slow vehicle pile up
                axes.plot(x, y, "o", color=colour, markersize=4)
                axes.annotate(
                    f"{time:.1f} s",
                    (x, y),
                    (shift, 0),
                    textcoords="offset points",
                    size=7,
                    color=colour,
                )
                last = np.array((x, y))
        below.semilogy(times[:-1], party["human_chances"], ".-", color=colour)
    axes.plot(*graph.nodes[row["node"]], "x", color=INK, markersize=10)
    (x, y), half = (points.min(0) + points.max(0)) / 2, np.ptp(points, axis=0).max() / 2 + 6
    axes.set_aspect("equal", "box")
    axes.set(xlim=(x - 1.35 * half, x + 1.35 * half), ylim=(y - half, y + half))
    below.set(xlabel="Time (s)", ylabel="Human's chance\nof the action")
    legend(axes)
    first: Axes = axes
    return first


def graph_plots(run: Run, rows: pl.DataFrame) -> Iterator[tuple[str, str, Axes]]:
    """Yield the title, caption and axes of each plot, given the run's corner cases."""
    graph = Graph.load(run.path / GRAPH_FILE)
    shown = rows.filter(pl.int_range(pl.len()).over("kind") < _SHOWN)["case"].to_list()
    whole = run.scan("corner_cases").filter(pl.col("case").is_in(shown)).collect(engine="streaming")
    for row in whole.sort("kind", "case").to_dicts():
        title = f"Test {row['case']}: a crash after {_LANE_CHANGES[row['kind']]}"
        yield title, in_words(row), corner_case(graph, row)
    axes = whole_graph(graph)
    places = graph.nodes[rows["node"].to_numpy()]
    axes.scatter(places[:, 0], places[:, 1], 16, _PARTIES[1], alpha=0.3, linewidths=0, zorder=3)
    caption = f"Likelier edges are darker, and corner cases red. {graph.card.get('credit', '')}"
    yield "The lane graph", caption, axes
