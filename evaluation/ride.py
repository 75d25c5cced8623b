"""How far, how fast and how smoothly the ego drove."""

import numpy as np

from closecall.envs.arrays import Ints, Records
from closecall.envs.compiled import inner
from closecall.envs.simulator import Simulator
from closecall.envs.state import State, Status

RIDE = np.dtype(
    [
        *((name, "f8") for name in ("seconds", "distance", "discomfort")),
        ("steps", "i8"),
        *((name, "?") for name in ("goal", "failed", "error")),
    ]
)


def ride(simulator: Simulator, start: State) -> Records:
    """Run worlds to their end, and return a `RIDE` for each.

    `distance` is in metres forward, and `discomfort` is the root mean square of the acceleration,
    along the way and across it, in m/s².
    """
    rides, dt = np.zeros(len(start), RIDE), simulator.scene.dt
    final = simulator.run(start, lambda rows, state: _add(state.vehicles, rows, dt, rides))
    egos = final.vehicles[:, 0]
    rides["steps"], rides["seconds"] = final.steps, final.steps * dt
    rides["discomfort"] = np.sqrt(rides["discomfort"] / np.maximum(final.steps, 1))
    rides["goal"], rides["error"] = (egos["status"] == end for end in (Status.GOAL, Status.ERROR))
    rides["failed"] = egos["failed"]
    return rides


@inner
def _add(vehicles: Records, rows: Ints, dt: float, rides: Records) -> None:
    for world, row in enumerate(rows):
        ego, own = vehicles[world, 0], rides[row]
        own.distance += ego.speed * dt
        across = ego.speed * (ego.heading - ego.last_heading) / dt
        own.discomfort += ego.acceleration**2 + across**2
