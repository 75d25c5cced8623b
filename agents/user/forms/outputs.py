"""Check what a planner returns, and put it among the answers."""

import math
from typing import Any

import numpy as np

from closecall.agents.plans import Control, Waypoints
from closecall.agents.user.faults import Fault
from closecall.agents.user.requests import CONTROL, NO_PLAN, WAYPOINTS, Answers
from closecall.envs.core.actions import check_numbers
from closecall.envs.core.scene import DiscreteScene, Scene
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Ints


class Packed(bytes):
    """`Waypoints` that have been checked and copied."""


_NUMBERS = {int, float, np.int64}
_IN_SI = {Control, Packed, type(None)}


def copied(output: Any) -> Any:
    """Return a copy of one row's output, for a planner may return one buffer again and again."""
    if type(output) in _NUMBERS:
        return output
    if isinstance(output, Control):
        pair = output.acceleration, output.steering
        if type(pair[0]) is type(pair[1]) is float and math.isfinite(pair[0] + pair[1]):
            return output
        return Control(*(float(column) for column in _columns(output, ())))
    if isinstance(output, Waypoints):
        return Packed(output.packed())
    if callable(output) or callable(getattr(output, "act", None)):
        raise InputError(
            "it returned a planner, so it is a factory: name it with its arguments in brackets, as "
            "in 'planner.py:make(\"city.yaml\")'"
        )
    try:
        return None if output is None else np.asarray(output).copy()
    except (TypeError, ValueError):
        return output


def _columns(control: Control, shape: tuple[int, ...]) -> list[Any]:
    values = {"acceleration": control.acceleration, "steering": control.steering}
    return [
        check_numbers(value, shape if np.ndim(value) else (), f"the {name} of a Control")
        for name, value in values.items()
    ]


def read_rows(scene: Scene, name: str, outputs: list[Any], rows: Ints, answers: Answers) -> None:
    """Fill in some rows, each from what `copied` made of its output, or from a `Fault`."""
    if _IN_SI.isdisjoint(map(type, outputs)):
        try:
            answers.controls[rows] = _read_actions(scene, name, outputs, rows.shape, answers)
            return
        except InputError:
            pass
    for row, output in zip(rows.tolist(), outputs, strict=True):
        if isinstance(output, Control):
            answers.kinds[row] = CONTROL
            answers.control[row] = output.acceleration, output.steering
        elif isinstance(output, Packed):
            answers.kinds[row], answers.plans[row] = WAYPOINTS, bytes(output)
        elif output is None:
            answers.kinds[row] = NO_PLAN
        elif isinstance(output, Fault):
            answers.faults[row] = output
        else:
            try:
                given = output.tolist() if isinstance(output, np.ndarray) else output
                answers.controls[row] = _read_actions(scene, name, given, (), answers)
            except InputError as error:
                answers.faults[row] = Fault(str(error), str(error))


def read_batch(scene: Scene, name: str, output: Any, rows: Ints, answers: Answers) -> None:
    """Fill in some rows from one output for all of them, or from a list with one for each."""
    if isinstance(output, Control):
        answers.kinds[rows] = CONTROL
        answers.control[rows, 0], answers.control[rows, 1] = _columns(output, rows.shape)
        return
    if isinstance(output, Waypoints):
        times, points = np.asarray(output.times), np.asarray(output.points)
        if points.ndim != 3 or len(points) != len(rows) or times.shape[:-1] not in ((), rows.shape):
            raise InputError(
                f"the Waypoints of a batch need points of shape ({len(rows)}, N, 2) and times of "
                f"shape (N,) or ({len(rows)}, N), got {points.shape} and {times.shape}"
            )
        output = list(map(Waypoints, [times] * len(rows) if times.ndim < 2 else times, points))
    listed = isinstance(output, list | tuple) and len(output) == len(rows)
    if listed and any(each is None or isinstance(each, Control | Waypoints) for each in output):
        read_rows(scene, name, list(map(copied, output)), rows, answers)
    else:
        answers.controls[rows] = _read_actions(scene, name, output, rows.shape, answers)


def _read_actions(
    scene: Scene, name: str, actions: Any, batch: tuple[int, ...], answers: Answers
) -> Any:
    """Return the controls of actions from the scene's `action_space`."""
    controls = scene.decode(actions, batch, "its actions" if batch else "its action")
    if isinstance(scene, DiscreteScene) and np.asarray(actions).dtype.kind == "f":
        answers.warnings.add(
            f"{name} returned a float, which {scene.name} takes as the number of an action, from 0 "
            f"to {len(scene.controls) - 1}, and not as an acceleration. For m/s², return "
            "closecall.Control(acceleration) or seen.scene.action(acceleration). If you do mean "
            "the number, return an int."
        )
    return controls
