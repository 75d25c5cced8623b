"""What all recipes share: a folder that remembers its settings, and the way out of torch."""

import dataclasses
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import torch

from closecall.agents.network import Networks
from closecall.envs.errors import InputError
from closecall.evaluation.files import check_vacant, write_file

FORMAT_VERSION = 1


def open_folder(out: Path, recipe: str, settings: Any, resume: bool) -> None:
    """Begin training in an empty folder, or check that a folder to resume has these settings."""
    record = {"format_version": FORMAT_VERSION, "recipe": recipe, **dataclasses.asdict(settings)}
    file = out / "settings.json"
    if not file.exists():
        check_vacant(out)
        write_file(file, json.dumps(record, indent=2))
        return
    if not resume:
        raise InputError(f"{out} holds a training run: pass --resume, or choose another folder")
    try:
        stored = dict(json.loads(file.read_bytes()))
    except (TypeError, ValueError) as error:
        raise InputError(f"cannot resume: {file} is damaged ({error})") from error
    for name, value in json.loads(json.dumps(record)).items():
        if stored.get(name) != value:
            raise InputError(
                f"cannot resume: {out} was begun with {name} = {stored.get(name)}, not {value}"
            )


def card(recipe: str, settings: Any, scores: dict[str, Any]) -> dict[str, Any]:
    """Return the card of trained weights: the command that makes them again, and their scores."""
    command = f"closecall train {recipe}"
    for item in dataclasses.fields(settings):
        value = getattr(settings, item.name)
        if value != item.default or item.name in ("scene", "seed"):
            command += f" --{item.name.replace('_', '-')}" + ("" if value is True else f" {value}")
    return {"command": command, "seed": settings.seed, "scores": scores}


def to_networks(layers: Iterable[torch.nn.Module]) -> Networks:
    """Return the linear layers of a torch ReLU network as a stack of one."""
    linear = [layer for layer in layers if isinstance(layer, torch.nn.Linear)]
    return Networks(
        tuple(layer.weight.detach().numpy().T[None].copy() for layer in linear),
        tuple(layer.bias.detach().numpy()[None].copy() for layer in linear),
    )
