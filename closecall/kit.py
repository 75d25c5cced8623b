"""The parts from which a scene of your own is built. docs/new-scene.md shows them at work."""

from closecall.envs.core.drawing import Map
from closecall.envs.core.scene import DiscreteScene, Feature, option
from closecall.envs.core.search_space import Axis
from closecall.envs.core.state import BODY, NOBODY
from closecall.envs.core.waypoints import WaypointScene
from closecall.envs.jit.kernels import kernel
from closecall.envs.jit.threads import parallel_for
from closecall.envs.physics.bicycle import LIMITS, drive, halt, pedal_for, place
from closecall.envs.physics.collision import mark_crashes
from closecall.envs.physics.geometry import corners, into_frame, wall_boxes
from closecall.envs.physics.neighbours import (
    finish,
    neighbour_features,
    numbered,
    sort_others,
    write_neighbour,
)
from closecall.envs.physics.termination import ENDS, apply_termination, ended_by_crash
from closecall.evaluation.additions import Additions
from closecall.evaluation.table import Table

conclude, spread = apply_termination, parallel_for  # their former names

__all__ = [
    "BODY",
    "ENDS",
    "LIMITS",
    "NOBODY",
    "Additions",
    "Axis",
    "DiscreteScene",
    "Feature",
    "Map",
    "Table",
    "WaypointScene",
    "apply_termination",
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
    "parallel_for",
    "pedal_for",
    "place",
    "sort_others",
    "spread",
    "wall_boxes",
    "write_neighbour",
]
