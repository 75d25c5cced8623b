"""The scene of a map in a file, and of the road users that were recorded on it."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from closecall.envs.core.scene import MAX_STEPS, option
from closecall.envs.core.state import State
from closecall.envs.errors import InputError, check_integer
from closecall.envs.jit.arrays import Ints, Records
from closecall.envs.maps import built_in
from closecall.envs.maps.readers import read_map
from closecall.envs.maps.road_map import RoadMap
from closecall.envs.maps.side_by_side import side_by_side
from closecall.envs.maps.storage import MAP_FILE
from closecall.envs.scenes.road_map.layout.recordings import read_recording, without_overlaps
from closecall.envs.scenes.road_map.scene import RoadScene
from closecall.envs.scenes.road_map.starts.recorded import Reenactment, goal_lanes_of

ROADS: dict[str, Callable[[], RoadMap]] = {
    "junction": built_in.junction,
    "signalled-junction": partial(built_in.junction, signals=True),
    "roundabout": built_in.roundabout,
    "motorway": built_in.motorway,
}
MOST_MAPS = 200
_MOST_RECORDED = 200  # seats that a recording gets without being asked for more


@dataclass(frozen=True, kw_only=True)
class MapScene(RoadScene):
    """Any map that `read_map` reads. The ego's trips are chosen from all over it.

    Options:
        Those of `RoadScene`, and these. `file`, or `map`: the map's file. Without one, it is the
        built-in junction with its signals. A list, or names with commas between, gives several
        maps, each with an equal share of the episodes. Any may be a name in `ROADS`. `tracks`: a
        file that `read_tracks` reads, in the map's frame, whose road users take the place of any
        that came with the map. `recording`: which of its recordings, if it has several. `ego`:
        among `recorded` traffic, the id of the vehicle whose place the ego takes, or "any". By
        default it takes the planning problem, if there is one. Unless `vehicles` is given, a
        recording gets a seat for each of its road users.
    """

    name = "map"

    max_steps: int = option(1_200, 1, MAX_STEPS)
    file: str | tuple[str, ...] | None = None
    tracks: str | None = None
    recording: str | None = None
    ego: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "file", _file_names(self.file))
        object.__setattr__(self, "tracks", _file_name("tracks", self.tracks))
        if isinstance(self.file, tuple) and (self.tracks, self.recording) != (None, None):
            raise InputError("tracks belong to one map, and several maps were given")
        for name in ("recording", "ego"):  # an id may look like a number
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, str(value))
        _ = self.ground  # a map that cannot be driven is refused at once

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> Self:
        options = {"file" if name == "map" else name: value for name, value in options.items()}
        scene = super().from_options(options)
        seats = min(len(scene.make_tracks()) + 1, _MOST_RECORDED)
        if "vehicles" in options or seats <= scene.vehicles:
            return scene
        return replace(scene, vehicles=seats, max_vehicles=scene.max_vehicles or scene.vehicles)

    @classmethod
    def stored_options(cls, options: dict[str, Any], folder: Path) -> dict[str, Any]:
        return options | {"file": str(folder / MAP_FILE), "tracks": None, "recording": None}

    def __getstate__(self) -> dict[str, Any]:
        """Take the map along, since another machine may not have its file."""
        return super().__getstate__() | {"road_map": self.road_map}

    def make_map(self) -> RoadMap:
        if isinstance(self.file, tuple):
            return _load_several(self.file, tuple(map(_version, self.file)))
        versions = _version(self.file), _version(self.tracks)
        return _load(self.file, self.tracks, self.recording, versions)

    def make_goals(self) -> tuple[int, ...]:
        return goal_lanes_of(self.road_map)

    @property
    def labels(self) -> Mapping[str, Callable[[Records], Ints]]:
        return {"map": self._parts_under} if self.road_map.parts else {}

    def measures(self, final: State) -> dict[str, Any]:
        if not self.road_map.parts:
            return super().measures(final)
        names = np.array([name for name, _ in self.road_map.parts])
        return super().measures(final) | {"map": names[self._parts_under(final.vehicles)[:, 0]]}

    def _parts_under(self, cars: Records) -> Ints:
        """Return which of several maps each world is on, as a column."""
        return np.asarray(self.ground.network.parts[cars["lane"][:, :1]])

    @cached_property
    def reenactment(self) -> Reenactment:
        """The starts of `recorded` traffic."""
        return Reenactment(self.stage, self.road_map, self.max_steps, self.ego)


def map_in(file: object) -> RoadMap:
    """Return a file's map: the same object, for as long as the file does not change."""
    name = _file_name("file", file)
    return _load(name, None, None, (_version(name), ()))


def _file_names(given: object) -> str | tuple[str, ...] | None:
    """Return the name of one map's file, or those of several."""
    if isinstance(given, str) and not _version(given):
        given = given.split(",")
    if not isinstance(given, list | tuple):
        return _file_name("file", given)
    names = tuple(_file_name("file", name) or "" for name in given)
    if not (names and all(names)):
        raise InputError(f"a list of maps must hold only names, and at least one: {given!r:.60}")
    check_integer("the number of maps", len(names), 1, MOST_MAPS)
    return names if len(names) > 1 else names[0]


def _file_name(option_name: str, value: object) -> str | None:
    if value is not None and not isinstance(value, str | os.PathLike):
        raise InputError(f"{option_name} must be the name of a file, got {value!r:.60}")
    return None if value is None else str(os.fspath(value))


def _version(file: str | None) -> tuple[int, ...]:
    """Return what changes when a file does. Its reader says what is wrong with a missing one."""
    try:
        status = Path(file or "").stat()
    except (OSError, ValueError):
        return ()
    return (status.st_ino, status.st_size, status.st_mtime_ns) if file else ()


@lru_cache(maxsize=4)
def _load(file: str | None, tracks: str | None, recording: str | None, versions: object) -> RoadMap:
    road_map = _read("signalled-junction" if file is None else file)
    if tracks is not None:
        road_map = replace(road_map, recording=read_recording(tracks, recording))
    return without_overlaps(road_map)


@lru_cache(maxsize=4)
def _load_several(files: tuple[str, ...], versions: object) -> RoadMap:
    return side_by_side([_read(file) for file in files])


def _read(name: str) -> RoadMap:
    return replace(ROADS[name](), name=name) if name in ROADS else read_map(name)
