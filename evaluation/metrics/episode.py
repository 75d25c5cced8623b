"""How far, how fast and how smoothly the ego drove."""

import numpy as np

from closecall.envs.core.simulator import Simulator, Watcher
from closecall.envs.core.state import State, Status
from closecall.envs.jit.arrays import Ints, Records
from closecall.envs.jit.kernels import inner

EPISODE = np.dtype(
    [
        *((name, "f8") for name in ("seconds", "distance", "discomfort")),
        ("steps", "i8"),
        *((name, "?") for name in ("goal", "failed", "error")),
    ]
)


def measure_episodes(simulator: Simulator, start: State, watch: Watcher | None = None) -> Records:
    """Run worlds to their end, and return a `EPISODE` for each.

    `distance` is in metres forward, and `discomfort` is the root mean square of the acceleration,
    along the way and across it, in m/s².
    """
    episodes, dt = np.zeros(len(start), EPISODE), simulator.scene.dt

    def add(rows: Ints, state: State) -> None:
        _add(state.vehicles, rows, dt, episodes)
        if watch is not None:
            watch(rows, state)

    final = simulator.run(start, add)
    egos = final.vehicles[:, 0]
    episodes["steps"], episodes["seconds"] = final.steps, final.steps * dt
    episodes["discomfort"] = np.sqrt(episodes["discomfort"] / np.maximum(final.steps, 1))
    episodes["goal"], episodes["error"] = (
        egos["status"] == end for end in (Status.GOAL, Status.ERROR)
    )
    episodes["failed"] = egos["failed"]
    return episodes


@inner
def _add(vehicles: Records, rows: Ints, dt: float, episodes: Records) -> None:
    for world, row in enumerate(rows):
        ego, own = vehicles[world, 0], episodes[row]
        own.distance += ego.speed * dt
        across = ego.speed * (ego.heading - ego.last_heading) / dt
        own.discomfort += ego.acceleration**2 + across**2
