"""The parts from which a scene of your own is built. docs/new-scene.md shows them at work."""

from closecall.envs.bicycle import LIMITS, drive, halt, pedal_for, place
from closecall.envs.compiled import kernel
from closecall.envs.contact import mark_crashes
from closecall.envs.ends import ENDS, conclude, ended_by_crash
from closecall.envs.geometry import corners, into_frame, wall_boxes
from closecall.envs.neighbours import (
    finish,
    neighbour_features,
    numbered,
    sort_others,
    write_neighbour,
)
from closecall.envs.scene import Axis, DiscreteScene, Feature, Map, option
from closecall.envs.state import BODY, NOBODY
from closecall.envs.threads import spread

__all__ = [
    "BODY",
    "ENDS",
    "LIMITS",
    "NOBODY",
    "Axis",
    "DiscreteScene",
    "Feature",
    "Map",
    "conclude",
    "corners",
    "drive",
    "ended_by_crash",
    "finish",
    "halt",
    "into_frame",
    "kernel",
    "mark_crashes",
    "neighbour_features",
    "numbered",
    "option",
    "pedal_for",
    "place",
    "sort_others",
    "spread",
    "wall_boxes",
    "write_neighbour",
]
