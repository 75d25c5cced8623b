"""Figures from the papers, to show beside ours."""

from typing import NamedTuple


class Intersection(NamedTuple):
    """A row of Tables I to III of Nishiyama et al. (2020), from 15,000 tests."""

    success_rate: float
    d_ip: float
    failures: int
    planner_specific: int
    generic: int
    unavoidable: int
    avoidable_by_car: tuple[int, int]


INTERSECTION_TESTS = 15_000
INTERSECTION = {
    "right-turn": {
        "less-diverse": Intersection(0.948, 0.72, 100, 52, 20, 28, (0, 72)),
        "diverse": Intersection(0.940, 5.11, 153, 75, 63, 15, (0, 138)),
    },
    "crossing": {
        "less-diverse": Intersection(0.946, 0.38, 23, 12, 0, 11, (0, 12)),
        "diverse": Intersection(0.938, 3.00, 235, 102, 53, 80, (2, 153)),
    },
}
