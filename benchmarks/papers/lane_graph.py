"""Table I of Maci, Howard and Kunze, on vehicles that the shipped graph never saw."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from scipy.stats import wasserstein_distance

from closecall.agents.lane_graph.drivers import Adversary, Human
from closecall.agents.learned.network import shipped
from closecall.benchmarks.papers.published import (
    CORNER_CASE_KINDS,
    CORNER_CASE_RATES,
    CORNER_CASES_AT_INTERSECTIONS,
)
from closecall.benchmarks.trials import BRACKETS, Results, spread_of
from closecall.envs.core.cases import Cases
from closecall.envs.core.simulator import Simulator
from closecall.envs.errors import InputError
from closecall.envs.scenes.lane_graph import LaneGraph
from closecall.envs.tracks import read_tracks
from closecall.evaluation.execution.journal import Journal
from closecall.evaluation.report.figures import BLUE, new_axes
from closecall.evaluation.scenes.lane_graph.corner_cases import (
    corner_case_table,
    explain,
    fleet_statistics,
)
from closecall.evaluation.scenes.lane_graph.figures import whole_graph
from closecall.evaluation.table import Table
from closecall.recipes.lane_graph.holding_out import bar_vehicles_of
from closecall.recipes.lane_graph.learning import mark_repeats, put_on_graph
from closecall.recipes.lane_graph.moments import HORIZON, Moments

BOUNDS = (0.0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 1.0, 2.0)


def lane_graph_results(data: Path, journal: Journal, scale: float, seed: int) -> Results:
    """Compare recorded, human and adversarial traffic from the same starts in `data`."""
    scene = LaneGraph()
    graph, table = scene.lanes, mark_repeats(read_tracks(data).table)
    # The held-out clips share many vehicles with the others. No start may hold one of those.
    held_out = graph.card["hold_out"]
    table = bar_vehicles_of(table, set(table["recording"].unique()) - set(held_out))
    table = table.filter(pl.col("recording").is_in(held_out))
    moments = Moments(scene, put_on_graph(table, graph)) if len(table) else None
    if moments is None or not len(moments.rows) or not len(members := moments.high_risk(5_000)):
        raise InputError(f"{data} is not the file from which the shipped graph was learnt")
    futures = moments.futures(members)
    before, after = futures[:-1][futures[1:] >= 0], futures[1:][futures[1:] >= 0]
    speeds = moments.rows["speed"].to_numpy()
    distinct = moments.rows["vehicle"].gather(members[members >= 0]).n_unique()
    real = speeds[before], (speeds[after] - speeds[before]) / scene.dt

    scene = LaneGraph(
        graph=replace(graph, starts=moments.states(members)), max_steps=len(futures) - 1
    )
    repeats = max(1, round(20 * scale))
    cases = Cases.grid(scene, 1, np.arange(repeats * len(members)), seed)
    cases.starts[:, 0] = (np.arange(len(cases)) % len(members) + 0.5) / len(members)
    adversary = Adversary(scene, shipped("adversary"))
    fleets = {d.name: fleet_statistics(scene, d, cases) for d in (Human(scene), adversary)}

    def rate(name: str, hits: np.ndarray) -> str:
        by_seed = hits.reshape(-1, len(members)).mean(axis=1)
        ours = spread_of(by_seed, ".3f") if len(by_seed) > 1 else f"{by_seed[0]:.3f}"
        return ours + (f" ({CORNER_CASE_RATES[name]})" if name in CORNER_CASE_RATES else "")

    rows = [["recorded", rate("recorded", moments.corner_cases(futures)), "", "", "", ""]]
    for name, fleet in fleets.items():
        apart = map(wasserstein_distance, real, (fleet.speeds, fleet.accelerations))
        divergences = fleet.divergences.mean(), fleet.divergences.max()
        rows.append(
            [name, rate(name, fleet.corner_cases), *(f"{v:.2f}" for v in (*divergences, *apart))]
        )
    rates = Table(
        "Table I. Corner cases from high-risk starts of vehicles held out from training",
        [
            "Traffic",
            "Rate",
            "Mean KL",
            "Greatest KL",
            "Speeds apart (m/s)",
            "Accelerations apart (m/s²)",
        ],
        rows,
        f"{len(members)} starts of {scene.vehicles} vehicles, {distinct} different ones in all, "
        f"simulated for {HORIZON:g} s with each of {repeats} seeds. "
        "Distances are Wasserstein's, from the recorded values. " + BRACKETS,
    )
    hit = np.flatnonzero(fleets["adversary"].corner_cases)
    kinds = corner_case_table(explain(Simulator(scene, adversary, adversary), cases.take(hit), hit))
    papers = (*CORNER_CASE_KINDS, CORNER_CASES_AT_INTERSECTIONS)
    for column, share in enumerate(papers, 1):
        kinds.rows[0][column] += f" ({share})"

    axes, some = new_axes(5.4, 3.6), cases.take(np.arange(len(members) * max(1, repeats // 4)))
    drivers = (Adversary(scene, shipped("adversary"), bound) for bound in BOUNDS)
    curve = [fleet_statistics(scene, driver, some).corner_cases.mean() for driver in drivers]
    axes.plot(BOUNDS, curve, "o-", color=BLUE)
    axes.axvline(adversary.bound, color="#8a919c", linestyle=":")
    axes.set(
        xlabel="Bound on the KL divergence in any state (nats)",
        ylabel="Corner case rate",
        ylim=(0, 1),
    )
    return Results([rates, kinds], {"lane-graph-bound": axes, "lane-graph": whole_graph(graph)})
