"""Tasks on a Ray cluster whose nodes have closecall. The user's own files travel with them."""

import atexit
import functools
import hashlib
import logging
import os
import pickle
import shutil
import socket
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle
import ray

from closecall.agents.user.sources import Reference, file_of, files_of
from closecall.agents.user.sources.files import is_installed, package_root
from closecall.agents.user.sources.references import is_file
from closecall.envs.errors import InputError, MissingExtraError
from closecall.envs.jit.threads import set_threads
from closecall.evaluation.execution.setup import CONDITIONS, Setup
from closecall.evaluation.execution.workers import Workers

K = TypeVar("K")
T = TypeVar("T")

MAX_BYTES = 500_000_000  # of the files that travel
_AWAY = "closecall-payload/"  # begins the path of a file that travels
_RETRIES = 10  # of a task whose node died


class Cluster(Workers):
    """Ray runs a lost task again, and only this process stores results, so none comes twice."""

    def __init__(self, address: str) -> None:
        self._ours = not ray.is_initialized()
        self._payloads: dict[Setup, Any] = {}
        self._running: dict[Any, Any] = {}
        if self._ours:
            _knock(address)
            os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
            try:
                ray.init(address, logging_level=logging.ERROR)
            except (OSError, RuntimeError, ValueError) as error:
                raise InputError(f"cannot join the Ray cluster at {address}: {error}") from error
        remote: Any = ray.remote(num_cpus=1, max_retries=_RETRIES)
        self._call = remote(_call)

    def map(
        self, function: Callable[..., T], tasks: Iterable[tuple[K, tuple[Any, ...]]]
    ) -> Iterator[tuple[K, T]]:
        window = 2 * max(1, int(ray.cluster_resources().get("CPU", 1)))
        for key, arguments in tasks:
            sent = [self._payload(a) if isinstance(a, Setup) else a for a in arguments]
            self._running[self._call.remote(function, *sent)] = key
            if len(self._running) >= window:
                yield self._next()
        while self._running:
            yield self._next()

    def _next(self) -> tuple[Any, Any]:
        (job,), _ = ray.wait(list(self._running))
        try:
            result = ray.get(job)
        except ray.exceptions.RayError as error:
            cause = str(error).strip().splitlines()[-1]
            raise OSError(f"a task failed on the Ray cluster: {cause}") from error
        if isinstance(result, InputError | MissingExtraError):
            raise result
        return self._running.pop(job), result

    def _payload(self, setup: Setup) -> Any:
        if setup not in self._payloads:
            self._payloads[setup] = ray.put(_Payload(setup))
        return self._payloads[setup]

    def close(self) -> None:
        for job in self._running:
            ray.cancel(job)
        if self._ours:
            ray.shutdown()


def _knock(address: str) -> None:
    """Fail at once where nothing listens, for Ray would go on trying for minutes."""
    if address == "auto":
        return
    host, _, port = address.rpartition("://")[2].rpartition(":")
    if not host or not port.isdigit():
        raise InputError(f"a Ray address is HOST:PORT or auto, got {address!r}")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"no Ray cluster answers at {address}: {error}") from error


class _Payload:
    """A set-up, with each file of the user's that it names, and the modules beside those."""

    def __init__(self, setup: Setup) -> None:
        scene, self.files = setup.scene, dict[str, bytes]()
        for named in (type(scene), *(getattr(scene, name) for name in CONDITIONS)):
            self._pack_module(named)
        drivers = [self._pack(given) for given in (setup.planner, setup.traffic)]
        try:
            self.setup = cloudpickle.dumps(replace(setup, planner=drivers[0], traffic=drivers[1]))
        except (TypeError, pickle.PickleError) as error:
            raise InputError(
                f"cannot send the planner to the cluster ({error}): name it as file.py:name"
            ) from error
        self.digest = hashlib.sha256(pickle.dumps((self.files, self.setup))).hexdigest()

    def _pack(self, given: Any) -> Any:
        """Pack what a driver needs, and return it as it is known where it arrives."""
        if not isinstance(given, str | Path):
            self._pack_module(given)
            return given
        reference, file = Reference.of(given), file_of(str(given))
        if file and reference.place and not reference.by_path:
            self._pack_file(file, reference.place.count(".") + (file.stem == "__init__"))

        def travel(word: str) -> str:
            # The nodes must have what a command names by an absolute path, such as its Python.
            stays = not is_file(word) or (reference.command and Path(word).is_absolute())
            return word if stays or not (there := self._pack_file(Path(word))) else _AWAY + there

        return _Travelled(reference.moved(travel)) if reference.paths() else str(given)

    def _pack_module(self, named: Any) -> None:
        name = getattr(named, "__module__", None) or "builtins"
        file = getattr(sys.modules.get(name), "__file__", None)
        if file and name.partition(".")[0] != "closecall":
            self._pack_file(Path(file), name.count(".") + file.endswith("__init__.py"))

    def _pack_file(self, file: Path, depth: int = 0) -> str | None:
        """Return where in the payload a file is, unless the nodes have it already."""
        file = file.resolve()
        if file.suffix == ".py" and is_installed(file):
            return None
        root, wanted = file.parent, files_of(str(file)) if file.suffix == ".zip" else [file]
        if file.suffix == ".py":
            root = package_root(file, depth)
            packages = [init.parent for init in root.glob("*/__init__.py")]
            packages = [package for package in packages if package.name != "closecall"]
            wanted += [*root.glob("*.py"), *(f for p in packages for f in p.rglob("*.py"))]
            wanted += [each for each in files_of(f"{file}:_") if each.is_relative_to(root)]
        if sum(each.stat().st_size for each in set(wanted)) > MAX_BYTES:
            raise InputError(f"{file} and the modules beside it exceed {MAX_BYTES:,} bytes")
        folder = hashlib.sha256(bytes(root)).hexdigest()[:8]
        for each in wanted:
            self.files[f"{folder}/{each.relative_to(root).as_posix()}"] = each.read_bytes()
        return f"{folder}/{file.relative_to(root).as_posix()}"

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Payload) and other.digest == self.digest


class _Travelled(str):
    """The name of a driver, whose paths may lead into the folder where its payload is unpacked."""


@functools.cache
def _shelf() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="closecall-")).resolve()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@functools.lru_cache(1)
def _unpack(payload: _Payload) -> Setup:
    """Return a payload's set-up. Ray reuses its workers, so first forget the last one's modules."""
    folder, shelf = _shelf() / payload.digest, str(_shelf())
    sys.path[:] = [place for place in sys.path if not place.startswith(shelf)]
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(shelf):
            del sys.modules[name]
    for name, content in payload.files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
        (folder / name).chmod(0o700)  # it may be a program
    sys.path[:0] = sorted(map(str, folder.glob("*")))
    setup: Setup = pickle.loads(payload.setup)

    def arrive(word: str) -> str:
        return str(folder / word.removeprefix(_AWAY)) if word.startswith(_AWAY) else word

    planner, traffic = (
        str(Reference.of(given).moved(arrive)) if isinstance(given, _Travelled) else given
        for given in (setup.planner, setup.traffic)
    )
    return replace(setup, planner=planner, traffic=traffic)


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    set_threads(1)
    try:
        return function(*(_unpack(a) if isinstance(a, _Payload) else a for a in arguments))
    except (InputError, MissingExtraError) as error:
        return error
