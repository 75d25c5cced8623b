"""The plots of every report: angles, places and states of the collisions, and near misses."""

import base64
import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from closecall.envs.core.drawing import Map
from closecall.envs.jit.arrays import Ints
from closecall.envs.physics.geometry import corners
from closecall.envs.rendering import GOAL
from closecall.evaluation.report.tables import ANGLE_BINS, ANSWER_LABELS, angle_counts
from closecall.evaluation.storage.run import MOTION, Run

RED, BLUE = "#d1495b", "#30638e"
_COLOURS = dict(zip(ANSWER_LABELS, (RED, "#edae49", "#6fa8c7", BLUE, "#8a919c"), strict=True))
INK = "#2b303a"
MAX_TTC = 10.0  # s
MIN_EMBEDDED, MAX_EMBEDDED = 5, 400


def new_axes(width: float = 5.4, height: float = 4.2) -> Axes:
    """Return the axes of a new figure that touches none of pyplot's global state."""
    axes = Figure((width, height), layout="constrained").subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def png(axes: Axes) -> bytes:
    """Return the figure that holds `axes` as a picture."""
    figure, buffer = axes.get_figure(root=True), io.BytesIO()
    assert figure is not None
    figure.savefig(buffer, format="png", dpi=130)
    return buffer.getvalue()


def data_uri(axes: Axes) -> str:
    """Return that picture as the `src` of an image."""
    return "data:image/png;base64," + base64.b64encode(png(axes)).decode()


def _is_strip(road_map: Map) -> bool:
    return road_map.view is not None and road_map.view[0] > 2 * road_map.view[1]


def draw_road(axes: Axes, road_map: Map) -> None:
    axes.add_collection(PolyCollection(road_map.roads, color="#eceef1", zorder=0))
    if len(road_map.goal):
        axes.add_patch(Polygon(road_map.goal, color=GOAL, alpha=0.4, linewidth=0, zorder=0))
    marks: dict[str, Any] = {"color": "#b5bac2", "linewidth": 1, "zorder": 1}
    axes.add_collection(LineCollection(road_map.markings, linestyle=(0, (5, 5)), **marks))
    axes.add_collection(LineCollection(road_map.solid_lines, **marks))
    axes.add_collection(PolyCollection(road_map.crossings, color="#d5d8dd", zorder=0))
    for line in road_map.walls:
        axes.plot(*line.T, color=INK, linewidth=1.5, zorder=1)
    axes.set(xlabel="x (m)", ylabel="y (m)")


def draw_map(axes: Axes, road_map: Map, around: pl.DataFrame, margin: float) -> None:
    """Draw the road around some points (x, y): in a square, or in a strip if the road is one."""
    draw_road(axes, road_map)
    low, high = around.to_numpy().min(axis=0), around.to_numpy().max(axis=0)
    (x, y), half = (low + high) / 2, (high - low) / 2 + margin
    wide, tall = half if _is_strip(road_map) else (half.max(), half.max())
    axes.set(xlim=(x - wide, x + wide), ylim=(y - tall, y + tall))
    axes.set_aspect("auto" if wide > 6 * tall else "equal")


def draw_vehicle(axes: Axes, car: dict[str, Any], colour: str, filled: bool) -> None:
    """Draw a row of a trajectory."""
    body = corners(*(car[name] for name in ("x", "y", "heading", "length", "width")))
    face, edge = (colour, INK) if filled else ("none", colour)
    axes.add_patch(Polygon(body, facecolor=face, edgecolor=edge, zorder=3 + filled))


def _by_answer(failures: pl.DataFrame) -> Iterator[tuple[pl.DataFrame, str, str]]:
    for answer, label in ANSWER_LABELS.items():
        if len(own := failures.filter(pl.col("answer").eq_missing(answer))):
            yield own, _COLOURS[answer], label


def scatter(axes: Axes, points: pl.DataFrame, x: str, y: str) -> None:
    for own, colour, label in _by_answer(points):
        axes.scatter(own[x], own[y], 18, colour, label=label, alpha=0.7, linewidths=0)
    if len(points):
        legend(axes, 2)


def legend(axes: Axes, columns: int = 3) -> None:
    axes.figure.legend(loc="outside upper center", ncols=columns, frameon=False)


def angles(failures: pl.DataFrame) -> Axes:
    axes, width = new_axes(), 360 / ANGLE_BINS
    edges, below = np.arange(ANGLE_BINS) * width - 180, np.zeros(ANGLE_BINS)
    for own, colour, label in _by_answer(failures):
        heights = angle_counts(own)
        axes.bar(edges, heights, width, below, align="edge", color=colour, label=label)
        below += heights
    axes.set(xlim=(-180, 180), xticks=range(-180, 181, 90), ylim=(0, below.max() * 1.05 + 0.5))
    axes.set(xlabel="The other vehicle's heading, from the ego's (°)", ylabel="Collisions")
    axes.locator_params("y", integer=True)
    legend(axes, 2)
    return axes


def places(road_map: Map, failures: pl.DataFrame) -> Axes:
    axes = new_axes()
    draw_map(axes, road_map, failures.select("ego_x", "ego_y"), margin=7)
    scatter(axes, failures, "ego_x", "ego_y")
    return axes


def embedding(collisions: pl.DataFrame) -> Axes:
    """Plot a t-SNE of both vehicles' states, each standardised, with headings on the circle."""
    from sklearn.manifold import TSNE
    from threadpoolctl import threadpool_limits

    shown = collisions.head(MAX_EMBEDDED)
    headings = shown.select("ego_heading", "other_heading").to_numpy()
    rest = [f"{who}_{name}" for who in ("ego", "other") for name in MOTION if name != "heading"]
    states = np.hstack([shown.select(rest).to_numpy(), np.cos(headings), np.sin(headings)])
    # The floor keeps a quantity that hardly varies from being blown up into clusters.
    states = (states - states.mean(axis=0)) / np.maximum(states.std(axis=0), 0.05)
    perplexity = min(30.0, (len(shown) - 1) / 3)
    with threadpool_limits(1):  # quicker at this size, and the same on any number of cores
        points = TSNE(
            perplexity=perplexity, init="random", random_state=0, max_iter=400
        ).fit_transform(states)
    axes = new_axes()
    scatter(axes, shown.with_columns(u=points[:, 0], v=points[:, 1]), "u", "v")
    axes.set(xticks=[], yticks=[], xlabel="t-SNE 1", ylabel="t-SNE 2")
    return axes


def ttc_counts(run: Run) -> Ints:
    """Count the tests by their least TTC, in tenths of a second up to `MAX_TTC`."""
    tenths = run.scan().filter(pl.col("min_ttc") < MAX_TTC).select(pl.col("min_ttc") * 10)
    bins = tenths.cast(pl.Int64).group_by("min_ttc").len().collect(engine="streaming")
    return np.bincount(bins["min_ttc"], bins["len"], int(MAX_TTC * 10)).astype(np.int64)


def min_ttc(heights: Ints) -> Axes:
    axes, edges = new_axes(), np.arange(len(heights) + 1) / 10
    axes.stairs(heights, edges, fill=True, color=BLUE)
    axes.set(xlim=(0, MAX_TTC), xlabel="Least time to collision in a test (s)", ylabel="Tests")
    axes.set_ylim(0, heights.max() * 1.05 + 0.5)
    axes.locator_params("y", integer=True)
    return axes
