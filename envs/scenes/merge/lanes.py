"""The merge as a road map: a highway of two lanes, and the ramp, which yields to it."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from closecall.envs.jit.arrays import Floats
from closecall.envs.maps.road_map import Lane, Neighbour
from closecall.envs.scenes.merge.dynamics import LANE, RAMP_ANGLE
from closecall.envs.scenes.merge.physical import CHANGE_END, CHANGE_START, ramp_pose


def _highway(xs: list[float], speed_limit: float) -> list[Lane]:
    """Return the right and the left lane of each stretch between two of `xs`, in turn."""
    return [
        Lane.from_centre(
            [(xs[n // 2], n % 2 * LANE), (xs[n // 2 + 1], n % 2 * LANE)],
            LANE,
            successors=(n + 2,) if n // 2 + 2 < len(xs) else (),
            speed_limit=speed_limit,
            left_neighbour=None if n % 2 else Neighbour(n + 1),
            right_neighbour=Neighbour(n - 1) if n % 2 else None,
            priority=1,
            id=f"highway {n // 2 + 1} {'left' if n % 2 else 'right'}",
        )
        for n in range(2 * len(xs) - 2)
    ]


def slanting(back: float, ahead: float, ramp_length: float, speed_limit: float) -> list[Lane]:
    """Return the lanes of the paper's merge, whose ramp runs straight into the highway at M."""
    start = -ramp_length * np.array([math.cos(RAMP_ANGLE), math.sin(RAMP_ANGLE)])
    ramp = Lane.from_centre(
        [start, (0.0, 0.0)], LANE, successors=(2,), speed_limit=speed_limit, priority=-1, id="ramp"
    )
    return [*_highway([back, 0.0, ahead], speed_limit), ramp]


def lane_change() -> Floats:
    """Return the VUT's path from the ramp to the highway, on `-v1`."""
    return np.array([(x, ramp_pose(x)[0]) for x in np.linspace(CHANGE_START, CHANGE_END, 41)])


def parallel(back: float, ahead: float, speed_limit: float) -> list[Lane]:
    """Return the lanes of `-v1`. From the lane change on, the ramp's paving is a hard shoulder."""
    highway = _highway([back, CHANGE_START, CHANGE_END, ahead], speed_limit)
    ramp = len(highway)
    highway[0] = replace(highway[0], right_neighbour=Neighbour(ramp, may_change=False))
    make = partial(Lane.from_centre, width=LANE, speed_limit=speed_limit, priority=-1)
    return [
        *highway,
        make(
            [(back, -LANE), (CHANGE_START, -LANE)],
            successors=(ramp + 1,),
            left_neighbour=Neighbour(0, may_change=False),
            id="ramp",
        ),
        make(lane_change(), successors=(4,), yields_to=(2,), id="lane change"),
        make([(CHANGE_START, -LANE), (ahead, -LANE)], kind="shoulder", id="shoulder"),
    ]
