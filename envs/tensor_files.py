"""Safetensors files with a format version and a card, for weights and graphs alike."""

import contextlib
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from closecall.envs.errors import InputError, check_version


def digest(tensors: dict[str, Any]) -> str:
    """Return the hash of the tensors' names and contents."""
    whole = hashlib.sha256()
    for name in sorted(tensors):
        whole.update(name.encode() + np.ascontiguousarray(tensors[name]).tobytes())
    return whole.hexdigest()


def pack(tensors: dict[str, Any], version: int, card: dict[str, Any]) -> bytes:
    """Return the content of a file."""
    header = json.dumps({"format_version": version, "card": card, "sha256": digest(tensors)})
    dense = {name: np.ascontiguousarray(tensor) for name, tensor in tensors.items()}
    return safetensors.numpy.save(dense, {"closecall": header})


@contextlib.contextmanager
def unpack(path: Path, what: str, version: int) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Yield a file's tensors and card. A fault in it, or in their use, names the file."""
    try:
        with safetensors.safe_open(path, "numpy") as file:
            if "closecall" not in (file.metadata() or {}):
                raise InputError("closecall did not write it")
            header = json.loads(file.metadata()["closecall"])
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        check_version(header["format_version"], version)
        if header["sha256"] != digest(tensors):
            raise InputError("it is damaged: its content does not match its hash")
        yield tensors, dict(header["card"])
    except KeyError as error:
        raise InputError(f"cannot read {what} from {path}: it lacks {error}") from error
    except (OSError, TypeError, ValueError, safetensors.SafetensorError) as error:
        raise InputError(f"cannot read {what} from {path}: {error}") from error
