import json
from itertools import product

import numpy as np
import pytest
import torch
from stable_baselines3.common.logger import configure

from closecall import Cases, Merge, Simulator, make_sb3_env, make_traffic
from closecall.agents.learned.network import shipped
from closecall.cli import main
from closecall.recipes.level_k.double_dqn import DoubleDQN
from closecall.recipes.level_k.optimum import best_return, level_1_scores


def test_the_target_is_double_and_not_plain():
    model = DoubleDQN(
        "MlpPolicy", make_sb3_env("merge", 1), gamma=0.5, learning_rate=0, device="cpu"
    )
    with torch.no_grad():  # the online network likes action 1, and the target network action 6
        for network, values in (
            (model.q_net, [0, 1, 0, 0, 0, 0, 0]),
            (model.q_net_target, range(0, 70, 10)),
        ):
            network.q_net[-1].weight.zero_()
            network.q_net[-1].bias.copy_(torch.tensor(list(values)))
    seen = np.zeros((1, 7), np.float32)
    model.replay_buffer.add(seen, seen, np.array([0]), np.array([2.0]), np.array([False]), [{}])
    assert model.targets(model.replay_buffer.sample(1)).item() == 2 + 0.5 * 10  # plain: 32
    model.set_logger(configure(format_strings=[]))
    model.train(1, 1)
    assert model.logger.name_to_value["train/loss"] == 7 - 0.5


@pytest.mark.parametrize("role", [0, 1])
def test_the_optimum_equals_brute_force(role):
    scene = Merge(vut_position=-35, pov_min_position=-70, pov_max_position=-40, max_svo=0)
    simulator = Simulator(scene, traffic=make_traffic(scene, "level-0"), ego=role)
    plans = np.array(list(product(range(7), repeat=5)))
    for case in range(3):
        start = simulator.start(Cases.grid(scene, 1, np.array([case]), 0))
        state, totals = start.take([0] * len(plans)), np.zeros(len(plans))
        for step in range(5):
            actions = np.zeros((len(plans), 2, 1), np.float32)
            actions[:, role] = scene.controls[plans[:, step]]
            simulator.act(state, scene.observe(state), actions)
            totals += scene.step(state, actions)[:, role]
        assert state.vehicles["status"].all()
        assert best_return(scene, role, start) == pytest.approx(totals.max())


@pytest.mark.slow
def test_the_shipped_agents_come_near_the_optimum():
    for scores in level_1_scores(shipped("level-k"), 60, 11).values():
        assert (
            scores["level_0"] + 0.5
            < scores["level_1"]
            <= scores["optimum"]
            < scores["level_1"] + 0.08
        )


@pytest.mark.slow
def test_quick_training_learns_and_resumes(tmp_path):
    command = ["train", "level-k", "--quick", "--vut-samples", "1000", "--out", str(tmp_path)]
    assert main(command) == 0
    scores = json.loads((tmp_path / "cards.json").read_text())["level-k"]["scores"]
    assert scores["level-1 POV"]["level_1"] > -2  # random actions earn about -5
    assert list(tmp_path.glob("tensorboard/level-2-pov/events*"))
    first = (tmp_path / "level-k.safetensors").read_bytes()
    (tmp_path / "checkpoints" / "level-1-vut.safetensors").unlink()
    assert main([*command, "--resume"]) == 0
    assert (tmp_path / "level-k.safetensors").read_bytes() == first
