"""The commands that make a run, or take one up."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from closecall.cli.display import FLAT, show_replay, show_run
from closecall.envs.errors import InputError, check_integer
from closecall.evaluation.options import Options

if TYPE_CHECKING:
    from closecall.evaluation.pipeline.replay import Replay
    from closecall.evaluation.storage.run import Run


@dataclass(frozen=True, kw_only=True)
class PlannerFlags:
    """The flags that say who drives the ego.

    Attributes:
        planner: A built-in name, `file.py:name`, `module:name`, a `.safetensors` file from a
            recipe, or an SB3 `.zip`. Loading a zip unpickles it, so use only models you trust.
        param: One of the planner's parameters as NAME=VALUE. It can be repeated.
        workers: The cores to use. By default, all. Results do not depend on it.
    """

    planner: str | None = None
    param: list[str] | None = None
    workers: int | None = None

    def arguments(self) -> dict[str, Any]:
        """Set the cores, and return the rest as keyword arguments."""
        use_cores(self.workers)
        return {"planner": self.planner, "parameters": _pairs("--param", self.param)}


@dataclass(frozen=True, kw_only=True)
class SceneFlags:
    """The flags that shape the scene.

    Attributes:
        traffic: What drives the other vehicles, named as the planner is.
        option: A scene's option as NAME=VALUE, such as `vehicles=5`. It can be repeated.
    """

    traffic: str | None = None
    option: list[str] | None = None

    def arguments(self, scene: str) -> dict[str, Any]:
        from closecall.agents.making import make_scene
        from closecall.agents.user.sources import import_object

        options = _pairs("--option", self.option)
        for name, value in options.items():
            if name == "fail_on" and isinstance(value, str):
                options[name] = value.split(",")
            elif name in ("fail_if", "end_if") and ":" in str(value):
                options[name] = import_object(value)
        return {"scene": make_scene(scene, **options), "traffic": self.traffic}


@dataclass(frozen=True, kw_only=True)
class GateFlags:
    """The flags that gate a CI job.

    Attributes:
        fail_on: Exit with 1 on any failure, or on any that was not judged unavoidable.
        junit: A JUnit XML file to write, with a test case for each failure.
    """

    fail_on: Literal["avoidable", "any"] | None = None
    junit: Path | None = None

    def __post_init__(self) -> None:
        if self.junit is not None and self.junit.is_dir():
            raise InputError(f"--junit needs a file, and {self.junit} is a directory")

    def status(self, result: "Run | Replay") -> int:
        """Write the JUnit file, and return the exit status."""
        from closecall.evaluation.pipeline.gate import gate_failures, write_junit

        if self.junit is not None:
            write_junit(result, self.junit, self.fail_on)
        cases = gate_failures(result, self.fail_on)
        if self.fail_on:
            print(f"--fail-on {self.fail_on}: {f'failed by {len(cases):,}' if cases else 'passed'}")
        return 1 if cases else 0


def test(
    scene: str = "crossing",
    *,
    cases: int = 15_000,
    driver: Annotated[PlannerFlags, FLAT] = PlannerFlags(),
    world: Annotated[SceneFlags, FLAT] = SceneFlags(),
    options: Annotated[Options, FLAT] = Options(),
    gate: Annotated[GateFlags, FLAT] = GateFlags(),
) -> int:
    """Test a planner, judge its failures, and write a run with a report.

    Args:
        scene: See `closecall list`, or give your own as `file.py:Class`.
        cases: The number of tests.
    """
    from closecall.evaluation.pipeline.campaign import run_campaign

    arguments = driver.arguments() | world.arguments(scene) | vars(options)
    show_run(run := run_campaign(cases=cases, progress=True, **arguments))
    return gate.status(run)


def search(
    scene: str,
    *,
    method: str,
    budget: int | None = None,
    driver: Annotated[PlannerFlags, FLAT] = PlannerFlags(),
    world: Annotated[SceneFlags, FLAT] = SceneFlags(),
    options: Annotated[Options, FLAT] = Options(),
    gate: Annotated[GateFlags, FLAT] = GateFlags(),
) -> int:
    """Search for a planner's failures, judge them, and write a run with a report.

    Args:
        scene: See `closecall list`, or give your own as `file.py:Class`.
        method: See `closecall list`.
        budget: Tests, 400 by default; on the straight roads, simulated seconds, 2,000 by default.
    """
    from closecall.evaluation.pipeline.search import run_search

    arguments = driver.arguments() | world.arguments(scene) | vars(options)
    show_run(run := run_search(method=method, budget=budget, progress=True, **arguments))
    return gate.status(run)


def replay(
    run: Path,
    *,
    case: int | None = None,
    timeout: float | None = None,
    driver: Annotated[PlannerFlags, FLAT] = PlannerFlags(),
    gate: Annotated[GateFlags, FLAT] = GateFlags(),
) -> int:
    """Rerun a run's failures and escapes, and exit with 1 if any differs.

    With `--planner` or `--param`, tell which failures are fixed and which remain. This runs the
    code that the run names.

    Args:
        run: The run's directory.
        case: Only this failure, with the traceback if it is the planner's error.
        timeout: In place of the run's own. At 0 the planner runs in this process.
    """
    from closecall.evaluation.pipeline.replay import replay_run

    done = replay_run(run, case=case, timeout=timeout, progress=True, **driver.arguments())
    show_replay(done)
    return gate.status(done)


def export(
    run: Path,
    *,
    form: Annotated[
        Literal["openscenario", "commonroad", "gif", "csv"], Parameter(name="--format")
    ],
    case: int | None = None,
    out: Path | None = None,
) -> None:
    """Write a run's failures for other tools.

    Args:
        run: The run's directory.
        form: OpenSCENARIO comes with an OpenDRIVE road, and needs the extra `export`.
        case: One failure. By default, the typical case of each mode, and for CSV all.
        out: A new file or a directory. By default, `export` in the run.
    """
    from closecall.evaluation.export import export_run

    print(*export_run(run, form, case=case, out=out), sep="\n")


def use_cores(workers: int | None) -> None:
    if workers is not None:
        from closecall.envs.jit.threads import set_threads

        set_threads(check_integer("workers", workers, 1, 256))


def _pairs(flag: str, pairs: list[str] | None) -> dict[str, Any]:
    values = {}
    for pair in pairs or ():
        name, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"{flag} takes NAME=VALUE, got {pair!r}")
        try:
            values[name] = json.loads(text)
        except ValueError:
            values[name] = text
    return values
