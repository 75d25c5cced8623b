"""The scenes on maps, beside highway-env and SUMO. All on one core, and timed by CPU time."""

import contextlib
import importlib
import importlib.util
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import gymnasium
import numpy as np

from closecall.agents.making import make_scene, make_traffic
from closecall.benchmarks.speed import timing
from closecall.envs.adapters.gymnasium import EgoVectorEnv
from closecall.envs.core.state import DRIVING
from closecall.envs.core.world import PARKED
from closecall.envs.jit.threads import set_threads, threads
from closecall.envs.scenes import NEWEST
from closecall.evaluation.table import Table

ROADS, FEW, MANY = ("junction", "roundabout", "motorway"), 20, 200
_SEATS = 5_120  # in all the worlds of a batch

# Three lanes, long enough that nobody gets to their end.
_SUMO_LANE = (
    '<lane id="road_{0}" index="{0}" speed="33.3" length="5000000" shape="0,{1} 5000000,{1}"/>'
)
_SUMO_NET = """<net version="1.20"><edge id="road" from="a" to="b">{}</edge>
<junction id="a" type="dead_end" x="0" y="0" incLanes="" intLanes=""/>
<junction id="b" type="dead_end" x="5000000" y="0" incLanes="road_0 road_1 road_2" intLanes=""/>
</net>"""


def roads_table(seconds: float) -> Table:
    """Measure `gym.make` and `make_vec` on the built-in roads, with few road users and many."""
    steppers: dict[object, timing.Stepper] = {
        "default": timing.single(*timing.peer("motorway")),
        "cheapest": timing.single(*timing.peer("motorway", cheapest=True)),
    }
    cores = threads()
    try:
        set_threads(1)  # from the start, since a helper thread's spinning would count as CPU time
        for name in ROADS:
            steppers |= _steppers(name, settle=min(150, round(50 * seconds)))
        with _sumo(MANY) as sumo:
            rate = timing.time_in_turns(steppers | sumo, seconds, time.process_time)
    finally:
        set_threads(cores)
    rows = []
    for name in ROADS:
        few, many = rate[name, FEW], rate[name, MANY]
        ratios = "{:,.0f} ({:,.0f})".format(
            *(rate[name] / rate[one] for one in ("default", "cheapest"))
        )
        sumo_ratio = f"{few / rate['sumo']:.1f}" if sumo else ""
        rows.append(
            [name, f"{rate[name]:,.0f}", ratios, f"{few:,.0f}", sumo_ratio, f"{few / many:.2f}"]
        )
    columns = ["Scene", "make (steps/s)", "× highway-env", "make_vec (vehicle-steps/s)", "× SUMO"]
    note = (
        f"{FEW} road users and the ego's observation, with resets. Vehicle-steps count only those "
        f"who are still driving. highway-v0 with as many does {rate['default']:,.0f} steps a "
        f"second, and with its cheapest observation, in brackets, {rate['cheapest']:,.0f}. "
    )
    if sumo:
        note += f"libsumo does {rate['sumo']:,.0f} vehicle-steps, with {MANY} and no observation."
    else:
        note += "libsumo is not installed."
    return Table("Maps, on one core", [*columns, f"Cost of each with {MANY}"], rows, note)


def _steppers(name: str, settle: int) -> dict[object, timing.Stepper]:
    env = gymnasium.make(f"closecall:{NEWEST[name].env_id}")
    step = timing.single(env, None, make_scene(name).action(0.0))
    batches: dict[object, timing.Stepper] = {
        (name, n): _batch(name, n, settle) for n in (FEW, MANY)
    }
    # Reading the CPU's clock is a system call, which would show beside one step.
    return batches | {name: lambda: sum(step() for _ in range(50))}


def _batch(name: str, users: int, settle: int) -> timing.Stepper:
    scene, worlds = make_scene(name, vehicles=users), _SEATS // users
    envs = EgoVectorEnv(scene, make_traffic(scene), worlds)
    actions = np.zeros((worlds, len(scene.actions)), np.float32)
    envs.reset(seed=0)

    def step() -> int:
        envs.step(actions)
        cars = envs.episodes.state.vehicles
        return int(np.count_nonzero((cars["status"] == DRIVING) & (cars["kind"] != PARKED)))

    for _ in range(settle):
        step()
    return step


@contextlib.contextmanager
def _sumo(vehicles: int) -> Iterator[dict[object, timing.Stepper]]:
    """Yield SUMO's stepper under its name, if it is installed: a motorway at ticks of 0.1 s."""
    if importlib.util.find_spec("libsumo") is None:
        yield {}
        return
    libsumo = importlib.import_module("libsumo")
    with tempfile.TemporaryDirectory() as folder:
        net = Path(folder, "road.net.xml")
        net.write_text(_SUMO_NET.format("".join(_SUMO_LANE.format(n, 3.2 * n) for n in range(3))))
        quiet = ["--no-step-log", "--no-warnings", "--xml-validation", "never"]
        libsumo.start(["sumo", "--net-file", str(net), "--step-length", "0.1", *quiet])
    libsumo.route.add("route", ["road"])
    for number in range(vehicles):
        place = {"departLane": str(number % 3), "departPos": str(10 + 25 * number)}
        libsumo.vehicle.add(str(number), "route", departSpeed="25", **place)

    def step() -> int:
        libsumo.simulationStep()
        return int(libsumo.vehicle.getIDCount())

    try:
        yield {"sumo": step}
    finally:
        libsumo.close()
