"""Group failures by what happened, so that hundreds of them read as a few problems."""

import math
from typing import Any

import numpy as np
import polars as pl

from closecall.envs.core.state import NOBODY, Status
from closecall.envs.jit.arrays import Records

MOST = 5  # modes that keep their names; the rest become one
OTHER = "Other failures"
STANDING = 0.1  # m/s
_ENDS = {
    Status.WALL: "Hits a wall",
    Status.TIMEOUT: "Runs out of time",
    Status.FAILED: "Meets the failure condition",
}
_TRAITS = ("ego_x", "ego_y", "ego_speed", "other_speed", "angle", "rewound_to")


def mode_of(cars: Records) -> str:
    """Name a failure from its last tick: where the ego was touched, by whom, and if it stood."""
    ego = cars[0]
    if ego["status"] != Status.COLLISION or ego["struck"] == NOBODY:
        return _ENDS.get(ego["status"], "Collides")
    other = cars[ego["struck"]]
    turn = abs(math.remainder(other["heading"] - ego["heading"], math.tau))
    who = "a vehicle that goes its way" if turn < math.pi / 4 else "a crossing vehicle"
    who = "an oncoming vehicle" if turn > 3 * math.pi / 4 else who
    if abs(ego["speed"]) < STANDING:
        return f"Stands, and is hit by {who}"
    if abs(other["speed"]) < STANDING:
        return "Hits a standing vehicle"
    dx, dy = other["x"] - ego["x"], other["y"] - ego["y"]
    ahead, left = dx * ego["cos"] + dy * ego["sin"], dy * ego["cos"] - dx * ego["sin"]
    # The side that was touched is the one along which the bodies overlap least.
    cos, sin = abs(math.cos(turn)), math.sin(turn)
    lengthwise = abs(ahead) - (ego["length"] + other["length"] * cos + other["width"] * sin) / 2
    sideways = abs(left) - (ego["width"] + other["length"] * sin + other["width"] * cos) / 2
    if math.pi / 4 <= turn <= 3 * math.pi / 4:
        side = "right" if math.sin(other["heading"] - ego["heading"]) > 0 else "left"
        verb = "Drives into" if ahead > 0 and lengthwise >= sideways else "Is hit by"
        return f"{verb} a vehicle that crosses from its {side}"
    if sideways > lengthwise and abs(left) > ego["width"] / 2:  # and not deep inside it, in line
        return f"Meets {who}, on its {'left' if left > 0 else 'right'} side"
    return f"Drives into {who}" if ahead > 0 else f"Is hit from behind by {who}"


def summarise(judged: pl.DataFrame) -> list[dict[str, Any]]:
    """Return the modes, commonest first, each with its counts and its typical case."""
    names = judged["mode"].value_counts().sort("count", "mode", descending=[True, False])["mode"]
    kept = names.to_list()[: MOST + (len(names) == MOST + 1)]
    groups = {name: judged.filter(mode=name) for name in kept}
    groups[OTHER] = judged.filter(~pl.col("mode").is_in(kept))
    return [
        {
            "name": name,
            "failures": len(rows),
            "avoidable": rows.filter(pl.col("verdict") != "unavoidable").height,
            "typical": _typical(rows),
        }
        for name, rows in groups.items()
        if len(rows)
    ]


def _typical(rows: pl.DataFrame) -> int:
    """Return the case nearest the group's medians, of those with its commonest verdict."""
    rows = rows.filter(verdict=rows["verdict"].mode().min())
    traits = rows.select(pl.col(_TRAITS).cast(pl.Float64).fill_null(0)).to_numpy()
    apart = np.abs(traits - np.median(traits, axis=0)) / np.maximum(traits.std(axis=0), 0.05)
    return int(rows["case"][int(apart.sum(axis=1).argmin())])
