import math
from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import closecall
from closecall import (
    Adversary,
    Cases,
    Graph,
    InputError,
    LaneGraph,
    Simulator,
    Status,
    run_campaign,
    time_to_collision,
)
from closecall.agents.lane_graph.drivers import Human
from closecall.agents.learned.network import shipped
from closecall.envs.physics.geometry import box, gap
from closecall.envs.scenes.lane_graph.risk import mttc
from closecall.evaluation.scenes.lane_graph.corner_cases import explain, fleet_statistics, in_words
from closecall.evaluation.storage.trajectories import record

N = 40


def two_lanes(*starts):
    """Two lanes along x, with a node each 3 m and an exit each. The right one, with nodes 0 to 39,
    leads into the left one at nodes 10 and 20. Starts are (node, speed, exit)."""
    keeps = [(n, n + 1) for n in range(2 * N - 1) if n != N - 1]
    edges = np.array(sorted([*keeps, (10, N + 11), (20, N + 21)]))
    sides = (np.diff(edges)[:, 0] > 1).astype(int)
    by_exit = np.array(
        [(edges[:, 1] < N) * 4, np.where(sides, 1, (edges[:, 0] < 20) * 3 + (edges[:, 0] >= N))]
    )
    exits = np.full(2 * N, -1)
    exits[[N - 1, -1]] = 0, 1
    return Graph(
        nodes=np.array([(3.0 * (n % N), 3.5 * (n // N)) for n in range(2 * N)]),
        headings=np.zeros(2 * N),
        visits=np.ones(2 * N),
        speeds=np.tile([0.0, 5, 10, 15, 30], (2 * N, 1)),
        exits=exits,
        edges=edges,
        sides=sides,
        counts=by_exit.sum(axis=0).astype(float),
        exit_counts=by_exit.astype(float),
        radius=2.5,
        starts=np.array(
            [[(node, 0, speed, 0, 4, 2, exit_) for node, speed, exit_ in starts]], float
        ).reshape(1, -1, 7),
        policy=LaneGraph().lanes.policy,
    )


def begin(*starts, planner=lambda seen: 12, **options):
    scene = LaneGraph(graph=two_lanes(*starts), vehicles=len(starts), **options)
    simulator = Simulator(
        scene,
        closecall.make_planner(scene, planner),
        closecall.make_traffic(scene, lambda seen: 12),
    )
    cases = Cases.grid(scene, 1, np.arange(1), 0)
    return simulator, simulator.start(cases), cases


def test_paths_have_the_chances_that_the_counts_say():
    graph, random = two_lanes(), np.random.default_rng(0)
    (late, second), (early, first) = graph.likely_paths(0, 1)
    assert (late, early) == (0.75, 0.25) and (first[11], second[21]) == (N + 11, N + 21)
    assert graph.likelihood(first, 1) == 0.25 and graph.likelihood(first, 0) == 0
    drawn = Counter(tuple(graph.plan(0, 1, random)) for _ in range(400))
    assert drawn[tuple(first)] + drawn[tuple(second)] == 400 and 75 < drawn[tuple(first)] < 125
    assert graph.plan(25, 1, random)[-1] == N - 1  # too late for exit 1, so it takes the nearest


def test_planning_ends_on_a_graph_that_mostly_goes_round():
    graph = two_lanes()
    edges = graph.edges.copy()
    edges[(edges == (20, N + 21)).all(axis=1), 1] = 5
    graph = replace(graph, edges=edges, exit_counts=graph.exit_counts + 1e6 * (edges[:, 1] == 5))
    for exit_ in (0, 1):
        assert graph.exits[graph.plan(0, exit_, np.random.default_rng(0))[-1]] == exit_


def test_every_node_of_the_shipped_graph_leads_forward_to_an_exit():
    graph, random = Graph.load(), np.random.default_rng(0)
    assert not len(graph.starts) and "NGSIM" in graph.card["credit"]
    for node in range(len(graph.nodes)):
        path = graph.plan(node, node % len(graph.exit_counts), random)
        assert graph.exits[path[-1]] >= 0 and len(set(path)) == len(path)


@given(st.floats(0.1, 50), st.integers(-20, 20), st.integers(-8, 8))
def test_mttc_is_the_smallest_positive_root(distance, closing, acceleration):
    roots = np.roots([acceleration / 2, closing, -distance])
    expected = min(
        (root.real for root in roots if root.real > 0 and not root.imag), default=math.inf
    )
    if abs(closing**2 + 2 * acceleration * distance) > 1e-6:
        assert mttc(distance, float(closing), float(acceleration)) == pytest.approx(expected)


def test_risk_comes_from_the_planned_path_alone():
    simulator, state, _ = begin((2, 10, 0), (10, 5, 0), (N + 4, 0, 1))
    seen = simulator.scene.named(simulator.scene.observe(state)[0, 0])
    assert (seen["gap"], seen["closing"], seen["risk"]) == pytest.approx((20, 5, 0.25))
    assert (seen["left_gap"], seen["left_closing"], seen["left_open"]) == (2, 10, 0)
    assert simulator.scene.risks(state.vehicles)[0] == pytest.approx([0.25, 0, 0])


def test_a_lane_change_is_smooth_and_takes_the_first_edge():
    simulator, state, _ = begin((0, 10, 1), planner=lambda seen: 13)
    ego = record(simulator, state)[0].vehicles[:, 0]
    assert ego["status"][-1] == Status.GOAL and ego["y"][-1] == pytest.approx(3.5)
    assert (
        ego["y"][ego["x"] > 40].min() == pytest.approx(3.5) and np.abs(ego["heading"]).max() < 0.35
    )
    assert np.hypot(np.diff(ego["x"]), np.diff(ego["y"])) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize(("speed", "dt", "ticks"), [(5, 0.2, 14), (27, 1.0, 1)])
def test_sharing_a_node_or_passing_through_is_a_corner_case(speed, dt, ticks):
    simulator, state, _ = begin((0, speed, 0), (5, 0, 0), (N + 5, 0, 1), dt=dt)
    final = simulator.run(state)
    assert final.steps == ticks
    assert final.vehicles[["status", "struck"]][0].tolist() == [(2, 1), (2, 0), (Status.ENDED, -1)]


def test_a_corner_case_is_explained_by_the_graphs_numbers():
    simulator, _, cases = begin((4, 10, 1), (N + 13, 0, 1), planner=lambda seen: 13)
    (row,) = explain(simulator, cases, np.array([7])).to_dicts()
    (change,), other = row["parties"][0]["changes"], row["parties"][1]
    assert (row["case"], row["kind"], row["at_intersection"], row["bodies_touched"]) == (
        7,
        2,
        False,
        True,
    )
    assert change | {"time": 0} == {
        "time": 0,
        "side": "left",
        "edge_chance": 0.25,
        "edge_share": 1 / 8,
        "later_edges": 1,
        "later_chance": 1,
    }
    assert not other["changes"] and min(other["human_chances"]) > max(
        row["parties"][0]["human_chances"]
    )
    assert "car0, bound for exit 1, changed left" in in_words(row)


def test_drawn_starts_are_apart():
    scene = LaneGraph(vehicles=20)
    for cars in scene.reset(Cases.grid(scene, 1, np.arange(50), 0).starts):
        assert all(gap(box(a), box(b)) > 0 for n, a in enumerate(cars) for b in cars[:n])


def test_the_adversary_finds_corner_cases_within_its_bound():
    scene = LaneGraph(max_steps=25)
    cases = Cases.grid(scene, 1, np.arange(200), 11)
    rates = []
    for bound in (0.0, 0.2, 1.0):
        fleet = fleet_statistics(scene, Adversary(scene, shipped("adversary"), bound), cases)
        assert 0.9 * bound <= fleet.divergences.max() <= bound + 1e-5
        assert np.abs(fleet.accelerations).max() <= 4 + 1e-9
        rates.append(fleet.corner_cases.mean())
    assert rates[0] < 0.05 and rates[0] < rates[1] < rates[2] > 0.3


def test_a_run_explains_every_corner_case(tmp_path):
    run = closecall.run_campaign("lane-graph-v0", "adversary", "adversary", cases=30, out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (
        run.summary["corner_cases"] == run.cases["corner_case"].sum() > run.summary["failures"] > 0
    )
    assert "a crash after no lane change" in page and "bound for exit" in page and "NGSIM" in page


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda good: good[:-9], "cannot read a graph"),
        (lambda good: good.replace(b'version\\": 1', b'version\\": 9'), "newer closecall"),
        (lambda good: shipped("threat").to_bytes(), "lacks 'nodes'"),
    ],
)
def test_a_bad_graph_file_is_named(tmp_path, damage, message):
    (tmp_path / "a").write_bytes(damage(Graph.load().to_bytes()))
    with pytest.raises(InputError, match=message):
        LaneGraph(graph=tmp_path / "a")


def test_a_graph_cannot_name_a_node_that_it_lacks():
    with pytest.raises(InputError, match="does not have"):
        two_lanes((2 * N, 0, 0))


def test_an_escape_never_touches(tmp_path, no_report):
    quick = {"cases": 200, "trials": 0, "fix_trials": 0, "hindsight": 1, "out": tmp_path}
    rows = (
        run_campaign("lane-graph-v0", traffic="adversary", **quick).scan("trajectories").collect()
    )
    escapes = rows.filter(kind="escape").partition_by("case")
    assert len(escapes) > 3
    for path in escapes:
        cars = path["x", "y", "heading", "speed", "length", "width"].to_numpy().reshape(-1, 8, 6)
        present = path["present"].to_numpy().reshape(-1, 8)
        ttcs = time_to_collision(cars[:, :1], cars[:, 1:])
        assert (ttcs[present[:, :1] & present[:, 1:]] > 0).all()


def plain_gap_ahead(car, others):
    """Walk the path piece by piece, for each other vehicle now and then a second later."""
    points, arcs, gaps = car["xs"] + 1j * car["ys"], car["arcs"], [48.0]
    for other in others:
        own, later = other["xs"] + 1j * other["ys"], other["progress"] + other["speed"]
        places = [(other["x"] + 1j * other["y"], 0.0)]
        places += [(np.interp(later, other["arcs"], own), other["speed"])] * int(other["speed"] > 0)
        for (place, travel), end in product(places, range(4, len(arcs))):
            way = (points[end] - points[end - 1]) / (length := arcs[end] - arcs[end - 1])
            off = (place - points[end - 1]) / way
            ahead = arcs[end - 1] + off.real - car["progress"]
            if abs(off.imag) < 1.8 and -1 <= off.real <= length + 1 and ahead > 0:
                ahead -= travel * max(0, ((other["cos"] + 1j * other["sin"]) / way).real)
                gaps += [max(ahead - 4.5, 0.1)] * int(ahead > 0)
                break
    return min(gaps)


@pytest.mark.parametrize("vehicles", [3, 11])
def test_the_gaps_equal_those_of_a_plain_search(vehicles):
    scene = LaneGraph(vehicles=vehicles, crash_ends_all=False)
    simulator = Simulator(scene, Human(scene), Human(scene))
    start = simulator.start(Cases.grid(scene, 1, np.arange(20), 0))
    state = simulator.run(start, until=np.full(20, 25), everyone=True)
    seen = scene.named(scene.observe(state))
    for world, index in np.argwhere(state.vehicles["present"]):
        car, others = state.vehicles[world, index], np.delete(state.vehicles[world], index)
        others = others[others["present"]]
        off = (others["x"] - car["x"] + 1j * (others["y"] - car["y"])) / np.exp(1j * car["heading"])
        strips = {
            "rear_gap": (abs(off.imag) < 1.8) & (off.real <= 0),
            "left_gap": abs(off.imag - 3.5) < 1.7,
            "right_gap": abs(off.imag + 3.5) < 1.7,
        }
        gaps = {name: min([48, *abs(off.real[own]) - 4.5]) for name, own in strips.items()}
        gaps["gap"] = plain_gap_ahead(car, others)
        assert {name: seen[name][world, index] for name in gaps} == pytest.approx(gaps, abs=1e-4)
    assert all((seen[name] < 48).any() for name in gaps)


def test_the_human_takes_each_action_as_often_as_its_policy_says():
    scene, draws = LaneGraph(), 200_000
    human, start = Human(scene), Simulator(scene).start(Cases.grid(scene, 1, np.arange(1), 0))
    seen = scene.observe(start)[0, :1]
    memory = human.memory(np.arange(draws, dtype=np.uint64), None)
    pedal, lane = human.act(seen.repeat(draws, axis=0), memory).T
    counts = [((pedal == own[0]) & (lane == own[1])).sum() for own in scene.controls]
    expected = np.exp(human.log_chances(seen)[0]) * draws
    assert (abs(counts - expected) < 4 * np.sqrt(expected + 1)).all()
