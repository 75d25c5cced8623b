"""The source files on which a file's kernels can depend: those that it imports, and theirs."""

import functools
import hashlib
import re
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

_IMPORT = re.compile(r"^([ \t]*)(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)


def source_digest(file: Path) -> str:
    """Return the hash of a file and of all that it imports, but for other installed libraries."""
    found, waiting = {file}, [file]
    while waiting:
        fresh = _imported(waiting.pop()) - found
        found |= fresh
        waiting += fresh
    contents = sorted(hashlib.sha256(_read(each)).digest() for each in found)
    return hashlib.sha256(b"".join(contents)).hexdigest()


@functools.cache
def _read(file: Path) -> bytes:
    return file.read_bytes()


@functools.cache
def _our_folders() -> dict[str, Path]:
    """Return the folder of each part of the package. In a checkout they are not inside it."""
    home = Path(__file__).resolve().parents[2]
    parts = ("envs", "agents", "evaluation", "recipes", "benchmarks")
    return {part: home / part for part in parts}


@functools.cache
def _imported(file: Path) -> set[Path]:
    ours = any(file.is_relative_to(folder) for folder in _our_folders().values())
    files: set[Path] = set()
    for indent, module, listed in _IMPORT.findall(_read(file).decode(errors="replace")):
        names = re.findall(r"[\w.]+", re.sub(r"#.*|\bas \w+", "", listed))
        joint = "" if module.endswith(".") or not module else "."
        for name in filter(None, [module, *(module + joint + each for each in names)]):
            if name.partition(".")[0] != "closecall":
                files.update(() if ours else _users_files(name, file))
            elif not ours:  # the public names load lazily, from anywhere in the package
                files.update(f for folder in _our_folders().values() for f in folder.rglob("*.py"))
            elif not indent:  # what a function imports, no kernel can call
                files.update(_our_files(name))
    return files


def _our_files(name: str) -> Iterator[Path]:
    _, part, *rest = [*name.split("."), ""]
    if part in _our_folders():
        yield from _module_files(_our_folders()[part].joinpath(*rest))


def _users_files(name: str, importer: Path) -> Iterator[Path]:
    """Yield the file of a module that a user's file imports, unless it is an installed library."""
    if level := len(name) - len(name.lstrip(".")):
        home = importer.parents[min(level, len(importer.parents)) - 1]
        yield from _module_files(home.joinpath(*name.split(".")))
    elif place := getattr(sys.modules.get(name), "__file__", None):
        file, places = Path(place).resolve(), sysconfig.get_paths()
        libraries = [Path(places[each]).resolve() for each in ("stdlib", "purelib", "platlib")]
        installed = any(file.is_relative_to(folder) for folder in libraries)
        # An installed package of scenes depends on its own files all the same.
        if file.suffix == ".py" and (not installed or name.partition(".")[0] in importer.parts):
            yield file


def _module_files(stem: Path) -> Iterator[Path]:
    return filter(Path.is_file, (stem.with_name(f"{stem.name}.py"), stem / "__init__.py"))
