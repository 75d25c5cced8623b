"""Train the level-1 VUT and POV against level 0, and then the level-2 POV against that VUT."""

from pathlib import Path

import torch
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecMonitor

from closecall.agents.learned.network import Networks
from closecall.agents.merge.level_k import AGENTS, LevelK
from closecall.envs.adapters.sb3 import SceneVecEnv
from closecall.envs.scenes.merge import Merge
from closecall.envs.scenes.merge.dynamics import POV, VUT
from closecall.evaluation.execution.progress import Advance, progress_bar
from closecall.recipes.level_k.double_dqn import DoubleDQN
from closecall.recipes.level_k.optimum import level_1_scores
from closecall.recipes.settings import LevelKSettings
from closecall.recipes.utilities import (
    checkpoint,
    deliver,
    falling,
    open_folder,
    reporting,
    run_seed,
    to_networks,
)

WORLDS = 64
STAGES = ((VUT, 1), (POV, 1), (POV, 2))  # role and level, in the order of AGENTS
# Rough means of the observations, and inverse spreads.
_CENTRES = {VUT: [1.4, -0.7, 1.9, -1.1, 0, 1, 0], POV: [1.9, -1.1, 1.4, -0.7, 0, 0, 0]}
_GAINS = [3.0, 2.0, 3.0, 2.0, 2.0, 1.0, 1.0]


def train_level_k(
    settings: LevelKSettings, out: Path, *, resume: bool = False, progress: bool = False
) -> Networks:
    """Train the three Q-networks, write them to `out`, and return them. Each is a checkpoint."""
    open_folder(out, "level-k", settings, resume)
    plan, trained = settings.effective(), list[Networks]()
    for name, samples in zip(AGENTS, (plan.vut_samples, plan.samples, plan.samples), strict=True):
        label = name.lower().replace(" ", "-")
        with progress_bar(name, samples, progress) as advance:
            log = out / "tensorboard" / label
            trained.append(
                checkpoint(out, label, _train_agent, samples, plan, trained, log, advance)
            )
    networks = Networks.join(trained)
    scores = {"starts": plan.starts, **level_1_scores(networks, plan.starts, plan.seed)}
    return deliver(out, "level-k", settings, {"level-k": (networks, scores)})["level-k"]


def _train_agent(
    samples: int, plan: LevelKSettings, earlier: list[Networks], log: Path, advance: Advance
) -> Networks:
    role, level = STAGES[len(earlier)]
    scene = Merge(max_svo=Merge.max_svo * (level == 2))
    vut = earlier[VUT].take([0] * len(AGENTS)) if level == 2 else None  # only its place is read
    opponent = LevelK(scene, vut, (level - 1,), "opponent")
    model = DoubleDQN(
        "MlpPolicy",
        VecMonitor(SceneVecEnv(scene, opponent, WORLDS, ego=role)),
        learning_rate=falling(plan.learning_rate, 100),
        buffer_size=300_000,
        learning_starts=min(10_000, samples // 10),
        batch_size=512,
        gamma=0.999,
        train_freq=1,
        gradient_steps=2,
        target_update_interval=50 * WORLDS,
        exploration_fraction=plan.exploration,
        exploration_final_eps=0.05,
        policy_kwargs={"net_arch": [128, 128]},
        seed=run_seed(plan.seed, "level-k", len(earlier)),
        device="cpu",
    )
    _standardise(model, role)
    model.set_logger(configure(str(log), ["tensorboard"]))
    model.learn(samples, reporting(advance, WORLDS), log_interval=500)
    model.logger.close()
    return to_networks(model.q_net.q_net)


def _standardise(model: DoubleDQN, role: int) -> None:
    """Start the first layer as if its inputs were centred and of about unit spread."""
    first = model.q_net.q_net[0]
    assert isinstance(first, torch.nn.Linear)
    with torch.no_grad():
        first.weight.mul_(torch.tensor(_GAINS))
        first.bias.sub_(first.weight @ torch.tensor(_CENTRES[role]))
    model.q_net_target.load_state_dict(model.q_net.state_dict())
