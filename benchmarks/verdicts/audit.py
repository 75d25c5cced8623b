"""A check of poses by plain polygon geometry, which shares no code with the simulator's."""

import numpy as np
from matplotlib.path import Path

from closecall.envs.core.scene import Scene
from closecall.envs.jit.arrays import Floats, Mask, Records

TOLERANCE = 0.05  # m by which a corner may be off the drawn road
_DEPTH = 0.005  # m by which bodies may overlap, as the simulator's swept test allows


def _outlines(cars: Records, shrunk: float) -> Floats:
    """Return the corners of some bodies, (..., 4), as complex numbers."""
    length, width = (cars[name][..., None] / 2 - shrunk for name in ("length", "width"))
    own = length * np.array([1, -1, -1, 1]) + 1j * width * np.array([1, 1, -1, -1])
    centres = (cars["x"] + 1j * cars["y"])[..., None]
    return np.asarray(centres + own * np.exp(1j * cars["heading"])[..., None])


def overlaps(vehicles: Records) -> Mask:
    """Tell at which ticks the ego's body overlaps another's: no edge of either parts them."""
    bodies = _outlines(vehicles, _DEPTH)
    ego, others = np.broadcast_arrays(bodies[:, :1], bodies[:, 1:])
    parted = ~(vehicles["present"][:, 1:] & vehicles["present"][:, :1])
    if "z" in vehicles.dtype.names:
        parted |= np.abs(vehicles["z"][:, 1:] - vehicles["z"][:, :1]) > 2.5
    for one, other in (ego, others), (others, ego):
        edges = np.roll(one, -1, axis=-1) - one
        left = ((other[..., None, :] - one[..., None]) * edges.conj()[..., None]).imag
        parted |= (left < 0).all(axis=-1).any(axis=-1)
    return np.asarray(~parted.all(axis=1))


def off_road(scene: Scene, egos: Records) -> Mask:
    """Tell at which ticks a corner of the ego is outside every outline of the drawn road."""
    corners = _outlines(egos, TOLERANCE).ravel()
    points, outside = np.column_stack([corners.real, corners.imag]), np.ones(len(corners), bool)
    for outline in scene.map.roads:
        low, high = outline.min(axis=0), outline.max(axis=0)
        near = outside & ((points >= low) & (points <= high)).all(axis=1)
        outside[near] = ~Path(outline).contains_points(points[near])
    return np.asarray(outside.reshape(-1, 4).any(axis=1) & egos["present"])
