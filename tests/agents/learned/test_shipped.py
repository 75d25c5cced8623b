"""The shipped weights do what their cards and the docs say, on cases that they never met."""

import pytest

from closecall import make_scene, make_traffic
from closecall.agents.learned.network import WEIGHTS, shipped
from closecall.evaluation.metrics.diversity import Behaviours
from closecall.recipes.threat import situations
from closecall.recipes.threat.encounters import calibration


@pytest.mark.parametrize(("name", "papers"), [("crossing", 3.00), ("right-turn", 5.11)])
def test_policies_are_competent_and_diverse(name, papers):
    scene = make_scene(f"{name}-v0")
    diverse, alike = (
        Behaviours.measure(scene, make_traffic(scene, traffic), 120, 11, "check").scores()
        for traffic in ("diverse", "less-diverse")
    )
    for scores in (diverse, alike):
        assert scores["policies"] == 50 and scores["least_success_rate"] >= 0.9
    assert diverse["d_ip"] >= max(papers, 7 * alike["d_ip"])


def test_the_threat_networks_are_calibrated():
    scores = calibration(shipped("threat"), 11, 300)
    for kind in ("vehicle", "wall"):
        assert scores[kind]["r_squared"] > 0.97 and scores[kind]["calibration_error"] < 0.01


def test_all_weights_have_cards_and_fit_in_20_mb():
    files = list(WEIGHTS.glob("*.safetensors"))
    assert 0 < sum(file.stat().st_size for file in files) < 20e6
    for file in files:
        card = shipped(file.stem).card
        assert f"--seed {card['seed']}" in card["command"] and card["scores"]


@pytest.mark.parametrize("name", ["merge", "straight-road", "convoy", "lane-graph"])
def test_the_other_scenes_threat_networks_explain_most_of_the_variance(name, monkeypatch):
    for constant, value in {"CHECK_ROLLOUTS": 6, "_CASES": 100, "_SITUATIONS": 50}.items():
        monkeypatch.setattr(situations, constant, value)
    scores = situations.calibration(make_scene(f"{name}-v0"), shipped(f"{name}-threat"), 11, 400)
    assert scores[name]["r_squared"] > 0.6
