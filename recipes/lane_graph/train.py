"""Learn a graph, the human policy and high-risk starts from tracks."""

import json
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from closecall.agents.lane_graph.drivers import Human
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Ints, Singles
from closecall.envs.scenes.lane_graph import Graph, LaneGraph
from closecall.envs.tracks import Layout, read_tracks
from closecall.evaluation.execution.journal import check_same
from closecall.evaluation.execution.progress import progress_bar
from closecall.evaluation.report.figures import png
from closecall.evaluation.scenes.lane_graph.figures import whole_graph
from closecall.evaluation.storage.files import new_folder
from closecall.recipes.lane_graph.holding_out import bar_vehicles_of, ids_restart
from closecall.recipes.lane_graph.human import fit_policy
from closecall.recipes.lane_graph.learning import learn_graph, mark_repeats, put_on_graph
from closecall.recipes.lane_graph.moments import HAS_FUTURE, HIGH_RISK, HORIZON, Moments
from closecall.recipes.settings import LaneGraphSettings, card

MAX_STARTS = 5_000
_LEAST_EXAMPLES = 100
_MOST_NOTES = 10  # that are printed; cards.json has them all


def train_lane_graph(
    settings: LaneGraphSettings,
    out: Path,
    *,
    data: Sequence[Path | str],
    layout: Layout | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Graph:
    """Write `graph.safetensors`, its card and a picture of it to `out`, and return the graph.

    They appear together or not at all, so `resume` either finds them or starts again.
    """
    data = [data] if isinstance(data, Path | str) else data
    command = card(f"lane-graph --data {' '.join(Path(f).name for f in data)}", settings, {})
    if resume and (out / "cards.json").exists():
        stored = Graph.load(out / "graph.safetensors")
        check_same(out, stored.card, {"command": command["command"]})
        return stored
    plan = settings.effective()
    with new_folder(out) as draft, progress_bar("Learning", 4, progress) as advance:
        tracks = read_tracks(data, layout or Layout())
        read, table = tracks.summary(), mark_repeats(tracks.table)
        del tracks
        if unknown := set(plan.hold_out) - set(table["recording"].unique()):
            raise InputError(
                f"cannot hold out {min(unknown)}: recordings go from 0 to {read['recordings'] - 1}"
            )
        notes = [
            f"{Path(file['file']).name}: {note}" for file in read["files"] for note in file["notes"]
        ]
        if plan.hold_out and ids_restart(table):
            notes.append(
                "ids seem to start again in each recording, so a vehicle of a held-out recording "
                "is not recognised in the others: hold out all recordings that are close in time"
            )
        table = bar_vehicles_of(table, plan.hold_out)
        is_held = pl.col("recording").is_in(list(plan.hold_out))
        held, table = table.filter(is_held), table.filter(~is_held)
        if table["barred"].all():
            raise InputError("every vehicle appears in a held-out recording: hold out fewer")
        advance(1)

        graph = learn_graph(table.filter(~pl.col("barred")), plan.radius, plan.min_tracks)
        scene = LaneGraph(graph=graph)
        moments = Moments(scene, put_on_graph(table, graph))
        advance(1)

        observations, actions = moments.examples(plan.examples, plan.seed)
        if len(actions) < _LEAST_EXAMPLES:
            raise InputError(
                f"only {len(actions)} rows lie on the graph and have another {scene.dt} s later; "
                f"the human policy needs {_LEAST_EXAMPLES}"
            )
        policy = fit_policy(observations, actions, len(scene.controls), plan.seed)
        graph = replace(graph, policy=policy.tensors())
        advance(1)

        if not plan.statistics_only:
            graph = replace(graph, starts=moments.states(moments.high_risk(MAX_STARTS)))
            if not len(graph.starts):
                notes.append(_why_no_starts(moments))
        scores = {
            "rows": len(table),
            "repeated_rows": table["repeated"].sum(),
            "rows_off_the_graph": len(table) - len(moments.rows),
            "nodes": len(graph.nodes),
            "edges": len(graph.edges),
            "lane_change_edges": int(np.count_nonzero(graph.sides)),
            "exits": len(graph.exit_counts),
            "starts": len(graph.starts),
            "training_log_loss": _log_loss(graph, observations, actions),
        }
        if plan.hold_out:
            scores["rows_of_held_out_vehicles"] = table["barred"].sum()
            scores |= _held_out_scores(graph, held, plan)
        made = command | {"scores": scores}
        graph = replace(graph, card=made | {"hold_out": list(plan.hold_out), "credit": plan.credit})
        (draft / "graph.safetensors").write_bytes(graph.to_bytes())
        cards = {"read": read, "graph": graph.card, "notes": notes}
        (draft / "cards.json").write_text(json.dumps(cards, indent=2))
        (draft / "graph.png").write_bytes(png(whole_graph(graph)))
        advance(1)
    for note in notes[-_MOST_NOTES:]:
        print(f"closecall: {note}", file=sys.stderr)
    return graph


def _log_loss(graph: Graph, observations: Singles, actions: Ints) -> float:
    chances = Human(LaneGraph(graph=graph)).log_chances(observations)
    return float(-chances[np.arange(len(actions)), actions].mean())


def _held_out_scores(graph: Graph, held: pl.DataFrame, plan: LaneGraphSettings) -> dict[str, float]:
    rows = put_on_graph(held.with_columns(barred=False), graph)
    scores: dict[str, float] = {
        "held_out_rows": len(held),
        "held_out_rows_off_the_graph": len(held) - len(rows),
    }
    if len(rows):
        seen, actions = Moments(LaneGraph(graph=graph), rows).examples(plan.examples, plan.seed)
        if len(actions):
            scores["held_out_log_loss"] = _log_loss(graph, seen, actions)
    return scores


def _why_no_starts(moments: Moments) -> str:
    cause = f"no moment has {HORIZON:g} s of recording after it"
    if moments.rows.select(HAS_FUTURE.any()).item():
        cause = f"no vehicle that may be used comes within {HIGH_RISK:g} s of a collision"
    return f"the tracks give no recorded start, since {cause}: starts will be drawn at random"
