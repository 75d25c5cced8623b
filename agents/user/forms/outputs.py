"""Check what a planner returns, and put it among the answers."""

from typing import Any

import numpy as np

from closecall.agents.user.faults import Fault
from closecall.agents.user.requests import Answers
from closecall.envs.core.scene import DiscreteScene, Scene
from closecall.envs.errors import InputError


def read_outputs(scene: Scene, name: str, outputs: list[Any], answers: Answers) -> None:
    """Fill in the answers from an output, or a `Fault`, for each row."""
    try:
        answers.controls[:] = read_actions(scene, name, outputs, (len(outputs),), answers)
        return
    except InputError:
        pass
    for row, output in enumerate(outputs):
        if isinstance(output, Fault):
            answers.faults[row] = output
            continue
        try:
            given = output.tolist() if isinstance(output, np.ndarray) else output
            answers.controls[row] = read_actions(scene, name, given, (), answers)
        except InputError as error:
            answers.faults[row] = Fault(str(error), str(error))


def read_actions(
    scene: Scene, name: str, actions: Any, batch: tuple[int, ...], answers: Answers
) -> Any:
    """Return the controls of actions from the scene's `action_space`."""
    controls = scene.decode(actions, batch, "its actions" if batch else "its action")
    if isinstance(scene, DiscreteScene) and np.asarray(actions).dtype.kind == "f":
        answers.warnings.add(
            f"{name} returned a float, which {scene.name} takes as the number of an action, from 0 "
            f"to {len(scene.controls) - 1}, and not as an acceleration. For m/s², return "
            "seen.scene.action(acceleration). If you do mean the number, return an int."
        )
    return controls
