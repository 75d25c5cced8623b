"""Find what a user names, and tell where an object came from."""

import hashlib
import importlib
import importlib.util
import sys
from pathlib import Path
from typing import Any

from closecall.envs.errors import InputError

MODEL_SUFFIXES = (".safetensors", ".zip")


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


def file_of(reference: str) -> Path | None:
    """Return the model or the source file that a name stands for, without running it."""
    source = reference if reference.endswith(MODEL_SUFFIXES) else reference.rpartition(":")[0]
    if source.endswith((".py", *MODEL_SUFFIXES)):
        return Path(source) if Path(source).is_file() else None
    for folder in sys.path if source not in ("", "closecall") else ():
        module = Path(folder, *source.split("."))
        for file in (module / "__init__.py", module.with_name(f"{module.name}.py")):
            if file.is_file():
                return file
    return None


def sha256_of(reference: str | None) -> str | None:
    """Return the hash of the file that a name stands for, if there is one."""
    file = file_of(reference) if reference else None
    return None if file is None else hashlib.sha256(file.read_bytes()).hexdigest()


_files: dict[str, Path] = {}  # of the modules that were run by their paths


def _run(file: Path) -> Any:
    """Import a file that may import its neighbours, as a script may."""
    name = file.stem
    while name in sys.modules and getattr(sys.modules[name], "__file__", "") != str(file.resolve()):
        name += "_"
    spec: Any = importlib.util.spec_from_file_location(name, file.resolve())
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    if (folder := str(file.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    _files[name] = file
    # From the source: cached bytecode would hide an edit that came within the same second.
    exec(compile(file.read_bytes(), spec.origin, "exec"), vars(module))
    return module
