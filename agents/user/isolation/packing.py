"""Pickle a planner for a clean process, so that it is there as it is here."""

import io
import marshal
import sys
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from closecall.agents.user.sources.files import is_installed

_installed: dict[str, bool] = {}  # by file


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, CodeType):  # cloudpickle drops its file, which a traceback needs
            return marshal.loads, (marshal.dumps(thing),)
        return super().reducer_override(thing)


def pack(thing: object, by_value: bool) -> bytes | None:
    """Return its pickle, or None if it has none.

    Args:
        thing: What to pickle.
        by_value: Copy what it uses of the user's modules, in place of importing those again. That
            keeps the globals that the program has set since, such as a model that it loaded.
    """
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [m for m in _users_modules() if m.__name__ not in already] if by_value else []
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        _Pickler(file := io.BytesIO()).dump(thing)
        return file.getvalue()
    except Exception:  # such as a lock, or an open file
        return None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _users_modules() -> list[ModuleType]:
    found = []
    for name, module in list(sys.modules.items()):
        members = vars(module) if type(module) is ModuleType else {}
        file = str(members.get("__file__"))
        if file.endswith(".py") and members.get("__name__") == name:
            if file not in _installed:
                _installed[file] = name.split(".")[0] == "closecall" or is_installed(Path(file))
            found += [module] * (not _installed[file])
    return found
