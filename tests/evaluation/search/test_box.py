import json
import math

import numpy as np
import polars as pl
import pytest

from closecall import InputError, Run, run_search
from closecall.cli import main
from closecall.envs.core.search_space import Band
from closecall.evaluation.search import BOX_METHODS
from closecall.evaluation.search.box import GREED, allocate
from closecall.evaluation.search.fmc import failure_mode_coverage
from closecall.evaluation.search.method import Outcomes

R = 0.05
DISC, BALL = math.pi * R**2, 4 / 3 * math.pi * R**3


@pytest.mark.parametrize(
    ("points", "volume"),
    [
        ([[0.5], [0.55], [1.0]], 0.2),
        ([[0.5, 0.5]] * 3, DISC),
        ([[0, 0], [0.5, 1], [0.3, 0.3]], 1.75 * DISC),
        ([[0.5, 0.5], [0.55, 0.5]], 2 * DISC - R**2 * (2 * math.pi / 3 - math.sqrt(3) / 2)),
        ([[0.5, 0.5, 0.5], [0.5, 0.5, 0.55], [1, 1, 1]], 2.125 * BALL - 5 / 12 * math.pi * R**3),
        (np.indices((21, 21)).reshape(2, -1).T / 20, 1),
        (np.empty((0, 2)), 0),
    ],
)
def test_fmc_matches_closed_forms(points, volume):
    assert failure_mode_coverage(np.array(points, float)) == pytest.approx(volume, rel=0.005)


def test_a_batch_is_shared_by_equation_11():
    assert allocate(40, np.zeros(3)).tolist() == [14, 13, 13]
    assert allocate(40, np.log([1, 6, 3]) / GREED).tolist() == [4, 24, 12]


def failures_on_a_ring(name, seed):
    """Search a thin ring, which takes 2.5% of the square, with 200 tests."""
    method, found = BOX_METHODS[name](2, Band("", -0.007, 0.007), np.random.default_rng(seed)), []
    for done in range(0, 200, method.batch):
        points = method.ask(method.batch, done / 200)
        assert points.shape == (method.batch, 2) and ((points >= 0) & (points <= 1)).all()
        margins = np.linalg.norm(points - 0.5, axis=1) - 0.28
        failed = np.abs(margins) < 0.007
        method.tell(Outcomes(points, -1000.0 * failed + 500 * np.abs(margins), margins, failed))
        found.extend(points[failed])
    return np.reshape(found, (-1, 2))


@pytest.mark.parametrize("name", ["annealing", "subset", "gpr"])
def test_adaptive_methods_find_more_failures_than_chance(name):
    ours, chance = (sum(len(failures_on_a_ring(n, s)) for s in range(3)) for n in (name, "uniform"))
    assert ours > 2 * chance > 0


def test_coverage_covers_a_ring_whose_area_is_known():
    area = math.pi * ((0.287 + R) ** 2 - (0.273 - R) ** 2)
    assert failure_mode_coverage(failures_on_a_ring("coverage", 0)) > 0.9 * area


def test_a_search_over_all_levels_is_an_ordinary_run(tmp_path):
    command = (
        f"search merge-v0 --method gpr --traffic levels --budget 210 --trials 10 --out {tmp_path}"
    )
    assert main(command.split()) == 0
    run, page = Run.load(tmp_path), (tmp_path / "report.html").read_text(encoding="utf-8")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["tests"] == 210 and summary["failures"] == sum(summary["verdicts"].values()) > 0
    assert summary["best_cost"] == run.cases["score"].min() < -500
    assert [len(level["axes"]) for level in summary["levels"]] == [2, 2, 3]
    own = run.failures.filter(variant=1)
    points = own.select((pl.col("pov_position") + 400) / 250, (pl.col("pov_speed") - 20) / 20)
    assert summary["levels"][1]["fmc"] == pytest.approx(failure_mode_coverage(points.to_numpy()))
    for title in ("Failure regions, level 2", "What the search expected", "Tests by the traffic"):
        assert title in page


@pytest.mark.parametrize("method", BOX_METHODS)
@pytest.mark.slow
def test_every_method_repeats_itself_on_the_intersection(method, tmp_path):
    one, two = (
        run_search("right-turn", method, budget=45, trials=0, out=tmp_path / n) for n in "ab"
    )
    assert one.cases.equals(two.cases) and len(one.cases) == 45
    assert one.cases["variant"].n_unique() > 1 and one.cases["ego_shift"].abs().max() <= 3


@pytest.mark.parametrize(
    ("scene", "method", "budget", "message"),
    [
        ("merge", "gp", 10, "did you mean 'gpr'"),
        ("merge", "gpr", 10**5, "between 1 and 5,000"),
        ("merge", "rrt", 10, "agents that follow waypoints"),
        ("convoy", "falsify", 10, "at least 25 seconds"),
    ],
)
def test_a_search_that_cannot_run_says_why(scene, method, budget, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run_search(scene, method, budget=budget, out=tmp_path / "run")
    assert not list(tmp_path.iterdir())
