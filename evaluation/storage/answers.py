"""The answer to "could the ego have avoided it?", and what counts against a planner.

The terminal, the report, the gate and the board all use these definitions.
"""

from typing import Any, Literal, get_args

import polars as pl

Answer = Literal["safety_driver", "with_warning", "with_hindsight", "none_found"]
ANSWERS: tuple[Answer, ...] = get_args(Answer)
AVOIDABLE, EGOS_FAULT = ANSWERS[:2], ("ego", "shared")
_FEW = 0.05  # of the tests with no failure

# The kinds of trajectory that are escapes, in the order of the answers. The kind "escape" is that
# of the paper's verdict, and the others are stored where they give the answer.
ESCAPES = ("safety_driver", "braking", "escape")
STORED_AS: dict[str | None, str] = {
    "safety_driver": "safety_driver",
    "braking": "braking",
    "braking_in_lane": "braking",
}

# For the rows of `cases.parquet`.
IS_AVOIDABLE = pl.col("answer").is_in(AVOIDABLE).fill_null(False)
IS_EGOS_FAULT = pl.col("at_fault").is_in(EGOS_FAULT).fill_null(False)

ANSWER_COLUMNS = pl.Schema(
    {
        "answer": pl.String,
        "escaped_by": pl.String,
        "standoff": pl.Boolean,
        "takeover_at": pl.Int64,  # the step from which the safety driver escapes
        "takeover_reason": pl.String,
        "at_fault": pl.String,
        "reason": pl.String,
        "delta_v": pl.Float64,
    }
)


def count_answers(judged: pl.DataFrame) -> dict[str, Any]:
    """Return the summary's entries on the answers and on fault."""
    return {
        "answers": {answer: judged.filter(answer=answer).height for answer in ANSWERS},
        "at_fault": {who: judged.filter(at_fault=who).height for who in (*EGOS_FAULT, "other")},
        "standoffs": judged.filter("standoff").height,
    }


def breakdown(summary: dict[str, Any]) -> Literal["always errs", "never arrives"] | None:
    """Tell whether a run says nothing about crashes, because its planner hardly drove.

    A few arrivals do not help, or a planner that stands still could be saved by a lucky start.
    """
    ends, tests = summary["ends"], summary["tests"]
    if summary["errors"] == tests:
        return "always errs"
    # A tree's tests are cut off while they still drive, and the user's own end stands for a goal.
    if not summary.get("has_goal", True) or "driving" in ends:
        return None
    arrivals = ends.get("goal", 0) + ends.get("ended", 0) * ("end_if" in summary["conditions"])
    return "never arrives" if arrivals <= _FEW * (tests - summary["failures"]) else None
