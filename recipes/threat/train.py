"""Recipe `threat`: learn the chance of a crash after an action, if a baseline drives on.

The baseline acts at random, as in the paper. On the `-v1` of a scene it brakes.
"""

from pathlib import Path

import numpy as np
import torch
from torch.utils.tensorboard.writer import SummaryWriter

from closecall.agents.learned.network import Networks
from closecall.agents.making import make_scene
from closecall.envs.core.scene import Scene
from closecall.envs.jit.rng import stream
from closecall.envs.scenes.intersection import Crossing, Intersection
from closecall.evaluation.execution.progress import progress_bar
from closecall.recipes.settings import ThreatSettings
from closecall.recipes.threat import encounters, situations
from closecall.recipes.threat.encounters import KINDS, Encounters
from closecall.recipes.utilities import checkpoint, deliver, open_folder, to_networks

BATCH, CHUNK = 1024, 10_000


def train_threat(
    settings: ThreatSettings, out: Path, *, resume: bool = False, progress: bool = False
) -> Networks:
    """Train a scene's networks, write them to `out`, and return them. Each is a checkpoint."""
    scene, plan = make_scene(settings.scene), settings.effective()
    open_folder(out, "threat", settings, resume)
    brakes = situations.baseline_brakes(scene)
    if isinstance(scene, Intersection):
        stages = [checkpoint(out, n, _fit_obstacle, brakes, plan, n, out, progress) for n in KINDS]
        networks, name = Networks.join(stages), "threat"
        scores = encounters.calibration(networks, plan.seed, min(plan.samples // 8, 4_000), brakes)
    else:
        name = f"{scene.name}-threat"
        networks = checkpoint(out, name, _fit_scene, scene, plan, out, progress)
        scores = situations.calibration(scene, networks, plan.seed, min(plan.samples // 20, 2_000))
    scores |= {"baseline": "brake"} if brakes else {}
    return deliver(out, "threat", settings, {name: (networks, scores)})[name]


def _fit_obstacle(
    brakes: bool, plan: ThreatSettings, name: str, out: Path, progress: bool
) -> Networks:
    keys = stream(plan.seed, f"threat training {name}", np.arange(plan.samples))
    parts = []
    with progress_bar(f"Rolling out ({name})", plan.samples, progress) as advance:
        for first in range(0, plan.samples, CHUNK):
            chunk = keys[first : first + CHUNK]
            parts.append(
                Encounters.roll_out(Crossing(physical=brakes), KINDS[name], chunk, plan.rollouts)
            )
            advance(len(chunk))
    return _fit(plan, parts, 64, name, out, progress)


def _fit_scene(scene: Scene, plan: ThreatSettings, out: Path, progress: bool) -> Networks:
    parts = []
    with progress_bar("Rolling out", plan.samples, progress) as advance:
        for part in situations.roll_out(scene, plan.seed, "training", plan.samples, plan.rollouts):
            parts.append(part)
            advance(np.isfinite(part.threats).sum())
    return _fit(plan, parts, 128, scene.name, out, progress)


def _fit(
    plan: ThreatSettings, data: list[Encounters], width: int, name: str, out: Path, progress: bool
) -> Networks:
    """Fit the logits of the known threats. Cross-entropy is least at the mean of the rollouts."""
    inputs = torch.from_numpy(np.concatenate([part.inputs for part in data]))
    targets = torch.from_numpy(np.concatenate([part.threats for part in data])).float()
    targets = targets.reshape(len(inputs), -1)
    torch.manual_seed(plan.seed)
    linear, relu = torch.nn.Linear, torch.nn.ReLU
    model = torch.nn.Sequential(
        linear(inputs.shape[1], width),
        relu(),
        linear(width, width),
        relu(),
        linear(width, targets.shape[1]),
    )
    optimiser = torch.optim.Adam(model.parameters(), plan.learning_rate)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, plan.epochs)
    cross_entropy = torch.nn.functional.binary_cross_entropy_with_logits
    with (
        SummaryWriter(str(out / "tensorboard" / name)) as log,
        progress_bar(f"Fitting ({name})", plan.epochs, progress) as advance,
    ):
        for epoch in range(1, plan.epochs + 1):
            total = 0.0
            for rows in torch.randperm(len(inputs)).split(BATCH):
                known = targets[rows].isfinite()
                loss = cross_entropy(model(inputs[rows])[known], targets[rows][known])
                optimiser.zero_grad()
                loss.backward()
                optimiser.step()
                total += loss.item() * len(rows)
            schedule.step()
            log.add_scalar("train/loss", total / len(inputs), epoch * len(inputs))
            advance(1)
    return to_networks(model)
