"""An estimate in words, for the terminal and for the report alike."""

import math
from typing import Any

_REFUSALS = {
    "no failure": "none of {tests:,} tests failed",
    "plateau": (
        "none of {tests:,} tests failed, and its nearest misses are all alike, so they lead no "
        "nearer to a failure"
    ),
    "few lineages": "it can fail, but {tests:,} tests found too few independent failures",
    "errors": "it raised an error, hung or gave no valid action",
    "never arrives": "it hardly ever arrives, and a planner that stands still seldom fails",
    "not repeatable": "the same test does not always end the same way",
}


def estimate_words(summary: dict[str, Any]) -> str:
    """Return the probability with what it rests on, or else why there is none."""
    found, name = summary["estimate"], summary["planner"]["name"]
    where = f"in {summary['traffic']['name']} traffic on {summary['scene']}, and not on the road."
    if found["probability"] is None:
        text = f"No estimate for {name}: {_REFUSALS[found['refusal']].format(**found)}."
        if found["interval"] is None:
            return text
        return (
            f"{text} Of the tests, {found['random_tests']:,} were plainly random, and they put the "
            f"probability below {found['interval'][1]:.2g} (97.5% sure). That bound holds {where} "
            "A larger --budget may show more."
        )
    low, high = found["interval"]
    text = (
        f"{name} fails a test with probability {found['probability']:.3g}, or "
        f"{_odds(found['probability'])} (95% interval {low:.2g} to {high:.2g})."
    )
    if found["method"] == "counting":
        text += f" That is {found['random_failures']:,} of {found['random_tests']:,} random tests."
    else:
        text += (
            f" That took {found['tests']:,} tests, and is as precise as "
            f"{_round(found['brute_force_tests']):,} random ones."
        )
    return f"{text} It is a rate {where}"


def estimate_card(found: dict[str, Any]) -> tuple[str, str]:
    """Return the figure and the note of the report's first card."""
    if found["probability"] is not None:
        low, high = found["interval"]
        note = f"95% interval {low:.2g} to {high:.2g}. In this traffic, and not on the road."
        return f"{found['probability']:.3g}", note
    if found["interval"] is None:
        return "None", "The planner allows no estimate."
    return f"< {found['interval'][1]:.2g}", "Only a bound, in this traffic and not on the road."


def _odds(probability: float) -> str:
    return f"{probability:.0%}" if probability > 0.1 else f"1 in {_round(1 / probability):,}"


def _round(count: float) -> int:
    """Return two significant figures."""
    return int(round(count, 1 - int(math.log10(max(count, 1)))))
