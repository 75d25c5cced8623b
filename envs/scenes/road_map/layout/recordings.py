"""Recorded tracks: read from a file, sampled at each tick, and rid of overlaps that are noise."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from closecall.envs.errors import check_choice
from closecall.envs.jit.arrays import Floats, Ints, Records
from closecall.envs.jit.kernels import kernel
from closecall.envs.maps.recording import Recording, Track
from closecall.envs.maps.road_map import Note, RoadMap
from closecall.envs.physics.geometry import Box, gap
from closecall.envs.scenes.road_map import tables as t

_NOISE = (
    0.3  # m: the deepest overlap that is put down to measurement, and the gap left in its place
)
_REACH = 8.0  # m between centres, within which overlaps are looked for


def read_recording(file: str, name: str | None) -> Recording:
    """Return one recording in a file of tracks: that of a name, or else the first."""
    import polars as pl

    from closecall.envs.tracks import read_tracks

    rows = read_tracks([Path(file)]).road_users()
    rows = rows.with_columns(pl.col("recording", "vehicle").cast(pl.String))
    names = rows["recording"].unique(maintain_order=True).to_list()
    rows = rows.filter(recording=check_choice("recording", name or names[0], names))
    rows = rows.with_columns(pl.col("time") - pl.col("time").min())
    tracks = [
        Track(
            one["vehicle"][0],
            one["kind"][0],
            one["length"][0],
            one["width"][0],
            one["time"].to_numpy(),
            one.select("x", "y").to_numpy(order="c"),
            one["heading"].to_numpy(),
            one["speed"].to_numpy(),
        )
        for one in rows.partition_by("track")
    ]
    steps = rows.select(pl.col("time").diff().over("track").median()).item()
    return Recording(float(steps or 0.1), tuple(tracks))


def first_step(track: Track, dt: float) -> int:
    """Return the first tick at which a track's road user is there."""
    return math.ceil(float(track.times[0]) / dt - 1e-6)


def poses_of(track: Track, dt: float, drives_on: bool = False) -> Records:
    """Return a track's `POSE` at each tick from its first."""
    first = first_step(track, dt)
    times = np.arange(first, max(math.floor(track.times[-1] / dt + 1e-6), first) + 1) * dt
    poses = np.zeros(len(times), t.POSE)
    columns = (*track.positions.T, np.unwrap(track.headings), np.abs(track.speeds))
    for name, values in zip(("x", "y", "heading", "speed"), columns, strict=True):
        poses[name] = np.interp(times, track.times, values)
    poses["cos"], poses["sin"] = np.cos(poses["heading"]), np.sin(poses["heading"])
    poses["drives_on"][-1] = drives_on
    return poses


def without_overlaps(road_map: RoadMap) -> RoadMap:
    """Return a map whose recorded vehicles are trimmed where they graze each other.

    Nobody crashed in the recording, so whoever took such a vehicle's place would be wronged.
    """
    from scipy.spatial import KDTree

    recording = road_map.recording
    if recording is None or len(recording.tracks) < 2:
        return road_map
    tracks, dt = recording.tracks, recording.dt
    parts = [poses_of(track, dt) for track in tracks]
    poses, owners = np.concatenate(parts), np.repeat(np.arange(len(parts)), [len(p) for p in parts])
    ticks = [first_step(one, dt) + np.arange(len(p)) for one, p in zip(tracks, parts, strict=True)]
    places = np.column_stack([poses["x"], poses["y"], 2 * _REACH * np.concatenate(ticks)])
    pairs = KDTree(places).query_pairs(_REACH, output_type="ndarray")
    sizes = np.array([(track.length, track.width) for track in tracks])
    depths = _depths(poses, owners, sizes, pairs)
    grazing = (depths >= 0) & (depths < _NOISE) & (sizes[:, 1] > 4 * _NOISE)
    if not grazing.any():
        return road_map
    trimmed = [
        replace(track, length=track.length - cut, width=track.width - cut) if cut else track
        for track, cut in zip(tracks, np.where(grazing, depths + _NOISE, 0).tolist(), strict=True)
    ]
    ids = tuple(tracks[number].id for number in np.flatnonzero(grazing))
    note = Note("mended", "recorded vehicles that graze each other are a little smaller", ids)
    recording = replace(recording, tracks=tuple(trimmed))
    return replace(road_map, recording=recording, notes=(*road_map.notes, note))


@kernel
def _depths(poses: Records, owners: Ints, sizes: Floats, pairs: Ints) -> Floats:
    """Return how deep each track ever is in another, which is negative if it touches none."""
    depths = np.full(len(sizes), -1.0)
    for row in range(len(pairs)):
        a, b = poses[pairs[row, 0]], poses[pairs[row, 1]]
        one, two = owners[pairs[row, 0]], owners[pairs[row, 1]]
        first = Box(a.x, a.y, a.cos, a.sin, sizes[one, 0], sizes[one, 1])
        depth = -gap(first, Box(b.x, b.y, b.cos, b.sin, sizes[two, 0], sizes[two, 1]))
        depths[one], depths[two] = max(depths[one], depth), max(depths[two], depth)
    return depths
