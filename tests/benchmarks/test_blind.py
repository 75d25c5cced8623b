import gymnasium as gym
import numpy as np
import pytest

from closecall import InputError, Pilot
from closecall.agents.making import make_simulator
from closecall.benchmarks.blind import measure_blind
from closecall.cli import main
from closecall.evaluation.metrics.returns import episode_returns


@pytest.mark.parametrize("env_id", ["Convoy-v1", "R157Braking-v0"])
@pytest.mark.parametrize("planner", ["fsm", "constant-speed"])
def test_returns_and_successes_are_those_of_the_environment(env_id, planner):
    env = gym.make(f"closecall/{env_id}").unwrapped
    (seen, _), total, over = env.reset(seed=2), 0.0, False
    simulator, pilot = make_simulator(env.scene, planner), Pilot(env.scene, planner)
    start = simulator.hand_over(env.episodes.state, simulator.planner)[1]
    while not over:
        seen, reward, terminated, truncated, info = env.step(pilot(seen, env))
        total, over = total + reward, terminated or truncated
    returns, successes = episode_returns(simulator, start.take([0, 0]))
    np.testing.assert_allclose(returns, total)
    assert successes.tolist() == [info["is_success"]] * 2


def test_on_two_scenes_the_shipped_ppo_beats_the_best_constant_speed():
    (table,) = measure_blind(["merge", "straight-road"], cases=60)
    for row in table.rows:
        blind, ppo = (float(cell.split()[0]) for cell in row[2:4])
        assert ppo > blind + 1


def test_the_command_plots_the_curves_of_several_seeds(tmp_path):
    assert main(["bench", "blind", "junction", "--cases", "5", "--out", str(tmp_path)]) == 0
    assert "| junction |" in (tmp_path / "tables.md").read_text(encoding="utf-8")
    assert (tmp_path / "learning-junction.png").exists()
    with pytest.raises(InputError, match="unknown scene"):
        measure_blind(["junktion"])
