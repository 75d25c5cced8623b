"""Train the adversary in rounds: drive with it, judge the crashes, and fit it to all so far."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from closecall.agents.lane_graph.adversary import GraphAdversary
from closecall.agents.learned.network import Networks
from closecall.agents.making import make_scene, make_traffic
from closecall.agents.road_map.adversary import MapAdversary
from closecall.envs.errors import InputError
from closecall.envs.jit.rng import stream
from closecall.envs.scenes.lane_graph import LaneGraph
from closecall.envs.scenes.road_map import RoadScene
from closecall.evaluation.execution.journal import Journal, open_journal
from closecall.evaluation.execution.launch import open_workers
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.options import Options
from closecall.recipes.adversary.fitting import fit, idle
from closecall.recipes.adversary.risk_seeking import train_risk_seeking
from closecall.recipes.adversary.sparring import PAID, RAMMED, Maker, spar
from closecall.recipes.settings import AdversarySettings
from closecall.recipes.utilities import deliver, open_folder, run_seed, training_roads

_AT_ONCE = 500  # tests in a task
_LATENCIES = 0.0, 0.6  # s by which traffic in the ego's seat sees the others late
_FIRST_EXPLORATION, _EXPLORATION = 0.004, 0.0007  # added to the rate of every manoeuvre


def train_adversary(
    settings: AdversarySettings,
    out: Path,
    *,
    resume: bool = False,
    ray: str | None = None,
    progress: bool = False,
) -> Networks:
    """Train the adversary, write it to `out`, and return it."""
    if settings.as_published:
        if ray is not None:
            raise InputError(
                f"on {settings.scene} the recipe is one run of PPO, so leave out --ray"
            )
        return train_risk_seeking(settings, out, resume=resume, progress=progress)
    plan = settings.effective()
    make, setups, networks = _line_up(plan)
    with ExitStack() as stack:
        about = {"planner": [stack.enter_context(setup).description["planner"] for setup in setups]}
        workers = stack.enter_context(open_workers(ray))
        open_folder(out, "adversary", settings, resume)
        journal = stack.enter_context(open_journal(out / "rounds", about, True, workers, progress))
        begun = list[pl.DataFrame]()
        for number in range(plan.rounds):
            exploration = _EXPLORATION if number or plan.planner else _FIRST_EXPLORATION
            stage = f"Round {number + 1} of {plan.rounds}"
            tables = _drive(
                journal, stage, setups, make, networks, exploration, plan.tests, plan.seed
            )
            begun.append(tables["begun"])
            if not len(tables["begun"]):
                raise InputError(
                    f"nobody on {plan.scene} comes near the ego, so none can get in its way"
                )
            seed = run_seed(plan.seed, "adversary", number)
            networks = fit(pl.concat(begun), tables["open"], plan.learning_rate, seed)
        scores = {
            name: _scores(
                _drive(journal, "Scoring", setups, make, own, 0.0, plan.cases, plan.seed, name)
            )
            for name, own in (("ordinary", idle()), ("adversary", networks))
        }
        scores["planners"] = [each["name"] for each in about["planner"]]
        return deliver(out, "adversary", settings, {"adversary": (networks, scores)})["adversary"]


def _line_up(plan: AdversarySettings) -> tuple[Maker, list[Setup], Networks]:
    """Return the kind of adversary, whom it trains against and where, and its first network.

    Against a user's planner it begins as the shipped one. Otherwise it begins with nothing, and
    meets only traffic in the ego's seat, so that no planner is favoured.
    """
    scene = make_scene(plan.scene, **{} if plan.graph is None else {"graph": plan.graph})
    make: Maker
    if isinstance(scene, LaneGraph):
        make, setups = (
            GraphAdversary,
            [Setup(scene, "human", options=Options(latency=s)) for s in _LATENCIES],
        )
    elif isinstance(scene, RoadScene) and not scene.ego_only:
        make, roads = MapAdversary, training_roads(scene)
        setups = [
            Setup(road, "diverse", options=Options(latency=s)) for s in _LATENCIES for road in roads
        ]
    else:
        raise InputError(f"the adversary drives on maps and on the lane graph, not on {scene.name}")
    if plan.planner is None:
        return make, setups, idle()
    shipped: Any = make_traffic(scene, "adversary")
    return make, [Setup(scene, plan.planner)], shipped.networks


def _drive(
    journal: Journal,
    stage: str,
    setups: list[Setup],
    make: Maker,
    networks: Networks,
    exploration: float,
    count: int,
    seed: int,
    label: str = "",
) -> dict[str, pl.DataFrame]:
    """Share some tests out among the set-ups, and return the joined tables of `spar`."""
    keys = stream(seed, f"adversary {stage}", np.arange(count))
    parts = np.array_split(keys, len(setups) * -(-count // (len(setups) * _AT_ONCE)))
    tasks = (
        (len(own), (setups[n % len(setups)], make, networks, exploration, own))
        for n, own in enumerate(parts)
        if len(own)
    )
    done = journal.run(f"{stage} {label}".strip(), spar, tasks, count)
    tables = {n: pl.concat([part.table(n) for part in done]) for n in ("begun", "open", "tests")}
    if tables["tests"]["error"].all():
        raise InputError("the planner failed to act in every test: `closecall test` tells why")
    return tables


def _scores(tables: dict[str, pl.DataFrame]) -> Any:
    tests = tables["tests"]
    modes = tests.filter(outcome=PAID)["mode"].value_counts().sort("count", "mode", descending=True)
    return {
        "tests": len(tests),
        "crashes": int(tests["crashed"].sum()),
        "paid": tests.filter(outcome=PAID).height,
        "unavoidable": tests.filter(outcome=RAMMED).height,
        "paid_by_mode": dict(modes.rows()),
    }
