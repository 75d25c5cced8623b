"""Users' code as drivers."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from closecall.envs.arrays import Records, Singles
from closecall.envs.driver import Driver
from closecall.envs.errors import InputError
from closecall.envs.scene import Scene, describe

Policy = Callable[[Singles], ArrayLike]


class FunctionDriver(Driver):
    """Drives with `function(observation) -> action`, which must keep no state of its own."""

    def __init__(self, scene: Scene, function: Policy) -> None:
        self._scene, self._function = scene, function
        self.name = describe(function)

    def act(self, observations: Singles, memory: Records) -> Singles:
        actions = np.empty((len(observations), len(self._scene.actions)), np.float32)
        for row, observation in enumerate(observations):
            action = self._function(observation)
            actions[row] = self._scene.decode(action, (), f"the action of {self.name}")
        return actions


def import_object(reference: str) -> Any:
    """Return what `file.py:name` or `module:name` names. This runs that file or module."""
    source, _, name = reference.rpartition(":")
    if source.endswith(".py") and not Path(source).is_file():
        raise InputError(f"cannot load {reference}: there is no file {source}")
    try:
        module = _run(Path(source)) if source.endswith(".py") else importlib.import_module(source)
    except Exception as error:
        raise InputError(f"cannot load {reference}: {type(error).__name__}: {error}") from error
    if not hasattr(module, name):
        raise InputError(f"cannot load {reference}: {source} has no {name!r}")
    return getattr(module, name)


def _run(file: Path) -> Any:
    """Import a file that may import its neighbours, as a script may."""
    name = file.stem
    while name in sys.modules and getattr(sys.modules[name], "__file__", "") != str(file.resolve()):
        name += "_"
    spec: Any = importlib.util.spec_from_file_location(name, file.resolve())
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    if (folder := str(file.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    spec.loader.exec_module(module)
    return module
