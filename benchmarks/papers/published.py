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

# Table II of Wang et al.: the FMC of 400 tests, by the POV's level and the VUT's design.
MERGE = {
    (0, 1): {
        "truth": 0.1296,
        "uniform": 0.0223,
        "annealing": 0.0497,
        "subset": 0.0830,
        "gpr": 0.1012,
    },
    (1, 2): {
        "truth": 0.0849,
        "uniform": 0.0144,
        "annealing": 0.0184,
        "subset": 0.0445,
        "gpr": 0.0585,
    },
    (2, 2): {"truth": 0.0073, "uniform": 0.0, "annealing": 0.0006, "subset": 0.0019, "gpr": 0.0032},
}

# Section 3 of Tuncali and Fainekos: the mean of the runs' least costs, and runs out of 100.
ROAD_COSTS = {
    "straight-road": {"falsify": 12.48, "rrt": 17.72},
    "convoy": {"falsify": 13.71, "rrt": 10.26},
}
CONVOY_IN_LANE = {"falsify": 5, "rrt": 28}
CONVOY_COLLISIONS = {"falsify": 2, "rrt": 11}

# Section V-B of Maci, Howard and Kunze.
CORNER_CASE_RATES = {"recorded": 0.0056, "adversary": 0.416}
CORNER_CASE_KINDS = (0.807, 0.188, 0.005)
CORNER_CASES_AT_INTERSECTIONS = 0.76
