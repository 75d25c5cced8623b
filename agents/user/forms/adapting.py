"""Tell which form a user's planner has."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from closecall.agents.user.faults import fault_of
from closecall.agents.user.forms.form import Form, close_planner
from closecall.agents.user.forms.stateful import Stateful, build, state_cells
from closecall.agents.user.forms.stateless import Batched, Function
from closecall.envs.core.scene import Scene, describe
from closecall.envs.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])


def batched(function: F) -> F:
    """Mark a planner that takes a batch of observations, a row each, and returns an action a row.

    It must keep no state, and no row may affect another.
    """
    function.batched = True  # type: ignore[attr-defined]
    return function


def adapt(scene: Scene, planner: Any, name: str | None = None, factory: Any = None) -> Form:
    """Return a planner in whichever form it has. `factory` made it, and can make more."""
    kind = class_of(planner)
    if not _is_planner(planner):
        raise InputError(
            "a planner must be a function, a class or object with __call__ or act, a Driver or an "
            f"SB3 model, got {planner!r:.60}"
        )
    if kind is not None:
        return Stateful(scene, planner, name or describe(kind), planner)
    if getattr(planner, "batched", False) is True:
        return Batched(scene, planner, name)
    if factory is not None:  # its product may hold state where no copy would find it
        form = Stateful(
            scene, planner, name or describe(getattr(factory, "func", factory)), factory
        )
        close_planner(planner)
        return form
    if inspect.isbuiltin(planner) or (inspect.isfunction(planner) and not state_cells(planner)):
        return Function(scene, planner, name)
    return Stateful(scene, planner, name)


def class_of(planner: Any) -> type | None:
    """Return the class that a planner is given as, perhaps with arguments bound to it."""
    kind = planner.func if isinstance(planner, partial) else planner
    return kind if isinstance(kind, type) else None


def _is_planner(planner: Any) -> bool:
    home = class_of(planner) or type(planner)
    return any("__call__" in vars(kind) or "act" in vars(kind) for kind in home.__mro__)


def product_of(scene: Scene, given: Any, name: str | None) -> Any | None:
    """Return what a factory makes, or None if this is none.

    A function that cannot take an observation is a factory. One that needs none, or calls its first
    argument `scene`, is a factory if it makes a planner.
    """
    function = given.func if isinstance(given, partial) else given
    if not (inspect.isfunction(function) or inspect.ismethod(function)):
        return None
    signature = inspect.signature(given)
    first = next(iter(signature.parameters.values()), None)
    sure = first is None or first.kind in (first.KEYWORD_ONLY, first.VAR_KEYWORD)
    if not (sure or (first and (first.name == "scene" or first.default is not first.empty))):
        return None
    try:
        made = build(given, scene)
    except Exception as error:
        # A planner's observation has no default but None, and a config's path usually has one.
        if sure or (first and first.default is not None and first.default is not first.empty):
            cause = fault_of(error).cause
            raise InputError(
                f"cannot make a planner with {name or describe(function)}: {cause}"
            ) from error
        return None
    if sure and made is None:
        raise InputError(f"{name or describe(function)} takes no observation, and makes no planner")
    return made if sure or _is_planner(made) or hasattr(made, "predict") else None
