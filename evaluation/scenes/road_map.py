"""What a map's scene adds to a run: how the planner kept the rules of the road."""

from collections.abc import Iterable

import polars as pl

from closecall.envs.scenes.road_map.dynamics import SPEEDING
from closecall.evaluation.additions import Additions
from closecall.evaluation.storage.run import Run
from closecall.evaluation.table import Table


class _RoadMap(Additions):
    def tables(self, run: Run) -> Iterable[Table]:
        red, fast = pl.col("red_lights"), pl.col("speeding_seconds")
        totals = run.scan().select(
            red_tests=(red > 0).sum(), red=red.sum(), fast_tests=(fast > 0).sum(), fast=fast.sum()
        )
        red_tests, lights, fast_tests, seconds = totals.collect().row(0)
        rows = [
            ["Ran a red light", f"{red_tests:,}", f"{lights:,} lights"],
            ["Speeding", f"{fast_tests:,}", f"{seconds:,.1f} s"],
        ]
        note = f"Speeding is over {SPEEDING - 1:.0%} above the limit. Neither makes a test fail."
        return [Table("Rules of the road", ["The planner", "Tests", "In all"], rows, note)]


ADDITIONS = _RoadMap()
