"""The paper's recipe, for `-v0`: many runs of SB3's PPO, and two sets of their snapshots."""

import dataclasses
import logging
import math
import tempfile
from pathlib import Path

import numpy as np
import safetensors.torch
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback

from closecall.agents.intersection.idm import IDM
from closecall.agents.intersection.policy_set import PolicySet
from closecall.agents.learned.network import Networks
from closecall.envs.core.cases import Cases
from closecall.envs.core.simulator import Simulator
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats
from closecall.envs.scenes.intersection import Crossing, Intersection, RightTurn
from closecall.evaluation.execution.launch import open_workers
from closecall.evaluation.execution.progress import progress_bar
from closecall.evaluation.execution.workers import Workers
from closecall.evaluation.metrics.diversity import Behaviours
from closecall.evaluation.metrics.intervals import wilson
from closecall.evaluation.storage.files import write_file
from closecall.recipes.diverse.selection import farthest, nearest
from closecall.recipes.diverse.training_env import Style, TrainingEnv
from closecall.recipes.settings import DiverseSettings
from closecall.recipes.utilities import (
    actor,
    deliver,
    falling,
    new_ppo,
    open_folder,
    run_seed,
    to_networks,
)

WORLDS = 256
_BASE = "checkpoints/base.safetensors"
_SURE = 3.09  # standard errors for 99.9% confidence


def train_runs(
    settings: DiverseSettings,
    out: Path,
    *,
    resume: bool = False,
    ray: str | None = None,
    progress: bool = False,
) -> dict[str, Networks]:
    """Train, write both sets to `out`, and return them by name. Each run is a checkpoint."""
    plan = settings.effective()
    scene = {"crossing-v0": Crossing, "right-turn-v0": RightTurn}[plan.scene]()
    if ray is not None and plan.wave == 1:
        logging.getLogger("closecall").warning("each run waits for the last: see --wave")
    with open_workers(ray) as workers:
        open_folder(out, "diverse", settings, resume)
        runs = _train_waves(scene, plan, out, workers, progress)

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


def _train_waves(
    scene: Intersection, plan: DiverseSettings, out: Path, workers: Workers, progress: bool
) -> list[Networks]:
    """Train the plain driver and then the rest, a wave at a time, and return their snapshots."""
    count, runs = 1 + plan.runs + plan.gap_runs, list[Networks]()
    files = [out / "checkpoints" / f"run-{number:03}.safetensors" for number in range(count)]
    with progress_bar("Training runs", count, progress) as advance:
        while len(runs) < count:
            wave = range(len(runs), min(len(runs) + (plan.wave if runs else 1), count))
            rivals = Networks.join([run.take([0]) for run in runs]) if runs else None
            base = (out / _BASE).read_bytes() if runs else None
            tasks = [(n, (scene, plan, n, rivals, base)) for n in wave if not files[n].exists()]
            for number, (snapshots, written) in workers.map(_train_run, tasks):
                for name, content in written.items():
                    write_file(out / name, content)
                write_file(files[number], snapshots.to_bytes())
            runs += [Networks.load(files[number]) for number in wave]
            advance(len(wave))
    return runs


def _train_run(
    scene: Intersection,
    plan: DiverseSettings,
    number: int,
    rivals: Networks | None,
    base: bytes | None,
) -> tuple[Networks, dict[str, bytes]]:
    """Return a run's snapshots, latest first, and its files. Run 0 is the base for the rest."""
    torch.set_num_threads(1)
    seed = run_seed(plan.seed, "diverse", number)
    style = (
        Style.draw(scene, np.random.default_rng(seed), number > plan.runs) if number else Style()
    )
    with tempfile.TemporaryDirectory() as log:  # this may be another machine
        env = TrainingEnv(scene, WORLDS, style, rivals, plan.diversity_weight, seed)
        model = new_ppo(env, Path(log), seed, learning_rate=falling(plan.learning_rate), gamma=0.96)
        if base is not None:
            start = safetensors.torch.load(base)
            start["log_std"] = torch.tensor([-0.7, -1.2])  # explore again
            model.policy.load_state_dict(start)
        samples = plan.run_samples if number else plan.base_samples
        model.learn(samples, snapshots := _Snapshots(samples, plan.snapshots))
        model.logger.close()
        files = {
            f"tensorboard/run-{number:03}/{f.name}": f.read_bytes() for f in Path(log).iterdir()
        }
    if base is None:
        files[_BASE] = safetensors.torch.save(model.policy.state_dict())
    taken = Networks.join(snapshots.taken[::-1])
    return dataclasses.replace(taken, card={"style": dataclasses.asdict(style)}), files


class _Snapshots(BaseCallback):
    """Copies the policy at even intervals through the second half of a run."""

    model: PPO

    def __init__(self, samples: int, count: int) -> None:
        super().__init__()
        self._due = [math.ceil(samples * (1 - n / (2 * count))) for n in range(count)]
        self.taken: list[Networks] = []

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        done = self.num_timesteps
        if self._due and done >= self._due[-1]:
            self._due = [due for due in self._due if due > done]
            self.taken.append(to_networks(actor(self.model)))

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
