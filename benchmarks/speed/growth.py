"""How time and memory grow with worlds and vehicles, and how long a start takes."""

import os
import subprocess
import sys
import tempfile
import tracemalloc

from closecall.agents.making import make_scene
from closecall.benchmarks.speed import timing
from closecall.evaluation.table import Table

_FEWEST = {"crossing": 3, "straight-road": 3, "lane-graph": 6}  # vehicles; the road's are fixed
_FIRST_STEP = """
import time, gymnasium
began = time.perf_counter()
env = gymnasium.make("closecall:closecall/{}-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
print(time.perf_counter() - began)
"""


def growth_table(seconds: float) -> Table:
    """Measure `make_vec` at ten times the worlds, and at ten times the vehicles."""
    rows, base = [], max(8, round(timing.WORLDS * min(1.0, seconds)))
    for name, few in _FEWEST.items():
        sizes = [(base, few), (10 * base, few)] + [(base, 10 * few)] * (name != "straight-road")
        steppers, peaks = {}, {}
        for worlds, vehicles in sizes:
            scene = make_scene(f"{name}-v0", vehicles=vehicles)
            timing.vector(scene, worlds, settle=1)  # load the kernels
            tracemalloc.start()
            steppers[worlds, vehicles] = timing.vector(scene, worlds, settle=20)
            peaks[worlds, vehicles] = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        for (worlds, vehicles), rate in timing.time_in_turns(steppers, seconds).items():
            figures = f"{1e3 * worlds / rate:.2f}", f"{peaks[worlds, vehicles] / 1e6:.1f}"
            rows.append([name, f"{worlds:,}", str(vehicles), *figures])
    columns = ["Scene", "Worlds", "Vehicles", "A step (ms)", "Arrays at their peak (MB)"]
    return Table("Growth", columns, rows)


def start_table(seconds: float) -> Table:
    """Time `gym.make` and the first step in a new process: with an empty cache, and then again."""
    rows = []
    for name in timing.PEERS:
        command = [
            sys.executable,
            "-c",
            _FIRST_STEP.format(type(make_scene(f"{name}-v0")).__name__),
        ]
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            runs = [
                subprocess.run(command, env=environment, capture_output=True, check=True)
                for _ in "12"
            ]
        rows.append([name, *(f"{float(run.stdout):.1f}" for run in runs)])
    note = "From before closecall is imported. Each scene starts with a cache of its own."
    return Table("Seconds to the first step", ["Scene", "Compiling", "Cached"], rows, note)
