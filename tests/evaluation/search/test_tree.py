import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from closecall import (
    Hybrid,
    InputError,
    Rrt,
    Run,
    Simulator,
    State,
    make_planner,
    make_scene,
    make_traffic,
    run_search,
)
from closecall.cli import main
from closecall.evaluation.metrics.collision_cost import collision_cost
from closecall.evaluation.search.novelty import Archive, NoveltyTest
from closecall.evaluation.search.rrt import TransitionTest, nearest_behind


def grow(method, budget=300, name="straight-road-v0"):
    scene = make_scene(name)
    simulator = Simulator(scene, make_planner(scene), make_traffic(scene, "waypoints"))
    return method.search(simulator, budget, 0, lambda _: None)


def costs(tree):
    return collision_cost(np.concatenate([node.approach for node in tree.nodes]))


@pytest.mark.parametrize("name", ["straight-road", "convoy"])
@pytest.mark.parametrize("method", [Rrt(), Hybrid()])
def test_every_node_replays_from_its_start_to_the_same_bits(method, name):
    tree = grow(method, 600, name)
    cases, steps = tree.cases()
    replayed = tree.simulator.run(tree.simulator.start(cases), until=steps)
    assert replayed == State.join([node.state for node in tree.nodes])
    assert np.array_equal(tree.rows()["cost"], costs(tree))
    assert steps.max() >= 40 and 570 < tree.spent <= 600


def test_the_hybrid_goes_far_below_its_tree():
    assert costs(grow(Hybrid(), 1_500)).min() < costs(grow(Rrt(), 600)).min() / 2


def test_it_stops_on_cost_size_or_time():
    assert len(grow(Rrt(stop_nodes=20), 10**6).nodes) in range(20, 25)
    tree = grow(Rrt(stop_cost=30), 10**6)
    assert costs(tree).min() <= 30 and tree.spent < 1_000
    assert grow(Rrt(stop_seconds=0), 10**6).spent == 0
    assert grow(Rrt(choose=lambda *_: []), 10**6).spent == 0


def test_users_replace_the_sampler_the_choice_and_the_cost():
    waypoints = np.array([(200, 3.0, 0, 20), (200, -3.0, 0, 5)])
    own = {"sampler": lambda scene, random: waypoints, "choose": lambda *_: [3]}
    tree = grow(Rrt(**own), 20)
    assert {node.parent for node in tree.nodes} == {None, tree.nodes[3]}
    assert np.allclose(tree.nodes[-1].state.vehicles["script"][0, 1:, -1], waypoints)
    # Eq. 1 is never negative, so only this cost can stop the search.
    assert grow(Rrt(**own, cost=lambda approach: -approach["gap"], stop_cost=-1)).spent == 1
    with pytest.raises(InputError, match="the sampler must return"):
        grow(Rrt(sampler=lambda scene, random: waypoints * 9))


def lead_on_the_ego(tree):
    """Return how far each node's waypoints lie ahead of where the ego was bound to be."""
    nodes = [node for node in tree.nodes if node.parent]
    before = np.concatenate([node.parent.state.vehicles[:, 0] for node in nodes])
    aims = np.array([node.state.vehicles["script"][0, 1:2, -1, 0] for node in nodes])
    return aims - (before["x"] + before["speed"] * before["cos"])[:, None]


def test_waypoints_lie_around_the_ego_if_asked_or_if_the_agents_start_beside_it():
    for method, name, reach in (
        (Rrt(), "convoy", 10),
        (Rrt(around_ego=4), "straight-road-v0", 4),
    ):
        leads = lead_on_the_ego(grow(method, 150, name))
        assert -reach <= leads.min() < -reach / 3 and reach / 3 < leads.max() <= reach
    own = Rrt(sampler=lambda scene, random: np.array([(200, 3.0, 0, 20)]))
    for method, name in (
        (Rrt(), "convoy-v0"),
        (Rrt(), "straight-road"),
        (own, "convoy"),
        (Hybrid(tree_share=1), "convoy"),
    ):
        assert lead_on_the_ego(grow(method, 60, name)).max() > 50


def test_the_command_line_sets_the_window(tmp_path, capsys, no_report):
    flags = ["--around-ego", "5", "--budget", "20", "--hindsight", "0", "--out", str(tmp_path)]
    assert main(["search", "convoy-v0", "--method", "falsify", *flags]) == 2
    assert "rrt and hybrid" in capsys.readouterr().err
    assert main(["search", "convoy-v0", "--method", "hybrid", *flags]) == 0
    assert Run.load(tmp_path).summary["settings"]["rrt"]["around_ego"] == 5


def test_the_nearest_nodes_behind_the_waypoint_are_chosen():
    positions = np.array([(0, 0), (51, 0), (45, 0), (49, 4), (30, 0)], float)[:, None]
    assert nearest_behind(positions, np.array([(50, 0, 0, 9)]), 3).tolist() == [3, 2, 4]
    assert nearest_behind(positions, np.array([(50, 0, 0.3, 9)]), 3).tolist() == [2, 4, 0]


def test_the_transition_test_is_algorithm_1():
    test = TransitionTest(scale=2, alpha=2, max_fails=1)
    assert test(5, 4, draw=1) and test.temperature == 1
    assert test(5, 7, draw=math.exp(-1) - 1e-9) and test.temperature == 0.5
    temperatures = [(test(5, 7, draw=math.exp(-2) + 1e-9), test.temperature) for _ in range(3)]
    assert temperatures == [(False, 0.5), (False, 0.5), (False, 1)]


@given(st.lists(st.integers(5, 40), min_size=1, max_size=12))
def test_novelty_equals_brute_force(sizes):
    random, archive = np.random.default_rng(0), Archive(5)
    batches = [
        random.normal(size=(size, 3)) @ [[9, 0, 1], [0, 1, 1], [0, 0, 0.1]] for size in sizes
    ]
    for batch in batches:
        archive.add(batch)
    known, new = np.vstack(batches), random.normal(size=(4, 3))
    basis = known[: len(archive._groups[0][0])]
    inverse = np.linalg.inv(np.cov(basis.T, bias=True) + 1e-6 * np.eye(3))
    expected = np.sort(cdist(new, known, "mahalanobis", VI=inverse))[:, :5].sum(axis=1)
    assert archive.novelty(new) == pytest.approx(expected) and len(basis) > len(known) / 2


def test_the_archive_stays_a_logarithmic_number_of_trees():
    archive, random = Archive(5), np.random.default_rng(0)
    for count in range(1, 300):
        archive.add(random.normal(size=(4, 2)))
        assert len(archive._groups) <= math.log2(count) + 1


def test_the_novelty_test_is_algorithm_2():
    test, known = NoveltyTest(1, max_rejections=2), np.random.default_rng(0).normal(size=(9, 2))
    assert all(test(known, 1, 1) for _ in range(9))
    assert [test(known, 1, 1) for _ in range(4)] == [False, False, True, False]
    assert test(known, 1, 0.8) and test(known + 50, 1, 1)


@pytest.mark.parametrize("method", ["rrt", "falsify", "hybrid"])
def test_a_search_is_an_ordinary_run_within_its_budget(method, tmp_path):
    run = run_search("convoy", method, budget=400, trials=10, out=tmp_path)
    page, summary = (tmp_path / "report.html").read_text(encoding="utf-8"), run.summary
    assert 160 < run.cases["spent"].max() <= 400  # past the hybrid's tree, and within the budget
    assert summary["best_cost"] == run.cases["collision_cost"].min()
    best = run.trajectory(summary["best_case"], "best")
    assert best["step"].max() == run.cases["steps"][summary["best_case"]]
    assert "of the least cost" in page and "Cost against budget" in page
    assert ("The tree" in page) == (method != "falsify")
