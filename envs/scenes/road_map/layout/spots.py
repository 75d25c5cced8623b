"""The spots where road users may start: clear of each other, of junctions and of lanes' ends."""

import math
from collections.abc import Iterator

import numpy as np

from closecall.envs.jit.arrays import Mask, Records
from closecall.envs.maps.road_map import CLEARANCE
from closecall.envs.scenes.road_map import tables as t
from closecall.envs.scenes.road_map.layout.network import Network

SPOT = np.dtype(
    [*((name, "f8") for name in ("s", "x", "y", "z", "cos", "sin")), ("lane", "i4"), ("use", "i4")]
)
SPACING = 11.0  # m at least between vehicles' spots, which holds the longest truck

_SECONDS_APART = 1.1
_SPACINGS = {t.CYCLED: 11.0, t.PAVED: 6.5, t.WALKED: 4.0}
_HALF_WIDTHS = {t.DRIVEN: 1.2, t.CYCLED: 0.4, t.PAVED: 0.95, t.WALKED: 0.4}
_KERB = 1.3  # m before a crossing at which a pedestrian starts
_FROM_TRAFFIC = 2.2  # m from a driven lane's centre line to a pedestrian or a parked car


def find_spots(network: Network) -> Records:
    """Return the `SPOT`s of vehicles, cyclists, parked cars and pedestrians."""
    from scipy.spatial import KDTree

    rows = [row for lane in range(len(network.lanes)) for row in _on_lane(network, lane)]
    spots, lanes = np.array(rows, SPOT), network.lanes
    counts = lanes["last_point"] - lanes["first_point"] + 1
    driven = network.points[np.repeat(lanes["use"] == t.DRIVEN, counts)]
    if not len(spots) or not len(driven):
        return spots[:0]
    traffic = KDTree(np.column_stack([driven["x"], driven["y"], driven["z"]]))
    places = np.column_stack([spots["x"], spots["y"], spots["z"]])
    clear = traffic.query(places, distance_upper_bound=_FROM_TRAFFIC)[0] >= _FROM_TRAFFIC
    keep = clear | (spots["use"] <= t.CYCLED)
    spots, places = spots[keep], places[keep]
    return spots[_apart(spots, KDTree(places).query_pairs(SPACING - 0.1, output_type="ndarray"))]


def _on_lane(network: Network, index: int) -> Iterator[tuple[float, ...]]:
    lane, kind = network.lanes[index], network.shapes[index].kind
    use, length, points = int(lane["use"]), float(lane["length"]), network.points_of(index)
    if index in network.unused or (use == t.PAVED and kind != "parking"):
        return
    spacing = _SPACINGS.get(use) or max(SPACING, _SECONDS_APART * float(lane["limit"]))
    count = max(int(length / spacing), 1)
    along = length / 2 + (np.arange(count) - (count - 1) / 2) * spacing
    if kind == "crossing":
        along = np.array([-_KERB])
    elif use == t.PAVED and length < spacing:
        return
    else:
        twins = network.twins[lane["first_twin"] : lane["end_twin"]]
        for taken in (network.zones_of(index), twins):
            reach = SPACING / 2 + 0.5
            inside = (along[:, None] > taken["start"] - reach) & (along[:, None] < taken["end"] + 3)
            along = along[~inside.any(axis=1)]
        if use <= t.CYCLED and not _free_beyond(network, index):
            along = along[along < length - SPACING / 2 - 0.5]
    for s in along.tolist():
        number = min(max(math.floor(s * lane["per_metre"]), 0), len(points) - 1)
        x, y, cos, sin, z, half_width, _ = points[number].item()
        if half_width >= _HALF_WIDTHS[use]:
            rest = s - number * lane["step"]
            yield s, x + rest * cos, y + rest * sin, z, cos, sin, index, use


def _free_beyond(network: Network, lane: int) -> bool:
    """Tell whether a vehicle may stick out past a lane's end."""
    ahead = network.successors[lane]
    return len(ahead) == 1 and not (network.zones_of(ahead[0])["start"] < SPACING / 2).any()


def _apart(spots: Records, pairs: Records) -> Mask:
    """Drop the later of any two spots on which road users could overlap."""
    a, b = spots[pairs[:, 0]], spots[pairs[:, 1]]
    dx, dy = b["x"] - a["x"], b["y"] - a["y"]
    across = np.minimum(*(np.abs(dy * one["cos"] - dx * one["sin"]) for one in (a, b)))
    widths = np.array([1.25, 0.4, 0.95, 0.3])  # by use, as are the lengths
    lengths = np.array([SPACING / 2, 2.0, 2.6, 0.3])
    clash = (across < widths[a["use"]] + widths[b["use"]]) & (np.abs(a["z"] - b["z"]) < CLEARANCE)
    clash &= np.hypot(dx, dy) < lengths[a["use"]] + lengths[b["use"]] - 0.2
    keep = np.ones(len(spots), bool)
    for first, second in sorted(pairs[clash].tolist()):
        keep[second] &= not keep[first]
    return keep
