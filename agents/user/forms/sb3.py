"""A Stable-Baselines3 model as a planner."""

import json
import logging
import pickle
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from closecall.agents.user.forms.adapting import adapt, batched
from closecall.agents.user.forms.form import Form
from closecall.agents.user.sources import Reference
from closecall.agents.user.sources.files import statistics_beside
from closecall.envs.core.interface import each_array
from closecall.envs.core.scene import Scene
from closecall.envs.errors import InputError, needs_extra


def is_model(planner: object) -> bool:
    """Tell an SB3 algorithm or policy from other objects, without importing SB3."""
    return any(kind.__module__.startswith("stable_baselines3.") for kind in type(planner).__mro__)


def model_form(scene: Scene, model: Any, name: str) -> Form:
    """Return a planner that takes a model's deterministic actions."""
    statistics = getattr(model, "_vec_normalize_env", None)
    if statistics is None and _was_normalized(model):
        raise InputError(
            f"{name} was trained under VecNormalize, and lacks its statistics: give it them with "
            "model.set_env(VecNormalize.load(path, env))"
        )
    return _form(scene, model, statistics, name)


def saved_model_form(scene: Scene, reference: Reference) -> Form:
    """Return the planner of `model.zip`, or of `model.zip(statistics="vecnormalize.pkl")`."""
    file, given = Path(reference.place), [*reference.arguments, *reference.keywords.values()]
    usage = f"'{file}(statistics=\"vecnormalize.pkl\")'"
    known = len(given) < 2 and set(reference.keywords) <= {"statistics"}
    if not (known and all(isinstance(each, str | None) for each in given)):
        raise InputError(f"a model takes one argument, as in {usage}")
    model, saved = _load_model(file), next(iter(given), None)
    if not given and _was_normalized(model) and (saved := statistics_beside(file)) is None:
        raise InputError(
            f"{file} was trained under VecNormalize, and its statistics are in another file: name "
            f"that, as in {usage}. If it normalized only rewards, say statistics=None"
        )
    return _form(scene, model, saved and _load_statistics(Path(saved)), reference.label)


def _was_normalized(model: Any) -> bool:
    """Tell by the two observations that a model keeps, for it holds no other trace of it.

    On-policy algorithms keep a raw one only under `VecNormalize`. Off-policy ones otherwise keep
    the last but one there, which is much like the last, and has the same flags and sizes.
    """
    raw, last = (getattr(model, name, None) for name in ("_last_original_obs", "_last_obs"))
    if raw is None or last is None or not hasattr(model, "replay_buffer"):
        return raw is not None
    if not isinstance(raw, np.ndarray):  # it fits no scene, as will be said
        return False
    moved = np.abs(raw - last)[raw != 0]
    return bool(moved.size and moved.min() > 0 and np.median(moved) > 0.05)


def _warn(file: Path) -> None:
    logging.getLogger("closecall").warning(
        "closecall: loading %s unpickles it, which can run any code: use only models you trust",
        file,
    )


def _load_model(file: Path) -> Any:
    """Return what `model.save` wrote. This unpickles the file, and so can run any code."""
    try:
        with zipfile.ZipFile(file) as archive:
            home = json.loads(archive.read("data"))["policy_class"]["__module__"]
    except (OSError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"cannot read an SB3 model from {file}: {error}") from error
    with needs_extra("train"):
        from stable_baselines3 import DQN, PPO, SAC, TD3

    _warn(file)
    # PPO also loads A2C's models, and TD3 DDPG's.
    kinds: dict[str, Any] = {".dqn.": DQN, ".sac.": SAC, ".td3.": TD3}
    algorithm = next((kind for part, kind in kinds.items() if part in str(home)), PPO)
    try:
        return algorithm.load(file, device="cpu", custom_objects={"buffer_size": 1, "seed": None})
    except Exception as error:
        raise InputError(f"cannot load {file}: {type(error).__name__}: {error}") from error


def _load_statistics(file: Path) -> Any:
    from stable_baselines3.common.vec_env import VecNormalize

    _warn(file)
    try:
        statistics = pickle.loads(file.read_bytes())
    except Exception as error:
        raise InputError(f"cannot load {file}: {type(error).__name__}: {error}") from error
    if not isinstance(statistics, VecNormalize):
        raise InputError(f"{file} was not written by VecNormalize.save")
    return statistics


def _size(space: Any) -> object:
    """Return a space's number of actions, its shape, or its shapes by name."""
    if hasattr(space, "keys"):
        return {name: part.shape for name, part in space.items()}
    return getattr(space, "n", space.shape)


def _form(scene: Scene, model: Any, statistics: Any, name: str) -> Form:
    spaces = [(model, "observation_space"), (model, "action_space")]
    for owner, what in spaces + [(statistics, "observation_space")] * (statistics is not None):
        theirs, ours = getattr(owner, what), getattr(scene, what)()
        if (sizes := (_size(theirs), _size(ours)))[0] != sizes[1]:
            whose = "its" if owner is model else "its VecNormalize's"
            raise InputError(
                f"{name} does not fit {scene.name}: {whose} {what} is {sizes[0]}, not {sizes[1]}"
            )

    def predict(seen: Any) -> Any:
        raw = each_array(np.asarray, seen)
        observations = raw if statistics is None else statistics.normalize_obs(raw)
        return model.predict(observations, deterministic=True)[0]

    return adapt(scene, batched(predict), name)
