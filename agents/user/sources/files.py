"""The files that a reference stands for, and their hashes. Nothing here runs any of them."""

import ast
import hashlib
import os
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from closecall.agents.user.sources.references import Reference, is_file

_IMPORTS_BY_NAME = re.compile(rb"\b(importlib|__import__|runpy)\b")


def file_of(text: str) -> Path | None:
    """Return the model or the source file that a name stands for, or a command's first file."""
    reference = Reference.of(text)
    if reference.command:
        return next((Path(word) for word in reference.paths() if is_file(word)), None)
    if reference.by_path:
        return Path(reference.place) if is_file(reference.place) else None
    for folder in sys.path if reference.place not in ("", "closecall") else ():
        module = Path(folder, *reference.place.split("."))
        for file in (module / "__init__.py", module.with_name(f"{module.name}.py")):
            if is_file(str(file)):
                return file
    return None


def files_of(text: str) -> list[Path]:
    """Return that file, those that its arguments name, and the user's modules that they import."""
    reference, first = Reference.of(text), file_of(text)
    files = [first] if first else []
    files += [Path(word) for word in reference.paths() if is_file(word)]
    if first and first.suffix == ".zip" and not reference.called:
        files += filter(None, [statistics_beside(first)])
    files = list(dict.fromkeys(Path(os.path.abspath(file)) for file in files))  # noqa: PTH100
    modules = [file for file in files if file.suffix == ".py" and not is_installed(file)]
    depth = reference.place.count(".") if first and not reference.by_path else 0
    roots = {root for file in modules for root in (file.parent, package_root(file, depth))}
    for file in modules:  # which grows
        modules += sorted(set(_imported(file, roots)).difference(modules))
    return list(dict.fromkeys(files + modules))


def hashes_of(text: str | None) -> dict[str, Any]:
    """Return `sha256` of a name's file, and of any `other_files`, by their paths from it."""
    if not text or not (files := files_of(text)):
        return {"sha256": None}
    first, *rest = map(_sha256, files)
    # A command may begin with an interpreter from anywhere, so its paths lead from its last file.
    named = [word for word in Reference.of(text).command if is_file(word)]
    home = Path(named[-1] if named else files[0]).absolute().parent
    names = [Path(os.path.relpath(file, home)).as_posix() for file in files[1:]]
    return {"sha256": first} | (
        {"other_files": dict(zip(names, rest, strict=True))} if rest else {}
    )


def changed_files(text: str, stored: Mapping[str, Any]) -> list[str]:
    """Name the files that are not as they were when `hashes_of` gave `stored`."""
    now = hashes_of(text)
    changed = [str(file_of(text) or text)] * (now["sha256"] != stored.get("sha256"))
    if isinstance(stored.get("other_files"), dict):  # closecall 0.1 hashed only the first
        ours, theirs = now.get("other_files", {}), stored["other_files"]
        changed += sorted(name for name in {*ours, *theirs} if ours.get(name) != theirs.get(name))
    return changed


def statistics_beside(model: Path) -> Path | None:
    """Return the `VecNormalize` file where SB3's examples, checkpoints or Zoo would put it."""
    checkpoint = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", model.stem)
    names = f"{checkpoint}.pkl", f"{model.stem}_vecnormalize.pkl", f"{model.stem}/vecnormalize.pkl"
    places = (model.parent / name for name in (*names, "vecnormalize.pkl", "vec_normalize.pkl"))
    return next(filter(Path.is_file, places), None)


def is_installed(file: Path) -> bool:
    """Tell Python's own files, and those of installed packages, from the user's."""
    installed = {"site-packages", "dist-packages"}.intersection(file.parts)
    return bool(installed) or file.is_relative_to(sysconfig.get_path("stdlib"))


def package_root(file: Path, depth: int = 0) -> Path:
    """Return the folder from which a module is imported. It is at least `depth` above its own."""
    depth, parents = max(depth, relative_depth(file)), file.absolute().parents
    while depth < len(parents) - 1 and (parents[depth] / "__init__.py").is_file():
        depth += 1
    return parents[min(depth, len(parents) - 1)]


def relative_depth(file: Path) -> int:
    """Return the most dots that begin one of a file's imports."""
    return max((getattr(node, "level", 0) for node in _imports(file)), default=0)


def _imports(file: Path) -> list[ast.Import | ast.ImportFrom]:
    try:
        nodes = ast.walk(ast.parse(file.read_bytes()))
    except (SyntaxError, ValueError, RecursionError):  # running it will say what is wrong
        return []
    return [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]


def _imported(file: Path, roots: set[Path]) -> Iterator[Path]:
    """Yield the modules under some folders that a file may import."""
    if _IMPORTS_BY_NAME.search(file.read_bytes()):
        yield from file.parent.glob("*.py")
    if (package := file.with_name("__init__.py")).is_file():
        yield package
    for node in _imports(file):
        level, module = getattr(node, "level", 0), getattr(node, "module", None) or ""
        for root in file.parents[level - 1 : level] if level else roots:
            for alias in node.names:
                parts = [*filter(None, module.split(".")), *alias.name.split(".")]
                for end in range(1, len(parts) + 1) if parts[0] != "closecall" else ():
                    place = root.joinpath(*parts[:end])
                    yield from filter(Path.is_file, (place / "__init__.py", Path(f"{place}.py")))


def _sha256(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
