"""Recipe `threat`: learn the threat of a vehicle and of a wall under a random baseline."""

from pathlib import Path

import numpy as np
import torch
from torch.utils.tensorboard.writer import SummaryWriter

from closecall.agents.network import Networks
from closecall.agents.threat import INPUTS
from closecall.envs.intersection import Crossing
from closecall.envs.randomness import stream
from closecall.evaluation.progress import progress_bar
from closecall.recipes.encounters import KINDS, Encounters, calibration
from closecall.recipes.settings import ThreatSettings
from closecall.recipes.workshop import checkpoint, deliver, open_folder, to_networks

WIDTH, BATCH, CHUNK = 64, 1024, 10_000


def train_threat(
    settings: ThreatSettings, out: Path, *, resume: bool = False, progress: bool = False
) -> Networks:
    """Train both networks, write them to `out`, and return them. Each is a checkpoint."""
    open_folder(out, "threat", settings, resume)
    plan = settings.effective()
    networks = Networks.join([checkpoint(out, n, _fit, plan, n, out, progress) for n in KINDS])
    scores = calibration(networks, plan.seed, min(plan.samples // 8, 4_000))
    return deliver(out, "threat", settings, {"threat": (networks, scores)})["threat"]


def _collect(plan: ThreatSettings, name: str, progress: bool) -> Encounters:
    keys = stream(plan.seed, f"threat training {name}", np.arange(plan.samples))
    parts = []
    with progress_bar(f"Rolling out ({name})", plan.samples, progress) as advance:
        for first in range(0, plan.samples, CHUNK):
            chunk = keys[first : first + CHUNK]
            parts.append(Encounters.roll_out(Crossing(), KINDS[name], chunk, plan.rollouts))
            advance(len(chunk))
    return Encounters(
        np.concatenate([part.inputs for part in parts]),
        np.concatenate([part.threats for part in parts]),
    )


def _fit(plan: ThreatSettings, name: str, out: Path, progress: bool) -> Networks:
    """Fit the logit of the threat. Cross-entropy is least at the mean of the rollouts."""
    data = _collect(plan, name, progress)
    torch.manual_seed(plan.seed)
    linear, relu = torch.nn.Linear, torch.nn.ReLU
    model = torch.nn.Sequential(
        linear(INPUTS, WIDTH), relu(), linear(WIDTH, WIDTH), relu(), linear(WIDTH, 1)
    )
    inputs, targets = torch.from_numpy(data.inputs), torch.from_numpy(data.threats).float()
    optimiser = torch.optim.Adam(model.parameters(), 1e-2)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, plan.epochs)
    with (
        SummaryWriter(str(out / "tensorboard" / name)) as log,
        progress_bar(f"Fitting ({name})", plan.epochs, progress) as advance,
    ):
        for epoch in range(1, plan.epochs + 1):
            total = 0.0
            for rows in torch.randperm(len(inputs)).split(BATCH):
                logits = model(inputs[rows])[:, 0]
                loss = torch.nn.functional.binary_cross_entropy_with_logits(logits, targets[rows])
                optimiser.zero_grad()
                loss.backward()
                optimiser.step()
                total += loss.item() * len(rows)
            schedule.step()
            log.add_scalar("train/loss", total / len(inputs), epoch * len(inputs))
            advance(1)
    return to_networks(model)
