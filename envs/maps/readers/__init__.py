"""Read a map from a file, in whichever format its content shows it to be."""

import os
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from closecall.envs.errors import InputError
from closecall.envs.maps.readers.commonroad import read_commonroad
from closecall.envs.maps.readers.draft import Draft
from closecall.envs.maps.readers.lanelet2 import read_lanelet2
from closecall.envs.maps.readers.mending import finish
from closecall.envs.maps.readers.opendrive import read_opendrive
from closecall.envs.maps.readers.xml_files import read_xml
from closecall.envs.maps.road_map import RoadMap
from closecall.envs.maps.storage import is_stored_map, load_map

_READERS = {"commonRoad": read_commonroad, "OpenDRIVE": read_opendrive, "osm": read_lanelet2}


def read_map(file: str | os.PathLike[str]) -> RoadMap:
    """Read a road map: CommonRoad XML, OpenDRIVE or Lanelet2, plain or gzipped, or a run's map.

    What had to be mended, assumed or left out is in the result's `notes`. A file that is no map,
    or is past one of the limits in docs/maps.md, raises an `InputError`.
    """
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"a map's file must be given as a path, got {file!r:.60}")
    path = Path(file)
    if is_stored_map(path):
        return load_map(path)
    try:
        return map_from_xml(read_xml(path, _READERS), Path(path.name.removesuffix(".gz")).stem)
    except InputError as error:
        raise InputError(f"cannot read a map from {path}: {error}") from error


def map_from_xml(root: Element, name: str) -> RoadMap:
    """Return the map under the root element of any of the formats."""
    draft = Draft(name)
    # A number that overflows is refused where the lanes are checked.
    with np.errstate(all="ignore"):
        _READERS[root.tag](root, draft)
        return finish(draft)
