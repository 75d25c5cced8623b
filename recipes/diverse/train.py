"""Train many runs with SB3's PPO, keep the competent snapshots, and choose two sets from them."""

import dataclasses
import math
from pathlib import Path

import numpy as np
import safetensors.torch
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecMonitor

from closecall.agents.idm import IDM
from closecall.agents.network import Networks
from closecall.agents.policies import PolicySet
from closecall.envs.arrays import Floats
from closecall.envs.cases import Cases
from closecall.envs.errors import InputError
from closecall.envs.intersection import Crossing, Intersection, RightTurn
from closecall.envs.simulator import Simulator
from closecall.evaluation.diversity import Behaviours
from closecall.evaluation.files import write_file
from closecall.evaluation.progress import Advance, progress_bar
from closecall.evaluation.statistics import wilson
from closecall.recipes.diverse.practice import Practice, Style
from closecall.recipes.diverse.selection import farthest, nearest
from closecall.recipes.settings import DiverseSettings
from closecall.recipes.workshop import checkpoint, deliver, open_folder, run_seed, to_networks

WORLDS, STEPS = 256, 32  # of one rollout
_SURE = 3.09  # standard errors for 99.9% confidence


def train_diverse(
    settings: DiverseSettings, out: Path, *, resume: bool = False, progress: bool = False
) -> dict[str, Networks]:
    """Train, write both sets to `out`, and return them by name. Each run is a checkpoint."""
    open_folder(out, "diverse", settings, resume)
    plan = settings.effective()
    scene = {"crossing": Crossing, "right-turn": RightTurn}[plan.scene]()

    runs: list[Networks] = []
    stored = len(list(out.glob("checkpoints/run-*")))
    total = sum([plan.base_samples, *[plan.run_samples] * (plan.runs + plan.gap_runs)][stored:])
    with progress_bar("Training", total, progress) as advance:
        for number in range(1 + plan.runs + plan.gap_runs):
            run = checkpoint(out, f"run-{number:03}", _train_run, scene, plan, runs, out, advance)
            runs.append(run)

    kept = _competent(scene, plan, runs, progress)
    candidates, origins = Networks.join(kept), np.arange(len(kept)).repeat(list(map(len, kept)))
    seen = Behaviours.measure(
        scene, PolicySet(scene, candidates), plan.scenarios, plan.seed, "selection"
    )
    sets = {}
    for name, picks in (
        ("diverse", farthest(seen.distances, 0, plan.size, origins, plan.per_run)),
        ("less-diverse", nearest(seen.distances, 0, plan.size)),
    ):
        chosen = candidates.take(picks)
        unseen = Behaviours.measure(
            scene, PolicySet(scene, chosen), plan.scenarios, plan.seed, "score"
        )
        scores = {
            "candidates": len(candidates),
            "runs": len(set(origins[picks])),
            **unseen.scores(),
        }
        sets[f"{scene.name}-{name}"] = chosen, scores
    return deliver(out, "diverse", settings, sets)


def _train_run(
    scene: Intersection,
    plan: DiverseSettings,
    earlier: list[Networks],
    out: Path,
    advance: Advance,
) -> Networks:
    """Return a run's snapshots, latest first. Run 0 is the plain driver, and the rest tune it."""
    number = len(earlier)
    seed = run_seed(plan.seed, "diverse", number)
    style = (
        Style.draw(scene, np.random.default_rng(seed), number > plan.runs) if number else Style()
    )
    rivals = Networks.join([run.take([0]) for run in earlier]) if earlier else None
    model = PPO(
        "MlpPolicy",
        VecMonitor(Practice(scene, WORLDS, style, rivals, plan.unlikeness, seed)),
        learning_rate=LinearSchedule(1e-3, 1e-4, 1.0),
        n_steps=STEPS,
        batch_size=2048,
        n_epochs=4,
        gamma=0.96,
        policy_kwargs={"activation_fn": torch.nn.ReLU, "log_std_init": -0.5},
        seed=seed,
        device="cpu",
    )
    model.set_logger(configure(str(out / "tensorboard" / f"run-{number:03}"), ["tensorboard"]))
    base = out / "checkpoints" / "base.safetensors"
    if number:
        start = safetensors.torch.load_file(base)
        start["log_std"] = torch.tensor([-0.7, -1.2])  # explore again
        model.policy.load_state_dict(start)

    samples = plan.run_samples if number else plan.base_samples
    snapshots = _Snapshots(samples, plan.snapshots, advance)
    model.learn(samples, snapshots)
    model.logger.close()
    if not number:
        write_file(base, safetensors.torch.save(model.policy.state_dict()))
    taken = Networks.join(snapshots.taken[::-1])
    return dataclasses.replace(taken, card={"style": dataclasses.asdict(style)})


class _Snapshots(BaseCallback):
    """Copies the policy at even intervals through the second half of a run."""

    model: PPO

    def __init__(self, samples: int, count: int, advance: Advance) -> None:
        super().__init__()
        self._due = [math.ceil(samples * (1 - n / (2 * count))) for n in range(count)]
        self._samples, self._advance, self._reported = samples, advance, 0
        self.taken: list[Networks] = []

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        done = min(self.num_timesteps, self._samples)
        self._advance(done - self._reported)
        self._reported = done
        if self._due and done >= self._due[-1]:
            self._due = [due for due in self._due if due > done]
            policy = self.model.policy
            self.taken.append(to_networks([*policy.mlp_extractor.policy_net, policy.action_net]))

    def _on_training_end(self) -> None:
        self._on_rollout_start()


def _competent(
    scene: Intersection, plan: DiverseSettings, runs: list[Networks], progress: bool
) -> list[Networks]:
    """Return, by run, the snapshots that surely succeed often enough, latest first."""
    kept = []
    with progress_bar("Judging candidates", len(runs), progress) as advance:
        for run in runs:
            policies = PolicySet(scene, run)
            alone = Behaviours.measure(scene, policies, plan.scenarios, plan.seed, "selection")
            hits, rammed = alone.succeeded.sum(axis=1), _stranger_crashes(scene, plan, policies)
            least = np.array([wilson(count, plan.scenarios, _SURE)[0] for count in hits])
            if len(passed := np.flatnonzero((least >= plan.success) & (rammed <= plan.ramming))):
                kept.append(run.take(passed))
            advance(1)
    if (count := sum(map(len, kept))) < plan.size:
        raise InputError(
            f"only {count} candidates surely succeed in {plan.success:.0%} of scenarios, and a set "
            f"needs {plan.size}: train longer, or with more runs, snapshots or scenarios"
        )
    return kept


def _stranger_crashes(scene: Intersection, plan: DiverseSettings, policies: PolicySet) -> Floats:
    """Return, by policy, the share of scenarios in which IDM, which keeps its lane, crashes.

    Some runs succeed only because their own copy swerves. They hit any other ego nearly every
    time, which says nothing about that ego.
    """
    simulator, count = Simulator(scene, IDM(scene), policies), policies.variants
    cases = Cases.grid(scene, count, np.arange(plan.scenarios * count), plan.seed, "selection")
    failed = simulator.run(simulator.start(cases)).vehicles["failed"][:, 0]
    return np.asarray(failed.reshape(-1, count).mean(axis=0))
