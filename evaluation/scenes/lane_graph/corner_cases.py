"""Corner cases on a lane graph: how often a fleet has them, and each explained by the graph."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from closecall.agents.lane_graph.drivers import Human
from closecall.envs.core.cases import Cases
from closecall.envs.core.scene import MAX_STEPS
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import State, Status
from closecall.envs.jit.arrays import Floats, Ints, Mask, Records
from closecall.envs.physics.collision import sweep, touched
from closecall.envs.scenes.lane_graph import Graph, LaneGraph
from closecall.envs.scenes.lane_graph.paths import HERE
from closecall.envs.scenes.lane_graph.scene import SIDES
from closecall.evaluation.table import Table, counts

LOOK_BACK = 3.0  # s; the paper's T, within which lane changes count toward a case's kind
_AT_ONCE = 200
_SIDE_NAMES = {1: "left", -1: "right"}

_CHANGE = pl.Struct(
    {
        "time": pl.Float64,
        "side": pl.String,
        "edge_chance": pl.Float64,  # p(next node | node, exit)
        "edge_share": pl.Float64,  # of all the tracks that left that node
        "later_edges": pl.Int64,  # to the same side, further on in the lane that it left
        "later_chance": pl.Float64,  # that a vehicle bound for its exit takes one of those
    }
)
_PARTY = pl.Struct(
    {
        "vehicle": pl.Int64,
        "exit": pl.Int64,
        "changes": pl.List(_CHANGE),
        **dict.fromkeys(("times", "xs", "ys", "speeds"), pl.List(pl.Float64)),
        # For the action of each tick: what it asked for, and a human's chance of that.
        **dict.fromkeys(("accelerations", "lanes", "human_chances"), pl.List(pl.Float64)),
    }
)
SCHEMA = pl.Struct(
    {
        "case": pl.Int64,
        "kind": pl.Int64,  # the paper's Case 1, 2 or 3
        "at_intersection": pl.Boolean,
        "bodies_touched": pl.Boolean,
        "time": pl.Float64,
        "node": pl.Int64,
        "parties": pl.List(_PARTY),
    }
)


@dataclass(frozen=True)
class Fleet:
    """What happened with one policy in every vehicle.

    Attributes:
        corner_cases: For each case, whether it had one.
        speeds: Of every vehicle that drove, at every tick.
        accelerations: Likewise.
        divergences: The policy's KL divergence from the human one in each of those states.
    """

    corner_cases: Mask
    speeds: Floats
    accelerations: Floats
    divergences: Floats

    def scores(self) -> dict[str, float]:
        return {
            "corner_case_rate": float(self.corner_cases.mean()),
            "mean_kl": float(self.divergences.mean()),
            "max_kl": float(self.divergences.max()),
        }


def fleet_statistics(scene: LaneGraph, policy: Human, cases: Cases) -> Fleet:
    """Run cases until every vehicle's episode has ended."""
    simulator, human, log = Simulator(scene, policy, policy), Human(scene), []

    def watch(rows: Ints, state: State) -> None:
        cars = state.vehicles
        driving = cars["status"] == Status.DRIVING
        seen = scene.observe(state)[driving]
        own = policy.log_chances(seen)
        divergence = (np.exp(own) * (own - human.log_chances(seen))).sum(axis=1)
        log.append((cars["speed"][driving], cars["acceleration"][driving], divergence))

    final = simulator.run(simulator.start(cases), watch, everyone=True)
    hit = (final.vehicles["status"] == Status.COLLISION).any(axis=1)
    return Fleet(hit, *map(np.concatenate, zip(*log, strict=True)))


def explain(simulator: Simulator, cases: Cases, numbers: Ints) -> pl.DataFrame:
    """Replay cases that end in a corner case, and return a row of `SCHEMA` for each."""
    scene = simulator.scene
    assert isinstance(scene, LaneGraph)
    human, window, rows = Human(scene), round(LOOK_BACK / scene.dt), []
    for first in range(0, len(cases), _AT_ONCE):
        own = slice(first, first + _AT_ONCE)
        state = simulator.start(cases.take(own))
        ends = _met_at(simulator, state)
        state = simulator.run(state, until=ends - window, everyone=True)
        began, history, controls, chances = state.steps.copy(), [state.vehicles.copy()], [], []
        for _ in range((ends - began).max()):
            seen = scene.observe(state)
            controls.append(np.zeros((*state.vehicles.shape, 2), np.float32))
            simulator.act(state, seen, controls[-1])
            chances.append(np.exp(human.log_chances(seen.reshape(-1, seen.shape[2]))))
            scene.step(state, controls[-1])
            history.append(state.vehicles.copy())
        cars, taken = np.array(history), np.array(controls)
        likely = np.reshape(chances, (*taken.shape[:3], -1))
        for world, number in enumerate(numbers[own].tolist()):
            ticks = ends[world] - began[world]
            story = cars[: ticks + 1, world], taken[:ticks, world], likely[:ticks, world]
            rows.append({"case": number, **_story(scene, began[world], *story)})
    return pl.DataFrame(rows, SCHEMA.to_schema())


def _met_at(simulator: Simulator, start: State) -> Ints:
    """Return the step of the ego's collision in each world, or if it has none, of the first."""
    first = np.full(len(start), MAX_STEPS)

    def watch(rows: Ints, state: State) -> None:
        hit = (state.vehicles["status"] == Status.COLLISION).any(axis=1)
        first[rows[hit]] = np.minimum(first[rows[hit]], state.steps[hit])

    final = simulator.run(start, watch)
    if len(later := np.flatnonzero(first == MAX_STEPS)):  # after the ego has left
        first[later] = simulator.run(final.take(later), everyone=True).steps
    return np.where(final.vehicles["status"][:, 0] == Status.COLLISION, final.steps, first)


def _story(
    scene: LaneGraph, began: int, cars: Records, taken: Floats, likely: Floats
) -> dict[str, Any]:
    graph, times = scene.lanes, (began + np.arange(len(cars), dtype=float)) * scene.dt
    one = int((cars[-1]["status"] == Status.COLLISION).argmax())
    two, parties = int(cars[-1, one]["struck"]), []
    for vehicle in (one, two):
        own = cars[:, vehicle]
        actions = np.array([scene.encode(controls) for controls in taken[:, vehicle]])
        parties.append(
            {
                "vehicle": vehicle,
                "exit": int(own["exit"][-1]),
                "changes": _changes(graph, own, times),
                "times": times.tolist(),
                **{f"{name}s": own[name].tolist() for name in ("x", "y", "speed")},
                "accelerations": (scene.controls[actions, 0] * scene.max_acceleration).tolist(),
                "lanes": [float(SIDES[action % len(SIDES)]) for action in actions],
                "human_chances": likely[np.arange(len(actions)), vehicle, actions].tolist(),
            }
        )
    node = int(cars[-1, one]["path"][HERE])
    return {
        "kind": 1 + min(2, sum(len(party["changes"]) for party in parties)),
        "at_intersection": bool(graph.at_junction[node]),
        "bodies_touched": any(touched(sweep(tick[one]), sweep(tick[two])) for tick in cars[1:]),
        "time": float(times[-1]),
        "node": node,
        "parties": parties,
    }


def _changes(graph: Graph, own: Records, times: Floats) -> list[dict[str, Any]]:
    """Describe the lane-change edges that a vehicle crossed in these ticks."""
    changes, exit_ = [], int(own["exit"][-1])
    for before, car, time in zip(own[:-1], own[1:], times[1:], strict=True):
        passed = car["arcs"][: HERE + 1] > before["arcs"][HERE]
        for slot in np.flatnonzero(passed & (car["sides"][: HERE + 1] != 0)):
            tail, head, side = car["path"][slot - 1], car["path"][slot], car["sides"][slot]
            edges = np.arange(*graph.first_edges[tail : tail + 2])
            (edge,) = edges[graph.edges[edges, 1] == head]
            later = _later_changes(graph, tail, side)
            changes.append(
                {
                    "time": float(time),
                    "side": _SIDE_NAMES[side],
                    "edge_chance": float(graph.chances[exit_, edge]),
                    "edge_share": float(graph.counts[edge] / graph.counts[edges].sum()),
                    "later_edges": len(later),
                    "later_chance": float(1 - np.prod(1 - graph.chances[exit_, later])),
                }
            )
    return changes


def _later_changes(graph: Graph, node: int, side: int) -> list[int]:
    """Return the edges to one side that lie beyond a node, along its most driven lane."""
    found: list[int] = []
    for step in range(len(graph.nodes)):  # a roundabout has no end
        edges = np.arange(*graph.first_edges[node : node + 2])
        found += [e for e in edges[graph.sides[edges] == side].tolist() if step and e not in found]
        keeping = edges[graph.sides[edges] == 0]
        if not len(keeping):
            break
        node = graph.edges[keeping[graph.counts[keeping].argmax()], 1]
    return found


def in_words(row: dict[str, Any]) -> str:
    """Return a row of `explain` as a paragraph."""
    one, two = (f"car{party['vehicle']}" for party in row["parties"])
    place = "at an intersection" if row["at_intersection"] else "away from any intersection"
    bodies = "touched" if row["bodies_touched"] else "did not touch"
    text = f"{one} and {two} met after {row['time']:.1f} s, {place}, and their bodies {bodies}."
    for name, party in zip((one, two), row["parties"], strict=True):
        text += f" {name}, bound for exit {party['exit']},"
        text += "" if party["changes"] else " kept its lane."
        for number, change in enumerate(party["changes"]):
            text += (
                f"{' It also' if number else ''} changed {change['side']} "
                f"at {change['time']:.1f} s, on an edge of chance {change['edge_chance']:.2f} "
                f"for that exit ({change['edge_share']:.0%} of all tracks there). "
                f"Such edges further on: {change['later_edges']}, "
                f"with a chance of {change['later_chance']:.2f} in all."
            )
        chances, rarest = party["human_chances"], int(np.argmin(party["human_chances"]))
        text += (
            f" A human's median chance of its actions is {np.median(chances):.1%}, and the least "
            f"{chances[rarest]:.2%} ({party['accelerations'][rarest]:+.0f} m/s² at "
            f"{party['times'][rarest]:.1f} s)."
        )
    return text


def corner_case_table(explained: pl.DataFrame) -> Table:
    """Return the shares of the kinds of corner case."""
    marks = [
        *(explained["kind"] == n for n in (1, 2, 3)),
        explained["at_intersection"],
        explained["bodies_touched"],
    ]
    kinds = ["No lane change", "One", "More"]
    return Table(
        "Corner cases between any two vehicles",
        ["Count", *kinds, "At an intersection", "Bodies touched"],
        [[*counts(len(explained)), *(f"{m.sum() / max(1, len(explained)):.3f}" for m in marks)]],
        f"Shares of the cases. Lane changes are those of their last {LOOK_BACK:g} s.",
    )
