"""The commands that make a run, or take one up."""

from dataclasses import dataclass
from json import loads
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from closecall.cli.display import FLAT, show_comparison, show_json, show_replay, show_run
from closecall.envs.errors import InputError, check_integer
from closecall.evaluation.options import Options

if TYPE_CHECKING:
    from closecall.evaluation.pipeline.replay import Replay
    from closecall.evaluation.storage.run import Run


@dataclass(frozen=True, kw_only=True)
class PlannerFlags:
    """The flags that say who drives the ego.

    Attributes:
        planner: A built-in name, `file.py:name`, `module:name`, `exec:COMMAND`, a `.safetensors`
            file from a recipe, an `.onnx` model, or an SB3 `.zip`. Loading a zip unpickles it, so
            use only models you trust. Arguments go in brackets: `file.py:Planner(config="a.yaml")`.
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
        traffic: What drives the other road users: a name from `closecall list`, or a file.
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
    """The flags that gate a CI job, or give it the result.

    Attributes:
        fail_on: When to exit with 1. `fault`: on a crash that the planner caused, wholly or partly.
            `avoidable`: on those, and on any that it could have avoided. `any`: on every failure.
            A planner that raises an error, hangs or never reaches its goal fails all three.
        junit: A JUnit XML file to write, with a test case for each failure or row of a matrix.
        json: Print the result as JSON, and nothing else.
    """

    fail_on: Literal["avoidable", "fault", "any"] | None = None
    junit: Path | None = None
    json: bool = False

    def __post_init__(self) -> None:
        if self.junit is not None and self.junit.is_dir():
            raise InputError(f"--junit needs a file, and {self.junit} is a directory")

    def report(self, result: "Run | Replay") -> int:
        """Print a result, write the JUnit file, and return the exit status."""
        from closecall.evaluation.pipeline.gate import gate_failures, never_arrives, write_junit
        from closecall.evaluation.storage.answers import breakdown
        from closecall.evaluation.storage.run import Run

        if isinstance(result, Run):
            facts = {"run": result.path, "breakdown": breakdown(result.summary), **result.summary}
            del facts["map"]
            broken = facts["breakdown"] == "always errs"
        else:
            facts = result.summary()
            broken = result.changed and set(result.cases["status"]) == {"error"}
        if not self.json:
            show_run(result) if isinstance(result, Run) else show_replay(result)
        if self.junit is not None:
            write_junit(result, self.junit, self.fail_on)
        cases = gate_failures(result, self.fail_on)
        if self.json:
            gate = {"fail_on": self.fail_on, "passed": not cases, "failed_by": len(cases)}
            show_json(facts | {"gate": self.fail_on and gate})
        elif self.fail_on and never_arrives(result):
            print(f"--fail-on {self.fail_on}: failed, since the planner does not arrive")
        elif self.fail_on:
            print(f"--fail-on {self.fail_on}: {f'failed by {len(cases):,}' if cases else 'passed'}")
        return 1 if cases or broken else 0


def test(
    scene: str = "crossing",
    *,
    cases: int | None = None,
    cases_from: Path | None = None,
    judge: Annotated[bool, Parameter(negative="--no-judge")] = True,
    driver: Annotated[PlannerFlags, FLAT] = PlannerFlags(),
    world: Annotated[SceneFlags, FLAT] = SceneFlags(),
    options: Annotated[Options, FLAT] = Options(),
    gate: Annotated[GateFlags, FLAT] = GateFlags(),
) -> int:
    """Test a planner on random cases, tell which crashes it could have avoided, and report.

    Args:
        scene: A name from `closecall list`, a map's file, or your own as `file.py:name`.
        cases: The number of random tests. By default, the scene's grid, or 15,000 on most scenes.
        cases_from: A table with a column for each of the scene's axes. Case n is its row n.
        judge: With `--no-judge`, failures are only counted.
    """
    from closecall.evaluation.pipeline.campaign import run_campaign

    arguments = driver.arguments() | world.arguments(scene) | vars(options)
    arguments |= {"cases_from": cases_from, "judge": judge}
    return gate.report(run_campaign(cases=cases, progress=True, **arguments))


def search(
    scene: str,
    *,
    method: str,
    budget: int | None = None,
    around_ego: float | None = None,
    driver: Annotated[PlannerFlags, FLAT] = PlannerFlags(),
    world: Annotated[SceneFlags, FLAT] = SceneFlags(),
    options: Annotated[Options, FLAT] = Options(),
    gate: Annotated[GateFlags, FLAT] = GateFlags(),
) -> int:
    """Search for the cases in which a planner crashes, and report on them as `test` does.

    Args:
        scene: A name from `closecall list`, a map's file, or your own scene as `file.py:Class`.
        method: How to choose the cases: a method from `closecall list`.
        budget: How many tests to run, 400 by default. On `straight-road` and `convoy` it counts
            simulated seconds, 2,000 by default.
        around_ego: For `rrt` and `hybrid`, the metres behind and ahead of the ego in which
            waypoints are drawn. At 0 they lie anywhere on the road. By default 10 for `rrt` on
            `convoy`, and otherwise 0.
    """
    from closecall.evaluation.pipeline.search import run_search
    from closecall.evaluation.search import tree_around_ego

    chosen = method if around_ego is None else tree_around_ego(method, around_ego)
    arguments = driver.arguments() | world.arguments(scene) | vars(options)
    return gate.report(run_search(method=chosen, budget=budget, progress=True, **arguments))


def estimate(
    scene: str,
    *,
    budget: int = 20_000,
    driver: Annotated[PlannerFlags, FLAT] = PlannerFlags(),
    world: Annotated[SceneFlags, FLAT] = SceneFlags(),
    options: Annotated[Options, FLAT] = Options(),
    json: bool = False,
) -> int:
    """Estimate how often a planner fails in some traffic, even if that is too rare to count.

    Args:
        scene: A name from `closecall list`, a map's file, or your own as `file.py:name`.
        budget: The most tests to simulate.
        json: Print the result as JSON, and nothing else.
    """
    from closecall.evaluation.pipeline.estimate import run_estimate
    from closecall.evaluation.report.estimate import estimate_words
    from closecall.evaluation.storage.answers import breakdown

    arguments = driver.arguments() | world.arguments(scene) | vars(options)
    run = run_estimate(budget=budget, progress=True, **arguments)
    summary = run.summary
    if json:
        judged = {name: summary[name] for name in ("failures", "answers", "at_fault", "modes")}
        words = estimate_words(summary)
        show_json({"run": run.path, **summary["estimate"], "statement": words, **judged})
    else:
        show_run(run)
    return 1 if breakdown(summary) == "always errs" else 0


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
        timeout: Seconds that the planner may take over one action, in place of the run's own
            limit. At 0 it runs in this process, where a debugger can reach it.
    """
    from closecall.evaluation.pipeline.replay import replay_run

    done = replay_run(run, case=case, timeout=timeout, progress=True, **driver.arguments())
    return gate.report(done)


def compare(
    before: Path, after: Path, *, fail_on: Literal["added"] | None = None, json: bool = False
) -> int:
    """Set two runs of the same cases side by side, with the crashes removed and added.

    Args:
        before: A run's directory.
        after: The directory of a run with the same scene, traffic, seed and number of cases.
        fail_on: Exit with 1 if the second run adds a failure, or its planner never arrives.
        json: Print the result as JSON, and nothing else.
    """
    from closecall.evaluation.pipeline.compare import compare_runs

    comparison = compare_runs(before, after)
    if json:
        gate = fail_on and {"fail_on": fail_on, "passed": comparison.passes}
        show_json(comparison.summary() | {"gate": gate})
    else:
        show_comparison(comparison)
        if fail_on:
            print(f"--fail-on added: {'passed' if comparison.passes else 'failed'}")
    return 1 if fail_on and not comparison.passes else 0


def export(
    run: Path,
    *,
    form: Annotated[
        Literal["openscenario", "commonroad", "gif", "csv"], Parameter(name="--format")
    ],
    case: int | None = None,
    out: Path | None = None,
    json: bool = False,
) -> None:
    """Write a run's failures for other tools.

    Args:
        run: The run's directory.
        form: OpenSCENARIO comes with an OpenDRIVE road, and needs the extra `export`.
        case: One failure's number. By default, a typical case of each kind of crash; for CSV, all.
        out: A new file or a directory. By default, `export` in the run.
        json: List the files as JSON.
    """
    from closecall.evaluation.export import export_run

    files = export_run(run, form, case=case, out=out)
    show_json({"files": files}) if json else print(*files, sep="\n")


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
            values[name] = loads(text)
        except ValueError:
            values[name] = text
    return values
