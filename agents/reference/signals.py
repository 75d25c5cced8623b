"""The traffic lights on a driver's route."""

import math

import numpy as np

from closecall.agents.reference.following import POINTS
from closecall.envs.jit.arrays import Floats, Ints, Record, Records
from closecall.envs.jit.kernels import inner
from closecall.envs.maps.road_map import COLOURS, WALKWAYS, RoadMap
from closecall.envs.physics.geometry import into_frame

YELLOW, RED = COLOURS.index("yellow"), COLOURS.index("red")

# A stop line at a light. `on_x` and `on_y` are further along its lane, to tell turns apart.
LIGHT = np.dtype([*((n, "f8") for n in ("x", "y", "cos", "sin", "on_x", "on_y")), ("signal", "i8")])


def lights_of(road_map: RoadMap) -> Records:
    """Return the stop lines at which vehicles wait for a light."""
    rows = []
    for line in road_map.stop_lines:
        if line.signal is not None and (lane := road_map.lanes[line.lane]).kind not in WALKWAYS:
            heading, (at, on) = lane.heading_at(line.s), lane.point_at([line.s, line.s + 12.0])
            rows.append((*at, math.cos(heading), math.sin(heading), *on, line.signal))
    return np.array(rows, LIGHT)


def colours_at(road_map: RoadMap, times: Floats) -> Ints:
    """Return what each signal shows at some times, (times, signals), as places in `COLOURS`."""
    colours = np.zeros((len(times), len(road_map.signals)), np.int64)
    for number, signal in enumerate(road_map.signals):
        names, seconds = zip(*signal.phases, strict=True)
        phases = np.cumsum(seconds).searchsorted((times - signal.offset) % signal.period, "right")
        colours[:, number] = np.array([COLOURS.index(name) for name in names])[phases % len(names)]
    return colours


@inner
def _place_on(path: Floats, spacing: float, x: float, y: float) -> float:
    """Return how far along a path a point lies, or infinity if it lies off it."""
    for point in range(POINTS):
        along, across = into_frame(
            x - path[point, 0], y - path[point, 1], path[point, 2], path[point, 3]
        )
        if abs(along) <= 0.6 * spacing and abs(across) < 1.0:
            return point * spacing + along
    return math.inf


@inner
def red_light_ahead(
    path: Floats, spacing: float, user: Record, lights: Records, colours: Ints, stopping: float
) -> float:
    """Return the distance to the next line at which to wait, or infinity.

    A yellow light counts if the vehicle has `stopping` metres before it.
    """
    nearest = math.inf
    for light in lights:
        colour, far = colours[light.signal], abs(light.x - user.x) + abs(light.y - user.y)
        if colour in (YELLOW, RED) and far < 1.5 * POINTS * spacing:
            place = _place_on(path, spacing, light.x, light.y)
            if user.length / 2 + (stopping if colour == YELLOW else 0.0) < place < nearest:
                point = min(int(place / spacing), POINTS - 1)
                faces = light.cos * path[point, 2] + light.sin * path[point, 3] > 0.7
                beyond = place + 12.0 > (POINTS - 1) * spacing
                if faces and (
                    beyond or _place_on(path, spacing, light.on_x, light.on_y) < math.inf
                ):
                    nearest = place
    return nearest
