"""Run the code that a user names, and tell by which name an object can be found again."""

import importlib
import importlib.machinery
import importlib.util
import sys
from pathlib import Path
from typing import Any

from closecall.agents.user.sources.files import package_root, relative_depth
from closecall.envs.errors import InputError


def import_object(reference: str) -> Any:
    """Return what `file.py:name` or `module:name` names. This runs that file or module."""
    source, _, name = reference.rpartition(":")
    if source.endswith(".py") and not Path(source).is_file():
        raise InputError(f"cannot load {reference}: there is no file {source}")
    try:
        module = _run(Path(source)) if source.endswith(".py") else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load {reference}: {type(error).__name__}: {error}") from error
    if not hasattr(module, name):
        raise InputError(f"cannot load {reference}: {source} has no {name!r}")
    return getattr(module, name)


def reference_to(named: object) -> str | None:
    """Return what `import_object` needs to find a function or class again, if anything can."""
    if public := public_name(named):
        return public
    module = sys.modules.get(getattr(named, "__module__", ""))
    name = getattr(named, "__qualname__", "")
    if module is None or module.__name__ == "__main__" or getattr(module, name, None) is not named:
        return None
    return f"{_files.get(module.__name__, module.__name__)}:{name}"


def public_name(named: object) -> str | None:
    """Return `closecall:NAME` for what the package offers. Only such names are safe to store."""
    package, name = sys.modules["closecall"], getattr(named, "__qualname__", "")
    ours = (
        str(getattr(named, "__module__", "")).startswith("closecall.") and name in package.__all__
    )
    return f"closecall:{name}" if ours and getattr(package, name) is named else None


_files: dict[str, Path] = {}  # of the modules that were run by their paths


def _run(given: Path) -> Any:
    """Import a file that may import its neighbours, as a script may, or as a part of a package."""
    file = given.resolve()
    root = package_root(file)
    sys.path += [
        str(place) for place in dict.fromkeys((file.parent, root)) if str(place) not in sys.path
    ]
    package = _package(file.parent, root) if relative_depth(file) else ""
    if package and file.stem == "__init__":
        return sys.modules[package]
    name = _vacant(f"{package}.{file.stem}".lstrip("."), "__file__", str(file))
    _files[name] = given
    return _execute(importlib.util.spec_from_file_location(name, file))


def _package(folder: Path, root: Path) -> str:
    """Import a folder as a package, after those that it is in, and return its name."""
    if folder == root:
        return ""
    name = _vacant(
        f"{_package(folder.parent, root)}.{folder.name}".lstrip("."), "__path__", [str(folder)]
    )
    if name not in sys.modules:
        spec: Any = importlib.machinery.ModuleSpec(name, None, is_package=True)
        if (file := folder / "__init__.py").is_file():
            spec = importlib.util.spec_from_file_location(name, file)
        spec.submodule_search_locations = [str(folder)]
        _execute(spec)
    return name


def _vacant(name: str, attribute: str, ours: object) -> str:
    """Return a name for a module that no module from elsewhere has."""
    while name in sys.modules and getattr(sys.modules[name], attribute, None) != ours:
        name += "_"
    return name


def _execute(spec: Any) -> Any:
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        # From the source: cached bytecode would hide an edit that came within the same second.
        if spec.origin:
            exec(compile(Path(spec.origin).read_bytes(), spec.origin, "exec"), vars(module))
    except BaseException:
        del sys.modules[spec.name]
        raise
    return module
