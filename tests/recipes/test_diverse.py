import json
import shutil

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from closecall import Crossing, InputError, make_traffic
from closecall.agents.learned.network import shipped
from closecall.cli import main
from closecall.recipes.diverse.selection import farthest, nearest
from closecall.recipes.diverse.train import train_diverse
from closecall.recipes.diverse.training_env import Style, TrainingEnv
from closecall.recipes.settings import DiverseSettings

QUICK = DiverseSettings(scene="crossing-v0", quick=True)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    out = tmp_path_factory.mktemp("diverse")
    assert main(["train", "diverse", "--scene", "crossing-v0", "--quick", "--out", str(out)]) == 0
    return out


@pytest.mark.slow
def test_quick_training_learns_and_gives_usable_traffic(trained):
    log = EventAccumulator(str(trained / "tensorboard" / "run-000")).Reload()
    returns = [event.value for event in log.Scalars("rollout/ep_rew_mean")]
    assert returns[-1] > returns[0] + 1
    cards = json.loads((trained / "cards.json").read_text())
    assert cards["crossing-diverse"]["command"].endswith(
        "diverse --scene crossing-v0 --seed 0 --quick"
    )
    assert make_traffic(Crossing(), trained / "crossing-diverse.safetensors").variants == 4


def test_resuming_redoes_only_what_is_missing_and_ends_the_same(trained, tmp_path):
    copy = shutil.copytree(trained, tmp_path / "copy")
    for name in ("checkpoints/run-002.safetensors", "crossing-diverse.safetensors"):
        (copy / name).unlink()
    kept = (copy / "checkpoints/run-001.safetensors").stat().st_mtime_ns
    train_diverse(QUICK, copy, resume=True)
    assert (copy / "checkpoints/run-001.safetensors").stat().st_mtime_ns == kept
    for name in ("checkpoints/run-002.safetensors", "crossing-diverse.safetensors"):
        assert (copy / name).read_bytes() == (trained / name).read_bytes()


def test_a_training_run_is_not_overwritten_or_mixed(trained):
    with pytest.raises(InputError, match="pass --resume"):
        train_diverse(QUICK, trained)
    with pytest.raises(InputError, match="begun with seed = 0, not 1"):
        train_diverse(
            DiverseSettings(scene="crossing-v0", quick=True, seed=1), trained, resume=True
        )


def test_the_intrinsic_reward_pays_for_acting_unlike_the_rival():
    rival = shipped("crossing-diverse").take([0])

    def bonus(shift):
        rewards = []
        for weight in (1.0, 0.0):
            env = TrainingEnv(Crossing(), 1, Style(), rival, weight, 0)
            env.seed(0)
            theirs = rival(env.reset(), np.zeros(3, int)).clip(-1, 1)
            rewards.append(env.step(theirs - np.sign(theirs) * np.float32(shift))[1])
        return rewards[0] - rewards[1]

    assert bonus(0) == pytest.approx([-0.4] * 3, abs=1e-5)
    assert bonus(1) == pytest.approx([-0.4 * np.exp(-2)] * 3, abs=1e-5)


def test_selection_on_a_line():
    points = np.array([0, 0.1, 10, 5, 0.3, 9.8])

    def distances(one):
        return np.abs(points - points[one])

    runs = np.array([0, 0, 1, 2, 3, 1])
    assert farthest(distances, 0, 4, runs, per_run=2)[1::2] == [2, 5]
    assert sorted(farthest(distances, 0, 4, runs, per_run=1)) == [0, 2, 3, 4]
    assert nearest(distances, 0, 3) == [0, 1, 4]
