"""Group failures by what happened, so that hundreds of them read as a few problems."""

from typing import Any

import numpy as np
import polars as pl

from closecall.evaluation.storage.answers import IS_AVOIDABLE, IS_EGOS_FAULT

MOST = 8  # modes that keep their names; the rest become one
OTHER = "Other failures"
_TRAITS = ("ego_x", "ego_y", "ego_speed", "other_speed", "angle", "rewound_to")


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
            "avoidable": rows.filter(IS_AVOIDABLE).height,
            "ego_at_fault": rows.filter(IS_EGOS_FAULT).height,
            "typical": _typical(rows),
        }
        for name, rows in groups.items()
        if len(rows)
    ]


def _typical(rows: pl.DataFrame) -> int:
    """Return the case nearest the group's medians, of those with its commonest answer."""
    rows = rows.filter(pl.col("answer").eq_missing(rows["answer"].mode().min()))
    traits = rows.select(pl.col(_TRAITS).cast(pl.Float64).fill_null(0)).to_numpy()
    apart = np.abs(traits - np.median(traits, axis=0)) / np.maximum(traits.std(axis=0), 0.05)
    return int(rows["case"][int(apart.sum(axis=1).argmin())])


def worst_case(judged: pl.DataFrame) -> int | None:
    """Return the hardest crash, of those that the ego could have avoided or caused, if any are."""
    severity = pl.coalesce("delta_v", pl.col("ego_speed").abs() / 2)
    order = [IS_AVOIDABLE | IS_EGOS_FAULT, severity, -pl.col("case")]
    return int(judged.sort(order)["case"][-1]) if len(judged) else None
