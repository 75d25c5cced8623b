"""A run's answer in sentences, for the terminal and for the report alike."""

from typing import Any

import polars as pl

from closecall.evaluation.metrics.intervals import wilson
from closecall.evaluation.report.estimate import estimate_words
from closecall.evaluation.storage.answers import AVOIDABLE, breakdown
from closecall.evaluation.storage.run import Run


def breakdown_words(run: Run) -> str:
    """Return what must be said first of a planner that hardly drove, or else nothing."""
    summary, name = run.summary, run.summary["planner"]["name"]
    goals, tests = summary["ends"].get("goal", 0), summary["tests"]
    match breakdown(summary):
        case "always errs":
            text = f"{name} raised an error, hung or gave no valid action in every test."
        case "never arrives" if goals:
            text = f"{name} hardly ever reached its goal: in {goals:,} of {tests:,} tests."
        case "never arrives":
            text = f"{name} never reached its goal, in {tests:,} tests."
        case _:
            return ""
    return f"{text} Such a run fails every gate."


def headline(run: Run) -> str:
    """Return how often the planner failed, how often it need not have, and whose fault that was."""
    summary = run.summary
    tests, failures, errors = summary["tests"], summary["failures"], summary["errors"]
    text = f"{summary['planner']['name']} failed {failures:,} of {tests:,} tests"
    if "estimate" in summary:
        text = estimate_words(summary)
        text += f" The run keeps {failures:,} of its failures." * bool(failures)
    elif method := summary["settings"].get("method"):  # chosen tests estimate no rate
        text += f" chosen by {method}. The lowest cost was {summary['best_cost']:.4g}."
        if "fmc" in summary:
            text += f" The failures cover {summary['fmc']:.2%} of the space that was searched."
    elif "matrix" in summary["settings"]:  # nor do listed ones
        text += f" of a test matrix ({failures / tests:.2%})."
    else:
        low, high = wilson(failures, tests)
        text += f" ({failures / tests:.2%}; 95% interval {low:.2%} to {high:.2%} in this traffic)."
    if errors:
        text += f" In {errors:,} of those it raised an error, hung or gave no valid action."
    if not summary["repeatable"]:
        return (
            f"{text} The planner is not repeatable: case {summary['unrepeated_case']} ended "
            "differently when run again, so these counts are unsure and there are no verdicts. "
            "Keep all its state, and a "
            "seeded random generator if it needs one, in an instance of a class."
        )
    if not summary["settings"].get("judge", True):
        text += " They were not judged, as asked." * bool(failures)
    elif failures > errors:
        text += f" It could have avoided {avoidable(run):,}."
        if fault := summary["at_fault"]:
            text += f" It was at fault in {fault['ego']:,}"
            text += f", and partly in {fault['shared']:,} more." if fault["shared"] else "."
        text += cause_words(run)
    return text


def cause_words(run: Run) -> str:
    """Return to what the failures were due, if the planner's sensors were imperfect."""
    causes = run.summary.get("failure_causes") or {}
    parts = [f"{name.replace('_', ' ')} in {count:,}" for name, count in causes.items() if count]
    return f" With its imperfect sensors, the cause was {', '.join(parts)}." if parts else ""


def avoidable(run: Run) -> int:
    return sum(run.summary["answers"][answer] for answer in AVOIDABLE)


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
    outputs = summary.get("outputs") or {}
    if infeasible := outputs.get("infeasible_plans"):
        notes.append(f"{infeasible:,} of its {outputs['plans']:,} trajectories were infeasible.")
    if none := outputs.get("no_plans"):
        notes.append(f"It had no plan {none:,} time{'s' * (none != 1)}.")
    if crashes := summary["traffic_crashes"]:
        notes.append(f"Others crashed among themselves in {_tests(crashes)}.")
    if (ended := summary["ends"].get("ended")) and summary.get("has_goal", True):
        notes.append(f"{_tests(ended)} ended early, on a crash of others or a set condition.")
    if timeouts and summary.get("has_goal", True):
        notes.append(f"{_tests(timeouts)} reached the step limit, short of the goal.")
    if notes and "estimate" in summary:
        notes.insert(0, f"These notes are on the {summary['tests']:,} tests that the run keeps.")
    return " ".join(notes)


def _tests(count: int) -> str:
    return f"{count:,} test{'s' * (count != 1)}"


def answer_note(run: Run) -> str:
    """Return which searches were skipped, and how many escapes end in a standoff."""
    summary, notes = run.summary, []
    if summary["format_version"] == 1:
        notes.append("This run is from a version that had no safety driver and judged no fault.")
    if standoffs := summary["standoffs"]:
        notes.append(f"{standoffs:,} of the escapes end in a standoff, short of the goal.")
    if not summary["planner"]["parameters"]:
        notes.append("No other parameters were tried: the planner declares none.")
    elif not summary["settings"]["trials"]:
        notes.append("The search over the planner's parameters was skipped, as asked.")
    if not summary["settings"]["hindsight"]:
        notes.append("The search with hindsight was skipped, as asked.")
    return " ".join(notes)


def worst_words(run: Run) -> str:
    """Return the worst crash in a line, or nothing if there is none."""
    if (case := run.summary["worst_case"]) is None:
        return ""
    row = run.scan().filter(case=case).collect(engine="streaming").row(0, named=True)
    severity = "" if row["delta_v"] is None else f", Δv {row['delta_v']:.1f} m/s"
    return f"The worst is case {case} ({row['mode']}{severity}). {row['reason'] or ''}".strip()


def fix_flags(fix: dict[str, Any]) -> str:
    """Return the flags that apply a fix."""
    return " ".join(f"--param {name}={value!r}" for name, value in fix["parameters"].items())


def fix_words(run: Run) -> str:
    """Return what came of the search for one parameter set."""
    fix = run.summary["fix"]
    if "estimate" in run.summary:
        return "An estimate seeks none. `closecall replay` tries other parameters on its failures."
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
    return text if fix["holds"] else f"This is no clear gain. {text}"
