import polars as pl

from closecall.evaluation.verdicts.modes import MOST, OTHER, summarise, worst_case


def test_rare_modes_become_one_and_the_typical_case_is_central():
    names = ["a"] * 5 + list("bcdefghijk")
    traits = dict.fromkeys(("ego_y", "ego_speed", "other_speed", "angle", "rewound_to"), 0.0)
    judged = {"answer": "with_warning", "at_fault": "other"}
    rows = {"case": range(15), "mode": names, "ego_x": [0.0, 90, 4, 5, 6, *range(10)]}
    modes = summarise(pl.DataFrame(rows | traits | judged))
    assert modes[0] == {"name": "a", "failures": 5, "avoidable": 5, "ego_at_fault": 0, "typical": 3}
    assert (len(modes), modes[-1]["name"], modes[-1]["failures"]) == (MOST + 1, OTHER, 3)


def test_the_worst_case_is_the_hardest_that_counts_against_the_planner():
    rows = {"case": range(3), "delta_v": [9.0, 2.0, 3.0], "ego_speed": 1.0, "at_fault": "other"}
    answers = ["none_found", "safety_driver", "with_warning"]
    assert worst_case(pl.DataFrame(rows | {"answer": answers})) == 2
    assert worst_case(pl.DataFrame(rows | {"answer": "none_found"})) == 0
