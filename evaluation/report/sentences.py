"""A run's answer in sentences, for the terminal and for the report alike."""

from typing import Any

import polars as pl

from closecall.evaluation.metrics.intervals import wilson
from closecall.evaluation.storage.run import Run


def headline(run: Run) -> str:
    """Return how often the planner failed, and how often it need not have."""
    summary = run.summary
    tests, failures, verdicts = summary["tests"], summary["failures"], summary["verdicts"]
    text = f"{summary['planner']['name']} failed {failures:,} of {tests:,} tests"
    if method := summary["settings"].get("method"):  # chosen tests estimate no rate
        text += f" chosen by {method}. The lowest cost was {summary['best_cost']:.4g}"
        text += f", and the FMC {summary['fmc']:.4f}." if "fmc" in summary else "."
    else:
        low, high = wilson(failures, tests)
        text += f" ({failures / tests:.2%}; 95% interval {low:.2%} to {high:.2%} in this traffic)."
    if errors := summary["errors"]:
        text += f" In {errors:,} of those it raised an error, hung or gave no valid action."
    if not summary["repeatable"]:
        return (
            f"{text} The planner is not repeatable: case {summary['unrepeated_case']} ended "
            "differently when run again, so these counts are unsure and there are no verdicts. "
            "Keep all its state, and a "
            "seeded random generator if it needs one, in an instance of a class."
        )
    if any(verdicts.values()):
        text += f" It could have avoided {verdicts['planner_specific'] + verdicts['generic']:,}"
        if found := summary["hindsight"]["escape_exists"]:
            text += f", and with hindsight an escape exists from {found:,} more"
        text += "."
    return text


def caveats(run: Run) -> str:
    """Return what else a reader of the failure rate should know."""
    summary, notes = run.summary, []
    causes, timeouts = (
        run.scan()
        .select(
            pl.col("variant").filter(pl.col("verdict").is_not_null()).n_unique(),
            ((pl.col("status") == "timeout") & ~pl.col("failed")).sum(),
        )
        .collect(engine="streaming")
        .row(0)
    )
    if causes and (variants := summary["traffic"]["variants"]) > 1:
        notes.append(f"The failures arose with {causes} of the traffic's {variants} policies.")
    if ended := summary["ends"].get("ended"):
        notes.append(f"{ended:,} tests ended early, on a crash of others or a set condition.")
    if timeouts:
        notes.append(f"{timeouts:,} tests reached the step limit, short of the goal.")
    return " ".join(notes)


def verdict_note(run: Run) -> str:
    """Return how the unavoidable failures split, and which searches were skipped."""
    summary, notes = run.summary, []
    if summary["verdicts"]["unavoidable"] and summary["settings"]["hindsight"]:
        split = summary["hindsight"]
        notes.append(
            f"Of the unavoidable: an escape exists, with hindsight, {split['escape_exists']:,}; "
            f"none found, {split['none_found']:,}."
        )
    missed = run.scan().filter("braking_escapes", verdict="unavoidable").select(pl.len())
    if braking := missed.collect().item():
        notes.append(f"Plain braking is enough for {braking:,}, though no verdict counts that.")
    if not summary["planner"]["parameters"]:
        notes.append("The planner-specific search was skipped: it declares no parameter space.")
    elif not summary["settings"]["trials"]:
        notes.append("The planner-specific search was skipped, as asked.")
    if not summary["settings"]["hindsight"]:
        notes.append("The search with hindsight was skipped, as asked.")
    return " ".join(notes)


def fix_flags(fix: dict[str, Any]) -> str:
    """Return the flags that apply a fix."""
    return " ".join(f"--param {name}={value!r}" for name, value in fix["parameters"].items())


def fix_words(run: Run) -> str:
    """Return what came of the search for one parameter set."""
    fix = run.summary["fix"]
    if fix is None:
        declared = run.summary["planner"]["parameters"]
        return "None was sought" + ("." if declared else ": the planner declares no parameters.")
    if fix.get("inert"):
        return (
            "No value of its parameters changed how it drove. If its constructor derives "
            "something from them, pass its class and not an instance."
        )
    if fix["parameters"] is None:
        return "No parameter set was found that removes failures and keeps the ego moving."
    lost = fix["progress_lost"]
    text = (
        f"On {fix['cases']:,} fresh cases it removes {fix['removed']:,} of "
        f"{fix['failures_before']:,} failures, adds {fix['added']:,}, and "
        f"{'loses' if lost >= 0 else 'gains'} {abs(lost):.1%} {'of its' if lost >= 0 else 'in'} "
        f"progress. It removes {fix['known_removed']:,} of the {fix['known_failures']:,} failures "
        "of this run on which it was chosen."
    )
    return text if fix["holds"] else f"The fresh cases do not bear this set out. {text}"
