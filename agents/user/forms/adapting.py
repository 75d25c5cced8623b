"""Tell which form a user's planner has."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from closecall.agents.user.forms.form import Form
from closecall.agents.user.forms.stateful import Stateful, state_cells
from closecall.agents.user.forms.stateless import Batched, Function
from closecall.envs.core.scene import Scene
from closecall.envs.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])


def batched(function: F) -> F:
    """Mark a planner that takes a batch of observations, a row each, and returns an action a row.

    It must keep no state, and no row may affect another.
    """
    function.batched = True  # type: ignore[attr-defined]
    return function


def adapt(scene: Scene, planner: Any, name: str | None = None) -> Form:
    """Return a planner in whichever form it has."""
    home = planner if isinstance(planner, type) else type(planner)
    if not any("__call__" in vars(kind) or "act" in vars(kind) for kind in home.__mro__):
        raise InputError(
            "a planner must be a function, a class or object with __call__ or act, a Driver or an "
            f"SB3 model, got {planner!r:.60}"
        )
    if getattr(planner, "batched", False) is True and not isinstance(planner, type):
        return Batched(scene, planner, name)
    if inspect.isbuiltin(planner) or (inspect.isfunction(planner) and not state_cells(planner)):
        return Function(scene, planner, name)
    return Stateful(scene, planner, name)
