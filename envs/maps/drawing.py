"""A picture of a map, to check what was read."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from closecall.envs.jit.arrays import Floats
from closecall.envs.maps import polylines
from closecall.envs.maps.recording import Recording
from closecall.envs.maps.road_map import CLEARANCE, Lane, LaneKind, RoadMap, StopKind, StopLine

# In the order of drawing
_FILLS: dict[LaneKind, str] = {
    "other": "#e6dcef",
    "sidewalk": "#e8dcc4",
    "shoulder": "#dcdfe3",
    "parking": "#bcd3ea",
    "cycle": "#a9d8b0",
    "bus": "#e5b3a3",
    "driving": "#9aa1aa",
    "crossing": "#f5d547",
}
_STOPS: dict[StopKind, tuple[str, str]] = {
    "signal": ("#e0218a", "traffic light"),
    "stop": ("#c1121f", "stop sign"),
    "yield": ("#f77f00", "yield sign"),
}
_TRACK, _EGO = "#7b2cbf", "#0b63ce"
_INCHES, _DPI = 12.0, 150


def map_picture(road_map: RoadMap) -> bytes:
    """Return a PNG of the lanes by kind, their directions, the stop lines and any recording."""
    corners = np.concatenate([side for lane in road_map.lanes for side in (lane.left, lane.right)])
    extent = np.ptp(corners, axis=0)
    span = max(float(extent.max()), 1.0)
    inches = np.maximum(_INCHES * extent / span, (6.0, 1.5)) + np.array([1.0, 1.6])
    figure = Figure(figsize=tuple(inches), dpi=_DPI, layout="constrained")
    axes = figure.add_subplot(xlabel="x (m)", ylabel="y (m)")
    axes.set_title(f"{road_map.name}: traffic keeps {road_map.drives_on}", parse_math=False)
    scale = 72 * _INCHES / span  # points to the metre

    levels: dict[int, list[Lane]] = {}
    for lane in road_map.lanes:
        levels.setdefault(round(lane.height.max() / CLEARANCE), []).append(lane)
    for level in sorted(levels):
        _draw_lanes(axes, levels[level], scale)
    _draw_arrows(axes, road_map, span)
    kinds = {lane.kind for lane in road_map.lanes}
    legend: list[Patch | Line2D] = [
        Patch(color=fill, label=kind) for kind, fill in reversed(_FILLS.items()) if kind in kinds
    ]
    for kind, (colour, label) in _STOPS.items():
        if bars := [_bar(road_map, line) for line in road_map.stop_lines if line.kind == kind]:
            axes.add_collection(LineCollection(bars, colors=colour, linewidths=2, zorder=3))
            legend.append(Line2D([], [], color=colour, linewidth=2, label=label))
    if road_map.recording:
        legend += _draw_recording(axes, road_map.recording)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.02)
    axes.ticklabel_format(useOffset=False, style="plain")
    figure.legend(handles=legend, loc="outside lower center", ncols=5, frameon=False)
    file = io.BytesIO()
    figure.savefig(file, format="png")
    return file.getvalue()


def _draw_lanes(axes: Axes, lanes: list[Lane], scale: float) -> None:
    """Draw the lanes of one level. A bound is dashed where it may be crossed."""
    lanes = sorted(lanes, key=lambda lane: list(_FILLS).index(lane.kind))
    outlines = [np.concatenate([lane.left, lane.right[::-1]]) for lane in lanes]
    fills = [_FILLS[lane.kind] for lane in lanes]
    axes.add_collection(PolyCollection(outlines, color=fills, linewidths=0.3, zorder=1))
    bounds: dict[bool, list[Floats]] = {False: [], True: []}
    for lane in lanes:
        for bound, beside in ((lane.left, lane.left_neighbour), (lane.right, lane.right_neighbour)):
            if lane.kind == "driving":
                bounds[beside is not None and beside.may_change].append(bound)
    width = min(max(0.12 * scale, 0.25), 1.0)
    for dashed, lines in bounds.items():
        style = (0, (6, 6)) if dashed else "solid"
        axes.add_collection(
            LineCollection(lines, colors="white", linewidths=width, linestyles=style, zorder=1)
        )


def _draw_arrows(axes: Axes, road_map: RoadMap, span: float) -> None:
    size, arrows = min(max(span / 250, 0.6), 2.5), []
    for index in road_map.lanes_of("driving", "bus", "cycle"):
        lane = road_map.lanes[index]
        count = round(lane.length / max(span / 12, 15.0)) or int(lane.length > 5 * size)
        for s in (np.arange(count) + 0.5) * lane.length / max(count, 1):
            barbs = lane.heading_at(s) + np.array([-0.5, 0.5])
            left, right = lane.point_at(s) - size * np.column_stack([np.cos(barbs), np.sin(barbs)])
            arrows.append([left, lane.point_at(s), right])
    axes.add_collection(LineCollection(arrows, colors="#1b1f24", linewidths=0.6, zorder=2))


def _bar(road_map: RoadMap, line: StopLine) -> Floats:
    lane = road_map.lanes[line.lane]
    sides = lane.left, lane.right
    return np.array([polylines.interpolate(side, lane.distances, line.s) for side in sides])


def _draw_recording(axes: Axes, recording: Recording) -> list[Line2D]:
    """Draw each road user where it starts, with its track, and each task's start and goal."""
    boxes = []
    for track in recording.tracks:
        corners = (
            np.array([1, -1, -1, 1]) * track.length + np.array([1j, 1j, -1j, -1j]) * track.width
        ) / 2
        turned = corners * np.exp(1j * track.headings[0])
        boxes.append(track.positions[0] + np.column_stack([turned.real, turned.imag]))
    paths = [track.positions for track in recording.tracks]
    axes.add_collection(LineCollection(paths, colors=_TRACK, linewidths=0.5, alpha=0.5, zorder=4))
    axes.add_collection(PolyCollection(boxes, color=_TRACK, linewidths=0.3, zorder=4))
    legend = [Line2D([], [], color=_TRACK, label="recorded road user")] if boxes else []
    for problem in recording.problems:
        start = axes.plot(problem.x, problem.y, "o", color=_EGO, zorder=5, label="ego's start")
        areas = [area for goal in problem.goals for area in goal.areas]
        axes.add_collection(PolyCollection(areas, facecolors="none", edgecolors=_EGO, zorder=5))
        legend += start if problem is recording.problems[0] else []
    return legend
