"""Whether looking pays: the best constant speed, beside PPO and the default planner."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from closecall.agents.making import make_planner, make_scene, make_simulator
from closecall.benchmarks.roads import map_files
from closecall.benchmarks.trials import Results, run_benchmark, run_trials
from closecall.envs.core.cases import Cases
from closecall.envs.core.scene import Scene
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import State
from closecall.envs.errors import check_integer, check_seed
from closecall.envs.jit.rng import stream
from closecall.envs.scenes import NEWEST
from closecall.evaluation.execution.journal import Journal
from closecall.evaluation.metrics.returns import episode_returns
from closecall.evaluation.report.figures import INK, RED, new_axes
from closecall.evaluation.table import Table

SHARES = np.linspace(0.0, 1.2, 13)  # of the speed limit. The first stands still.
_TUNING = 0.2  # of the cases, for each share
_COLUMNS = ["Scene", "Best share", "Blind", "PPO", "Default planner", "Its name"]


def measure_blind(
    scenes: Sequence[str] = (),
    *,
    maps: Path | None = None,
    cases: int = 1_000,
    seed: int = 0,
    out: Path | None = None,
    resume: bool = False,
    ray: str | None = None,
    progress: bool = False,
) -> list[Table]:
    """Return a table with a row for each scene, and one for all the maps in a folder together."""
    cases, seed = check_integer("cases", cases, 2, 100_000), check_seed(seed)
    rows: dict[str, tuple[str, dict[str, Any]]] = {name: (name, {}) for name in scenes or NEWEST}
    for name in rows:
        make_planner(name, "ppo")  # refuses a bad name before any work
    if maps is not None:
        files = [str(file.resolve()) for file in map_files(maps)]
        rows[f"{len(files)} maps"] = "map", {"map": files}
    plan = {"scenes": list(rows), "maps": str(maps), "cases": cases, "seed": seed}
    part = partial(_results, rows, cases, seed)
    return run_benchmark([part], plan, out, resume, ray, progress, processes=cases >= 1_000)


def _results(
    rows: dict[str, tuple[str, dict[str, Any]]], cases: int, seed: int, journal: Journal
) -> Results:
    found = run_trials(journal, "Scenes", _compare, [(*row, cases, seed) for row in rows.values()])
    lines, plots = [], {}
    for label, own in zip(rows, found, strict=True):
        cells = ("{:.2f} ± {:.2f}, {:.0%}".format(*own[who]) for who in ("blind", "ppo", "default"))
        lines.append([label, f"{own['share']:.1f}", *cells, own["planner"]])
        if len(own["learning"]) > 1:
            plots[f"learning-{Path(label).stem}"] = _curves(own)
    note = (
        f"Mean return with its standard error, and the share of successes, on {cases:,} fresh "
        "cases in the default traffic. The blind planner is constant-speed, at the share of the "
        "speed limit that returned the most on other cases."
    )
    return Results([Table("Does looking pay?", _COLUMNS, lines, note)], plots)


def _compare(name: str, options: dict[str, Any], cases: int, seed: int) -> dict[str, Any]:
    scene = make_scene(name, **options)
    share = best_share(scene, max(round(_TUNING * cases), 1), seed)
    found: dict[str, Any] = {"share": share, "planner": make_planner(scene).name}
    for who, planner in (("blind", "constant-speed"), ("ppo", "ppo"), ("default", None)):
        simulator = make_simulator(scene, planner)
        start = _starts(simulator, seed, "blind test", cases)
        if who == "blind":
            start.planner["share"] = share
        returns, successes = episode_returns(simulator, start)
        found[who] = [returns.mean(), returns.std(ddof=1) / cases**0.5, successes.mean()]
    return found | {"learning": make_planner(scene, "ppo").card["scores"].get("learning", [])}


def best_share(scene: Scene, cases: int, seed: int) -> float:
    """Return the one of `SHARES` at which `constant-speed` has the highest mean return."""
    simulator = make_simulator(scene, "constant-speed")
    start = _starts(simulator, seed, "blind tuning", cases)
    start = start.take(np.tile(np.arange(cases), len(SHARES)))
    start.planner["share"][:, 0] = SHARES.repeat(cases)
    returns = episode_returns(simulator, start)[0].reshape(len(SHARES), cases)
    return float(SHARES[returns.mean(axis=1).argmax()])


def _starts(simulator: Simulator, seed: int, purpose: str, count: int) -> State:
    keys = stream(seed, purpose, np.arange(count))
    return simulator.start(Cases.draw(simulator.scene, simulator.variants, keys))


def _curves(found: Mapping[str, Any]) -> Axes:
    """Plot the learning curves on the card of `ppo`, against the other two planners."""
    axes = new_axes(6.4, 3.8)
    for number, curve in enumerate(found["learning"]):
        label = f"PPO, run {number + 1}: {curve['environment_share']:.0%} in the environment"
        axes.plot(np.divide(curve["cpu_seconds"], 60), curve["return"], label=label)
    axes.axhline(found["default"][0], color=INK, linestyle=":", label=found["planner"])
    axes.axhline(found["blind"][0], color=RED, linestyle="--", label="The best constant speed")
    axes.set(
        xlabel="Minutes of training on one core", ylabel="Return of an episode", xlim=(0, None)
    )
    axes.legend(frameon=False, loc="lower right")
    return axes
