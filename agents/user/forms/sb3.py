"""A Stable-Baselines3 model as a planner."""

import json
import logging
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from closecall.agents.user.forms.adapting import adapt, batched
from closecall.agents.user.forms.form import Form
from closecall.envs.core.scene import Scene
from closecall.envs.errors import InputError, needs_extra


def is_model(planner: object) -> bool:
    """Tell an SB3 algorithm or policy from other objects, without importing SB3."""
    return any(kind.__module__.startswith("stable_baselines3.") for kind in type(planner).__mro__)


def load_model(file: Path) -> Any:
    """Return what `model.save` wrote. This unpickles the file, and so can run any code."""
    try:
        with zipfile.ZipFile(file) as archive:
            home = json.loads(archive.read("data"))["policy_class"]["__module__"]
    except (OSError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"cannot read an SB3 model from {file}: {error}") from error
    with needs_extra("train"):
        from stable_baselines3 import DQN, PPO, SAC, TD3

    logging.getLogger("closecall").warning(
        "closecall: loading %s unpickles it, which can run any code: use only models you trust",
        file,
    )
    # PPO also loads A2C's models, and TD3 DDPG's.
    kinds: dict[str, Any] = {".dqn.": DQN, ".sac.": SAC, ".td3.": TD3}
    algorithm = next((kind for part, kind in kinds.items() if part in str(home)), PPO)
    try:
        return algorithm.load(file, device="cpu", custom_objects={"buffer_size": 1, "seed": None})
    except Exception as error:
        raise InputError(f"cannot load {file}: {type(error).__name__}: {error}") from error


def model_form(scene: Scene, model: Any, name: str) -> Form:
    """Return a planner that takes a model's deterministic actions."""
    for what in ("observation_space", "action_space"):
        theirs, ours = getattr(model, what), getattr(scene, what)()
        if (theirs.shape, getattr(theirs, "n", 0)) != (ours.shape, getattr(ours, "n", 0)):
            sizes = [getattr(space, "n", space.shape) for space in (theirs, ours)]
            raise InputError(
                f"{name} does not fit {scene.name}: its {what} is {sizes[0]}, not {sizes[1]}"
            )
    return adapt(
        scene, batched(lambda seen: model.predict(np.asarray(seen), deterministic=True)[0]), name
    )
