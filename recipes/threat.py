"""Recipe `threat`: learn the threat of a vehicle and of a wall under a random baseline."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import torch
from torch.utils.tensorboard.writer import SummaryWriter

from closecall.agents.network import Networks
from closecall.agents.threat import INPUTS
from closecall.envs.intersection import Crossing
from closecall.envs.randomness import stream
from closecall.evaluation.files import write_file
from closecall.evaluation.progress import progress_bar
from closecall.recipes.encounters import KINDS, Encounters, calibration
from closecall.recipes.settings import ThreatSettings
from closecall.recipes.workshop import card, open_folder, to_networks

WIDTH, BATCH, CHUNK = 64, 1024, 10_000


def train_threat(
    settings: ThreatSettings, out: Path, *, resume: bool = False, progress: bool = False
) -> Networks:
    """Train both networks, write them to `out`, and return them. Each is a checkpoint."""
    open_folder(out, "threat", settings, resume)
    plan = settings.effective()
    torch.set_num_threads(1)  # the same bits on any number of cores
    files = {name: out / "checkpoints" / f"{name}.safetensors" for name in KINDS}
    for name, file in files.items():
        if not file.exists():
            data = _collect(plan, name, progress)
            write_file(file, _fit(plan, name, data, out, progress).to_bytes())
    networks = Networks.join([Networks.load(file) for file in files.values()])
    scores = calibration(networks, plan.seed, min(plan.samples // 8, 4_000))
    networks = dataclasses.replace(networks, card=card("threat", settings, scores))
    write_file(out / "threat.safetensors", networks.to_bytes())
    write_file(out / "cards.json", json.dumps({"threat": networks.card}, indent=2))
    return networks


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


def _fit(plan: ThreatSettings, name: str, data: Encounters, out: Path, progress: bool) -> Networks:
    """Fit the logit of the threat. Cross-entropy is least at the mean of the rollouts."""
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
