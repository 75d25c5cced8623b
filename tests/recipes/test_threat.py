import json

import numpy as np
import pytest
import torch

from closecall import Crossing
from closecall.cli import main
from closecall.envs.physics.bicycle import place
from closecall.envs.scenes.intersection.dynamics import VEHICLE
from closecall.recipes.threat.encounters import DISCOUNT, rollout
from closecall.recipes.utilities import to_networks


def test_a_certain_hit_is_worth_its_discount():
    # With next to no control, an ego at 2 m/s touches a wall 1.1 m ahead on its sixth tick.
    rules = Crossing(max_acceleration=0.01, min_acceleration=-0.01, max_steering=0.01).rules[0]
    ego, wall = np.zeros(2, VEHICLE)
    ego["length"], ego["width"], wall["length"] = 4.0, 2.0, 20.0
    for x, worth in ((3.1, DISCOUNT**5), (-3.1, 0)):
        place(ego, 0.0, 0.0, 0.0, 2.0)
        place(wall, x, 0.0, np.pi / 2, 0.0)
        assert rollout(ego, wall, (0.0, 0.0), np.uint64(1), rules) == pytest.approx(worth)


@pytest.mark.slow
def test_quick_training_learns_and_resumes(tmp_path):
    command = ["train", "threat", "--quick", "--out", str(tmp_path)]
    assert main(command) == 0
    scores = json.loads((tmp_path / "cards.json").read_text())["threat"]["scores"]
    assert min(scores[kind]["r_squared"] for kind in ("vehicle", "wall")) > 0.6
    first = (tmp_path / "threat.safetensors").read_bytes()
    (tmp_path / "checkpoints" / "wall.safetensors").unlink()
    assert main([*command, "--resume"]) == 0
    assert (tmp_path / "threat.safetensors").read_bytes() == first


def test_exported_networks_agree_with_torch():
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Linear(5, 9), torch.nn.ReLU(), torch.nn.Linear(9, 2))
    inputs = torch.randn(20, 5)
    ours = to_networks(model)(inputs.numpy(), np.zeros(20, int))
    np.testing.assert_allclose(ours, model(inputs).detach(), atol=1e-6)


def test_a_braking_baseline_hits_only_what_is_within_its_stopping_distance():
    # Half a second at 2 m/s, and then 2 m of braking.
    ego, wall = np.zeros(2, VEHICLE)
    ego["length"], ego["width"], wall["length"] = 4.0, 2.0, 20.0
    for gap, hits in ((2.9, True), (3.1, False)):
        place(ego, 0.0, 0.0, 0.0, 2.0)
        place(wall, 2 + gap, 0.0, np.pi / 2, 0.0)
        assert (rollout(ego, wall, (0.0, 0.0), np.uint64(1), Crossing().rules[0], True) > 0) == hits
