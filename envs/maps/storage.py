"""A map's stored form, so that a run keeps its map: a safetensors file, with no pickle in it."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from closecall.envs import tensor_files
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats
from closecall.envs.maps import polylines
from closecall.envs.maps.recording import Goal, PlanningProblem, Recording, Track
from closecall.envs.maps.road_map import Lane, Neighbour, Note, RoadMap, Signal, StopLine

FORMAT_VERSION = 1
MAP_FILE = "map.safetensors"  # its name in a run

# The names of these classes and of their fields are the format.
_PARTS = RoadMap, Lane, Neighbour, Signal, StopLine, Note, Recording, Track, PlanningProblem, Goal
_CLASSES = {part.__name__: part for part in _PARTS}


def pack_map(road_map: RoadMap) -> bytes:
    """Return the content of a file that holds all of a map. Equal maps give equal bytes."""
    arrays: list[Floats] = [np.zeros(0)]
    size = 0

    def plain(value: Any) -> Any:
        nonlocal size
        if isinstance(value, np.ndarray):
            arrays.append(value.ravel())
            size += value.size
            return {"start": size - value.size, "shape": value.shape}
        if isinstance(value, _PARTS):
            names = getattr(value, "_fields", None) or value.__dataclass_fields__  # type: ignore[union-attr]
            fields = {name: plain(getattr(value, name)) for name in names}
            return {"class": type(value).__name__, **fields}
        if isinstance(value, tuple | list):
            return [plain(item) for item in value]
        return value.item() if isinstance(value, np.generic) else value

    # As a tensor, the description is covered by the file's hash.
    description = np.frombuffer(json.dumps(plain(road_map)).encode(), dtype=np.uint8)
    tensors = {"description": description, "numbers": np.concatenate(arrays)}
    return tensor_files.pack(tensors, FORMAT_VERSION, {"name": road_map.name})


def is_stored_map(path: Path) -> bool:
    """Tell whether a file starts as safetensors do: with the length of a header, and the header."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(10)[4:] == b'\0\0\0\0{"'
    except (OSError, ValueError):
        return False


def load_map(path: Path) -> RoadMap:
    """Return the map in a file whose content came from `pack_map`."""
    with tensor_files.unpack(path, "a road map", FORMAT_VERSION) as (tensors, _):

        def rebuilt(value: Any) -> Any:
            if isinstance(value, list):
                return tuple(map(rebuilt, value))
            if not isinstance(value, dict):
                return value
            if "class" in value:
                part = _CLASSES[value.pop("class")]
                return part(**{name: rebuilt(item) for name, item in value.items()})
            numbers = tensors["numbers"][value["start"] :][: math.prod(value["shape"])]
            return polylines.frozen(numbers.reshape(value["shape"]))

        road_map = rebuilt(json.loads(tensors["description"].tobytes()))
        if not isinstance(road_map, RoadMap):
            raise InputError("it holds something else")
        return road_map
