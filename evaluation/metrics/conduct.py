"""How the ego behaved on the way: its pace, the rules that it broke, and how harshly it drove."""

import math

import numpy as np

from closecall.envs.core.scene import Scene
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import State, Status
from closecall.envs.jit.arrays import Floats, Ints, Mask, Records
from closecall.envs.jit.kernels import kernel
from closecall.envs.maps import polylines
from closecall.envs.maps.lane_index import REACH, LaneIndex, PlainIndex, index_of, segment_under
from closecall.evaluation.metrics.episode import EPISODE, measure_episodes

SPEEDING = 1.05, 1.25  # times the limit: from where a metre counts as speeding, and where wholly
LANE_MARGIN = 0.5  # m by which the ego's centre may be outside a lane
HARSH_ACCELERATION, HARSH_JERK = 4.0, 10.0  # m/s² and m/s³, along the way and across it together

_SHARES = ("speeding", "off_lane", "harsh")
CONDUCT = np.dtype([*EPISODE.descr, *((n, "f8") for n in ("pace", *_SHARES)), ("red_lights", "i8")])
_SAMPLED = ("x", "y", "heading", "last_heading", "speed", "acceleration")


def measure_conduct(simulator: Simulator, start: State) -> Records:
    """Run worlds to their end, and return a `CONDUCT` for each.

    `pace` is the mean speed along the route. An episode that ends short of a goal is timed to the
    step limit, so to end it early, in whatever way, never raises the pace. `speeding`, `off_lane`
    and `harsh` are shares of the distance driven, which standing about cannot thin out.
    """
    scene, conduct = simulator.scene, np.zeros(len(start), CONDUCT)
    if not len(start):
        return conduct
    worlds, samples = list[Ints](), list[Floats]()

    def keep(rows: Ints, state: State) -> None:
        egos = state.vehicles[:, 0]
        worlds.append(rows)
        samples.append(np.array([*(egos[name] for name in _SAMPLED), scene.speed_limits(egos)]))
        if "red_lights" in egos.dtype.names:
            conduct["red_lights"][rows] = egos["red_lights"]
        conduct["goal"][rows] = scene.has_goal & (egos["status"] == Status.GOAL)

    episodes = measure_episodes(simulator, start, keep)
    for name in set(EPISODE.names or ()) - {"goal"}:
        conduct[name] = episodes[name]
    order = np.concatenate(worlds).argsort(kind="stable")
    rows, track = np.concatenate(worlds)[order], np.hstack(samples).take(order, axis=1)
    metres = np.hypot(*np.diff(track[:2], prepend=0.0)) * (np.diff(rows, prepend=-1) == 0)
    driven = np.bincount(rows, metres)
    for name, weights in zip(_SHARES, _offences(scene, rows, track), strict=True):
        conduct[name] = np.bincount(rows, metres * weights) / np.maximum(driven, 1e-9)

    ends = track[:2, np.bincount(rows).cumsum() - 1].T
    gained = np.minimum(driven, _along_routes(scene, start, ends, conduct["goal"]))
    seconds = np.where(conduct["goal"], conduct["seconds"], scene.max_steps * scene.dt)
    conduct["pace"] = np.maximum(gained, 0.0) / seconds
    return conduct


def _offences(scene: Scene, rows: Ints, track: Floats) -> tuple[Floats, Mask, Mask]:
    """Return how far each tick counts as speeding, as out of the lanes, and as harsh."""
    x, y, heading, last_heading, speed, acceleration, limit = track
    speeding = np.interp(speed / limit, SPEEDING, (0.0, 1.0))
    off_lane = np.zeros(len(rows), bool)
    if scene.steers:
        off_lane = _off_lanes(_driving_lanes(scene), x, y, heading)
    felt = acceleration + 1j * speed * (heading - last_heading) / scene.dt
    jerk = np.abs(np.diff(felt, prepend=0.0)) / scene.dt
    jerk[2:] *= rows[2:] == rows[:-2]  # what the planner first asks for is no change of mind
    jerk[:2] = 0.0
    harsh = (np.abs(felt) > HARSH_ACCELERATION + 1e-6) | (jerk > HARSH_JERK + 1e-6)
    return speeding, off_lane, harsh


def _driving_lanes(scene: Scene) -> PlainIndex:
    """Return an index in which only driving lanes are found, and only from within the margin."""
    segments, *cells = index_of(scene.road_map)
    segments, driving = segments.copy(), scene.road_map.lanes_of("driving")
    segments["half_width"] += LANE_MARGIN - REACH
    segments["half_width"][~np.isin(segments["lane"], driving)] = -np.inf
    return segments, cells[0], cells[1], cells[2]


@kernel
def _off_lanes(plain: PlainIndex, xs: Floats, ys: Floats, headings: Floats) -> Mask:
    """Tell which poses are in no lane that runs their way."""
    index, off = LaneIndex(*plain), np.empty(len(xs), np.bool_)
    for n, heading in enumerate(headings):
        off[n] = segment_under(index, xs[n], ys[n], math.cos(heading), math.sin(heading)) < 0
    return off


def _along_routes(scene: Scene, start: State, ends: Floats, arrived: Mask) -> Floats:
    """Return the metres from each start to its end, along the route as it was at the start."""
    egos, metres = start.vehicles.take(0, axis=1), np.empty(len(start))
    for row, line in enumerate(scene.routes(egos, 0)):
        line = line[np.append(True, (line[1:] != line[:-1]).any(axis=1))]
        end = line[-1] if arrived[row] else ends[row]
        first = polylines.project(line, (egos["x"][row], egos["y"][row]))[0]
        metres[row] = polylines.project(line, end)[0] - first
    return metres
