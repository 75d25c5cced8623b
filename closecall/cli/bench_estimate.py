"""`closecall bench estimate`."""

from typing import Annotated

from closecall.cli.bench import WorkFlags
from closecall.cli.display import FLAT, show_tables


def estimate(
    *problems: str,
    scale: float = 1.0,
    seed: int = 0,
    work: Annotated[WorkFlags, FLAT] = WorkFlags(),
) -> None:
    """Set `closecall estimate` against brute force, on failures of about 1 in 100,000.

    Args:
        problems: Any of controller, network and rules, or all.
        scale: The share of the brute force and of the 50 repeats to run.
        seed: The first repeat's seed, and the root of the brute force's cases.
    """
    from closecall.benchmarks.rare import measure_estimates

    show_tables(measure_estimates(problems, scale=scale, seed=seed, **work.arguments()), work.json)
