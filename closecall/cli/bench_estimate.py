"""`closecall bench estimate`."""

from pathlib import Path
from typing import Any

from closecall.cli.display import show_tables
from closecall.cli.runs import use_cores


def estimate(
    *problems: str,
    scale: float = 1.0,
    seed: int = 0,
    out: Path | None = None,
    resume: bool = False,
    workers: int | None = None,
    ray: str | None = None,
    json: bool = False,
) -> None:
    """Set `closecall estimate` against brute force, on failures of about 1 in 100,000.

    Args:
        problems: Any of controller, network and rules, or all.
        scale: The share of the brute force and of the 50 repeats to run.
        seed: The first repeat's seed, and the root of the brute force's cases.
        out: A new directory for the table, in Markdown.
        resume: Go on with the work in that directory.
        workers: The cores to use. By default, all.
        ray: The address of a Ray cluster that shares the work.
        json: Print the result as JSON, and nothing else.
    """
    from closecall.benchmarks.rare import measure_estimates

    use_cores(workers)
    flags: dict[str, Any] = {"out": out, "resume": resume, "ray": ray, "progress": True}
    show_tables(measure_estimates(problems, scale=scale, seed=seed, **flags), json)
