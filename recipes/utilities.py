"""What all recipes share: a folder that remembers its settings, checkpoints and cards."""

import dataclasses
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, ParamSpec

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import configure
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecMonitor

from closecall.agents.learned.network import Networks
from closecall.envs.core.scene import Scene
from closecall.envs.errors import InputError
from closecall.envs.jit.rng import stream
from closecall.envs.scenes.road_map import Junction, Motorway, Roundabout
from closecall.evaluation.execution.journal import check_same
from closecall.evaluation.execution.progress import Advance
from closecall.evaluation.storage.files import check_vacant, read_json, write_file
from closecall.recipes.settings import as_stored, card

FORMAT_VERSION = 1
P = ParamSpec("P")


def open_folder(out: Path, recipe: str, settings: Any, resume: bool) -> None:
    """Begin training in an empty folder, or check that a folder to resume has these settings."""
    record = {"format_version": FORMAT_VERSION, "recipe": recipe, **dataclasses.asdict(settings)}
    text = json.dumps(record, indent=2, default=str)
    file = out / "settings.json"
    torch.set_num_threads(1)  # faster at these sizes, and the same bits on any number of cores
    if not file.exists():
        check_vacant(out)
        write_file(file, text)
        return
    if not resume:
        raise InputError(f"{out} holds a training run: pass --resume, or choose another folder")
    stored = as_stored(read_json(file, "the training", FORMAT_VERSION), settings)
    check_same(out, stored, json.loads(text))


def training_roads(scene: Scene) -> list[Scene]:
    """Return the built-in roads, and another scene too, for traffic that is to drive any map."""
    roads: list[Scene] = [Junction(), Junction(signals=True), Roundabout(), Motorway()]
    return roads + [scene] * (scene not in roads)


def run_seed(root: int, purpose: str, number: int) -> int:
    """Return a seed for torch and SB3."""
    return int(stream(root, f"{purpose} run", np.array([number]))[0]) % 2**31


def checkpoint(
    out: Path, name: str, train: Callable[P, Networks], *arguments: P.args, **options: P.kwargs
) -> Networks:
    """Return a stage's networks: those that it stored before, or else train and store them."""
    file = out / "checkpoints" / f"{name}.safetensors"
    if not file.exists():
        write_file(file, train(*arguments, **options).to_bytes())
    return Networks.load(file)


def deliver(
    out: Path, recipe: str, settings: Any, results: dict[str, tuple[Networks, dict[str, Any]]]
) -> dict[str, Networks]:
    """Write networks, given with their scores by file name, each with its card."""
    carded = {
        name: dataclasses.replace(networks, card=card(recipe, settings, scores))
        for name, (networks, scores) in results.items()
    }
    for name, networks in carded.items():
        write_file(out / f"{name}.safetensors", networks.to_bytes())
    write_file(out / "cards.json", json.dumps({k: v.card for k, v in carded.items()}, indent=2))
    return carded


def new_ppo(env: VecEnv, log: Path, seed: int, width: int = 64, **options: Any) -> PPO:
    """Return PPO as every recipe uses it: on the CPU, with ReLU, and logging to TensorBoard."""
    policy = {"activation_fn": torch.nn.ReLU, "log_std_init": -0.5, "net_arch": [width, width]}
    options = {"n_steps": 32, "batch_size": 2048, "n_epochs": 4} | options
    model = PPO(
        "MlpPolicy", VecMonitor(env), policy_kwargs=policy, seed=seed, device="cpu", **options
    )
    model.set_logger(configure(str(log), ["tensorboard"]))
    return model


def falling(rate: float, factor: float = 10) -> LinearSchedule:
    """Return a learning rate that falls by `factor` over the training."""
    return LinearSchedule(rate, rate / factor, 1.0)


def reporting(advance: Advance, worlds: int) -> Callable[..., bool]:
    """Return a callback for SB3's `learn` that moves a progress bar."""

    def report(*_: object) -> bool:
        advance(worlds)
        return True

    return report


def actor(model: PPO) -> list[torch.nn.Module]:
    """Return the layers from observation to action."""
    return [*model.policy.mlp_extractor.policy_net, model.policy.action_net]


def to_networks(layers: Iterable[torch.nn.Module]) -> Networks:
    """Return the linear layers of a torch ReLU network as a stack of one."""
    linear = [layer for layer in layers if isinstance(layer, torch.nn.Linear)]
    return Networks(
        tuple(layer.weight.detach().numpy().T[None].copy() for layer in linear),
        tuple(layer.bias.detach().numpy()[None].copy() for layer in linear),
    )
