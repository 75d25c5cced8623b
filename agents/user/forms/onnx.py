"""An ONNX model as a planner: observations in, and actions or a `Control` out."""

from pathlib import Path
from typing import Any

import numpy as np

from closecall.agents.plans import Control
from closecall.agents.user.forms.adapting import adapt, batched
from closecall.agents.user.forms.form import Form
from closecall.envs.core.scene import Scene
from closecall.envs.errors import InputError, needs_extra

_TYPES: dict[str, Any] = {
    "tensor(float)": np.float32,
    "tensor(double)": np.float64,
    "tensor(float16)": np.float16,
}
_TYPES["tensor(uint8)"] = np.uint8  # for an image


def onnx_form(scene: Scene, file: Path) -> Form:
    """Return the planner of a model with one input, (rows, entries of the observation).

    Outputs called `acceleration` and `steering` make a `Control`. Else the first is the action,
    or where actions are numbered, may be a score for each.
    """
    session, shape = _session(file), scene.observation_space().shape
    if shape is None:
        raise InputError(f"{file.name} cannot take sets: call it from a batched function")
    inputs, outputs = session.get_inputs(), [output.name for output in session.get_outputs()]
    given = inputs[0].shape if inputs else []
    rows, sizes = given[: -len(shape)], given[-len(shape) :]
    fits = len(inputs) == 1 and len(rows) < 2 and inputs[0].type in _TYPES
    wrong = (
        isinstance(size, int) and size != ours for size, ours in zip(sizes, shape, strict=True)
    )
    if not fits or len(sizes) < len(shape) or any(wrong):
        found = ", ".join(f"{each.type} {each.shape}" for each in inputs)
        raise InputError(
            f"{file.name} does not fit {scene.name}: it needs one input of floats, "
            f"(rows, {', '.join(map(str, shape))}), and has {found or 'none'}"
        )
    choices = getattr(scene.action_space(), "n", None)
    in_si = [name for name in ("acceleration", "steering") if name in outputs]
    wanted = in_si if "acceleration" in in_si else outputs[:1]
    at_once = 1 if not rows else rows[0] if isinstance(rows[0], int) else None  # None is any number

    def run(observations: Any) -> list[Any]:
        count = len(observations)
        padded = np.resize(observations, (at_once or count, *shape)).astype(_TYPES[inputs[0].type])
        results = session.run(wanted, {inputs[0].name: padded if rows else padded[0]})
        return [np.reshape(result, (len(padded), -1))[:count] for result in results]

    def plan(seen: Any) -> Any:
        step = at_once or len(seen)
        parts = [run(seen[first : first + step]) for first in range(0, len(seen), step)]
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        if wanted is in_si:
            return Control(*(column.squeeze() for column in columns))
        if choices is None:
            return columns[0]
        scored = columns[0].shape[1] == choices and not np.isnan(columns[0]).any()
        return columns[0].argmax(axis=1) if scored else columns[0].squeeze()

    return adapt(scene, batched(plan), file.name)


def _session(file: Path) -> Any:
    with needs_extra("onnx"):
        import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1  # so sums keep their order
    options.log_severity_level = 4  # what goes wrong is raised as well
    try:
        return onnxruntime.InferenceSession(str(file), options, ["CPUExecutionProvider"])
    except Exception as error:
        cause = " ".join(str(error).split())
        raise InputError(f"cannot read an ONNX model from {file}: {cause:.200}") from error
