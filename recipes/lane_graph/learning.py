"""Learn a graph from a table of tracks, and put tracks on a graph."""

import numpy as np
import polars as pl
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats, Ints, Mask
from closecall.envs.scenes.lane_graph import Graph
from closecall.recipes.lane_graph.nodes import embed, find_nodes, snap, step_between, thin

MOVING = 0.5  # m/s; a slower vehicle's heading is not to be trusted
_LEAST_ROAD = 5  # nodes; a smaller piece of graph is a scrap of some track
_CLEAR = 0.9  # m from a lane's centre line; what stands further aside lets a car pass
_PARKING = 2.0  # m/s
_SPACING = 0.3  # of the radius, between the rows that are used


def mark_repeats(table: pl.DataFrame) -> pl.DataFrame:
    """Add `repeated`: the row lies in a stretch of time that an earlier recording holds too."""
    place = [pl.col("vehicle"), pl.col("x", "y").round(3)]
    moving = table.filter(pl.col("speed") > 1).select("recording", "time", *place)
    earliest = pl.col("recording").min().over("vehicle", "x", "y")
    stretches = (
        moving.filter(pl.col("recording") > earliest)
        .group_by("recording")
        .agg(pl.len(), first=pl.col("time").min(), last=pl.col("time").max())
        .filter(pl.col("len") >= 10)
    )
    joined = table.join(stretches, on="recording", how="left", maintain_order="left")
    repeated = pl.col("time").is_between(pl.col("first"), pl.col("last")).fill_null(False)
    return table.with_columns(joined.select(repeated=repeated))


def _positions(table: pl.DataFrame) -> Floats:
    return np.column_stack([table["x"].to_numpy(), table["y"].to_numpy()])


def _thinned(table: pl.DataFrame, radius: float) -> Mask:
    return thin(table["track"].to_numpy(), _positions(table), _SPACING * radius)


def _snapped(table: pl.DataFrame, nodes: Floats, headings: Floats, radius: float) -> pl.Series:
    points = embed(_positions(table), table["heading"].to_numpy(), radius)
    return pl.Series("node", snap(table["track"].to_numpy(), points, nodes, headings, radius))


def _with_left(table: pl.DataFrame) -> pl.DataFrame:
    """Add `left`: the track ends because it left the road, and not because its recording ends."""
    left = pl.col("time").max().over("track") < pl.col("time").max().over("recording") - 0.5
    table = table.with_columns(left=left)
    return table if table["left"].any() else table.with_columns(left=True)


def _visits(rows: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each node that a track comes to, with the `next` one, if there is one."""
    arrives = (pl.col("node") != pl.col("node").shift()) | (
        pl.col("track") != pl.col("track").shift()
    )
    same_track = pl.col("track") == pl.col("track").shift(-1)
    visits = rows.filter(arrives.fill_null(True))
    return visits.with_columns(next=pl.when(same_track).then(pl.col("node").shift(-1))).filter(
        pl.col("node") >= 0
    )


def learn_graph(table: pl.DataFrame, radius: float, min_tracks: int) -> Graph:
    """Return the graph of tracks from `mark_repeats`, with no policy and no starts."""
    moving = _with_left(table).filter(~pl.col("repeated"), pl.col("speed") > MOVING)
    if moving.is_empty():
        raise InputError("no vehicle moves in these tracks")
    rows = moving.filter(_thinned(moving, radius))
    points = embed(_positions(rows), rows["heading"].to_numpy(), radius)
    centres, lanes = find_nodes(points, rows["lane"].fill_null(-1).to_numpy(), radius)
    nodes, headings = centres[:, :2].copy(), np.arctan2(centres[:, 3], centres[:, 2])

    # Drop rare nodes and dead ends, and snap again, until every node leads to an exit.
    while True:
        if not len(nodes):
            raise InputError(
                f"no lane that leads to an exit was driven by {min_tracks} vehicles: "
                "give more tracks, or lower min_tracks"
            )
        visits = _visits(rows.with_columns(_snapped(rows, nodes, headings, radius)))
        counts = np.bincount(visits["node"], minlength=len(nodes)).astype(float)
        steps = visits.filter(pl.col("next") >= 0)
        edges, sides = _edges(steps, nodes, headings, lanes, radius)
        exits = _exits(visits, edges, embed(nodes, headings, radius), counts, radius)
        kept = counts >= min_tracks
        if kept.all():
            kept = _leads_out(edges, exits)
        if kept.all():
            break
        nodes, headings, lanes = nodes[kept], headings[kept], lanes[kept]

    last = visits.filter("left", pl.col("next").is_null()).select("track", last="node")
    steps = steps.join(last, on="track", how="left")
    codes = edges[:, 0] * len(nodes) + edges[:, 1]
    taken = (steps["node"] * len(nodes) + steps["next"]).to_numpy()
    real = np.isin(taken, codes)
    bound_for = np.append(exits, -1)[steps["last"].fill_null(-1).to_numpy()]
    by_exit = np.zeros((exits.max() + 2, len(edges)))  # the last row is for unknown exits
    np.add.at(by_exit, (bound_for[real], np.searchsorted(codes, taken[real])), 1)
    quantiles = [pl.col("speed").quantile(q).alias(str(q)) for q in (0.02, 0.25, 0.5, 0.75, 0.98)]
    speeds = visits.group_by("node").agg(quantiles).sort("node").drop("node").to_numpy().round(1)
    return Graph(
        nodes, headings, counts, speeds, exits, edges, sides, by_exit.sum(0), by_exit[:-1], radius
    )


def _edges(
    steps: pl.DataFrame, nodes: Floats, headings: Floats, lanes: Ints, radius: float
) -> tuple[Ints, Ints]:
    """Return the steps that go forward and jump no gap in a track, and their sides."""
    pairs = steps.select("node", "next").unique().sort("node", "next").to_numpy()
    found = np.reshape([step_between(nodes, headings, *pair) for pair in pairs], (-1, 2))
    one, two = lanes[pairs].T
    sides = np.where((one == two) & (one >= 0), 0, found[:, 1]).astype(np.int64)
    kept = (found[:, 0] > 0) & (found[:, 0] < 4 * radius)
    return np.ascontiguousarray(pairs[kept]), sides[kept]


def _exits(
    visits: pl.DataFrame, edges: Ints, points: Floats, counts: Floats, radius: float
) -> Ints:
    """Cluster the nodes at which most vehicles leave, and the dead ends at which any do."""
    last = visits.filter("left", pl.col("next").is_null())["node"].to_numpy()
    leaving = np.bincount(last, minlength=len(points))
    dead_end = np.bincount(edges[:, 0], minlength=len(points)) == 0
    members = np.flatnonzero((leaving > counts / 2) | (dead_end & (leaving > 0)))
    near = KDTree(points[members]).query_pairs(3 * radius, output_type="ndarray")
    links = csr_array((np.ones(len(near)), near.T), (len(members),) * 2)
    exits = np.full(len(points), -1)
    exits[members] = connected_components(links, directed=False)[1]
    return exits


def _leads_out(edges: Ints, exits: Ints) -> Mask:
    if (exits < 0).all() or not len(edges):
        return np.zeros(len(exits), bool)
    backward = csr_array((np.ones(len(edges)), edges.T[::-1]), (len(exits),) * 2)
    left = dijkstra(backward, indices=np.flatnonzero(exits >= 0), min_only=True)
    pieces = connected_components(backward, directed=False)[1]
    return np.asarray(np.isfinite(left) & (np.bincount(pieces)[pieces] >= _LEAST_ROAD))


def put_on_graph(table: pl.DataFrame, graph: Graph) -> pl.DataFrame:
    """Return the rows that lie on the graph, with their `node`, `past` it, `side` and `exit`.

    `side` is that of the lane change by which the row came to its node, and otherwise 0. A
    vehicle that stands or creeps clear of the lane is parked, and not on the graph.
    """
    kept = _thinned(table, graph.radius)
    node = _snapped(table.filter(kept), graph.nodes, graph.headings, graph.radius).to_numpy()
    node, tracks = node[kept.cumsum() - 1], table["track"].to_numpy()
    dx, dy = (_positions(table) - graph.nodes[node]).T
    codes, taken = graph.edges @ (len(graph.nodes), 1), np.roll(node, 1) * len(graph.nodes) + node
    edge = np.searchsorted(codes, taken).clip(max=len(codes) - 1)
    on_edge = (codes[edge] == taken) & (np.roll(tracks, 1) == tracks)
    exit_ = pl.when("left").then(pl.col("exit").last().over("track")).otherwise(-1)
    cos, sin = np.cos(graph.headings)[node], np.sin(graph.headings)[node]
    clear = pl.lit(pl.Series(np.abs(dy * cos - dx * sin))) - pl.col("width") / 2 > _CLEAR
    span = sum((pl.col(axis).max() - pl.col(axis).min()).over("track") for axis in "xy")
    stands = (pl.col("speed") < _PARKING) | (span < graph.radius)  # noise may look like speed
    return (
        _with_left(table)
        .with_columns(
            node=node,
            past=dx * cos + dy * sin,
            side=graph.sides[edge] * on_edge,
            exit=np.where(node >= 0, graph.exits[node], -1),
        )
        .with_columns(exit=exit_)
        .filter(pl.col("node") >= 0, ~(stands & clear))
    )
