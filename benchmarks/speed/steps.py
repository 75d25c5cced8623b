"""Steps per second through the Gymnasium API, on every scene."""

import gymnasium

from closecall.agents.making import make_scene
from closecall.benchmarks.speed import timing
from closecall.envs.jit.threads import threads
from closecall.evaluation.table import Table


def steps_table(seconds: float) -> Table:
    """Measure each scene and its peer, with observations, default traffic and resets."""
    rows, cores = [], threads()
    for name, (peer, _) in timing.PEERS.items():
        scene = make_scene(f"{name}-v0")
        env = gymnasium.make(f"closecall:closecall/{type(scene).__name__}-v0")
        many = timing.vector(scene, settle=min(150, round(50 * seconds)))
        steppers = {
            "default": timing.single(*timing.peer(name)),
            "cheapest": timing.single(*timing.peer(name, cheapest=True)),
            "make": timing.single(env, None, timing.onward(scene)),
            "many": many,
            "one core": timing.on_one_core(many),
        }
        rate = timing.time_in_turns(steppers, seconds)
        row = [
            f"{name}, {scene.vehicles}",
            peer,
            f"{rate['default']:,.0f}",
            f"{rate['cheapest']:,.0f}",
        ]
        for ours in ("make", "many"):
            ratios = (f"{rate[ours] / rate[theirs]:,.0f}" for theirs in ("default", "cheapest"))
            row += [f"{rate[ours]:,.0f}", "{} ({})".format(*ratios)]
        rows.append([*row, f"{rate['many'] / rate['one core']:.2f}"])
    columns = ["Scene, vehicles", "highway-env", "Default observation", "Cheapest"]
    columns += ["make", "×", "make_vec", "×", f"{cores} cores against 1"]
    note = (
        f"One tick a step, and {timing.WORLDS:,} worlds in make_vec. Ratios are to highway-env's "
        "default observation, and in brackets to its cheapest. The vehicles are as many, so ratios "
        f"in vehicle-steps are the same. The median of {timing.ROUNDS} rounds."
    )
    return Table("Steps per second", columns, rows, note)
