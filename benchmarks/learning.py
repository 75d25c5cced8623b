"""How the time and memory of reading tracks and learning a graph grow, on generated tracks."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from closecall.envs.errors import InputError, check_integer
from closecall.evaluation.table import Table

LANE = 3.5  # m


def generate_tracks(
    vehicles: int, length: float = 500.0, lanes: int = 4, seed: int = 0
) -> pl.DataFrame:
    """Return noisy tracks at 10 Hz along a two-way road. A fifth of the vehicles change lane."""
    random, tracks = np.random.default_rng(seed), []
    for vehicle in range(vehicles):
        lane, way = vehicle // 2 % lanes, 1 - 2 * (vehicle % 2)
        seconds = np.arange(round(length * 2)) / 10
        speed = 8 + 2 * np.sin(seconds / 5 + random.uniform(0, 6))
        along = speed.cumsum() / 10
        shift = (1 if lane < lanes - 1 else -1) * (random.random() < 0.2)
        across = lane + 0.5 + shift / (1 + np.exp((random.uniform(0.2, 0.8) * length - along) / 5))
        columns = {
            "vehicle": vehicle,
            "time": (seconds + vehicle // (2 * lanes) * 3).round(1),
            "x": way * (along - length / 2),
            "y": -way * across * LANE + random.normal(0, 0.15) + random.normal(0, 0.01, len(along)),
            "speed": speed,
        }
        tracks.append(pl.DataFrame(columns).filter(along < length))
    return pl.concat(tracks)


def learning_table(rows: int = 1_600_000) -> Table:
    """Run `closecall train lane-graph` on a tenth of so many rows, and on all."""
    check_integer("rows", rows, 200_000, 20_000_000)
    if not hasattr(os, "wait4"):
        raise InputError("measuring memory needs Linux or macOS")
    table = Table(
        "Reading tracks and learning a graph", ["Rows", "Seconds", "Peak memory (MB)"], []
    )
    with tempfile.TemporaryDirectory() as folder:
        for number, size in enumerate((rows // 10, rows // 10, rows)):  # the first compiles
            tracks, file = generate_tracks(size // 620), Path(folder, "tracks.csv")
            tracks.write_csv(file, float_precision=3)
            command = ["train", "lane-graph", "--data", str(file), "--out", f"{folder}/{number}"]
            began = time.perf_counter()
            with subprocess.Popen(
                [sys.executable, "-m", "closecall", *command], stdout=subprocess.DEVNULL
            ) as child:
                _, status, usage = os.wait4(child.pid, 0)
            if status:
                raise RuntimeError("learning from the generated tracks failed")
            megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
            if number:
                table.rows.append(
                    [f"{len(tracks):,}", f"{time.perf_counter() - began:.1f}", f"{megabytes:.0f}"]
                )
    return table
