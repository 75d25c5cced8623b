"""Latitude and longitude to metres, in the Universal Transverse Mercator (UTM) projection."""

import numpy as np

from closecall.envs.jit.arrays import Floats

_RADIUS, _FLATTENING = 6_378_137.0, 1 / 298.257223563  # of WGS 84
_SCALE = 0.9996
_SQUARE = 100_000.0  # m: the side of a square of the military grid, MGRS
_NEAR_ZERO = 0.1  # degrees


def _utm(latitudes: Floats, longitudes: Floats, meridian: float) -> Floats:
    """Return N×2 eastings and northings by Krüger's series, which is good to a millimetre."""
    n = _FLATTENING / (2 - _FLATTENING)
    e = 2 * np.sqrt(n) / (1 + n)
    sin, east = np.sin(np.radians(latitudes)), np.radians(longitudes - meridian)
    t = np.sinh(np.arctanh(sin) - e * np.arctanh(e * sin))
    z = np.arctan2(t, np.cos(east)) + 1j * np.arctanh(np.sin(east) / np.hypot(1, t))
    alphas = n / 2 - 2 * n**2 / 3 + 5 * n**3 / 16, 13 * n**2 / 48 - 3 * n**3 / 5, 61 * n**3 / 240
    z = z + sum(alpha * np.sin(2 * j * z) for j, alpha in enumerate(alphas, 1))
    z *= _SCALE * _RADIUS / (1 + n) * (1 + n**2 / 4 + n**4 / 64)
    return np.column_stack([500_000 + z.imag, z.real])


def to_metres(degrees: Floats) -> tuple[Floats, str]:
    """Return N×2 latitudes and longitudes as x and y, and say where their origin is.

    It is the corner of the map's grid square, as in Autoware. Maps that are drawn round latitude
    and longitude 0, as those of the INTERACTION data set are, keep that as their origin.
    """
    near_zero = np.abs(degrees).max() < _NEAR_ZERO
    first = np.zeros((1, 2)) if near_zero else degrees[:1]
    zone = int((first[0, 1] + 180) % 360 // 6) + 1
    points, origin = (_utm(one[:, 0], one[:, 1], 6 * zone - 183) for one in (degrees, first))
    if near_zero:
        return points - origin, f"UTM zone {zone}, from latitude and longitude 0"
    origin = origin // _SQUARE * _SQUARE
    east, north = origin[0, 0], origin[0, 1] % 10_000_000
    return points - origin, f"UTM zone {zone}, from easting {east:.0f} and northing {north:.0f}"
