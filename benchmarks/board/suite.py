"""Score a planner on the suite: fixed cases of every scene, in ordinary and adversarial traffic."""

import json
import platform
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from closecall.agents.making import DriverLike
from closecall.benchmarks.board.results import (
    FORMAT_VERSION,
    TRACKS,
    check_name,
    load_result,
    with_figures,
)
from closecall.benchmarks.board.versions import CASES, NEWEST, SCENES, SUITES, TRAFFIC, Suite
from closecall.envs.core.state import Status
from closecall.envs.errors import InputError, check_choice, check_integer
from closecall.evaluation.execution.journal import Journal, check_same, open_journal
from closecall.evaluation.execution.launch import open_workers
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.options import Options
from closecall.evaluation.storage.files import check_absent, write_file
from closecall.evaluation.verdicts.scorecard import GOAL

_AT_ONCE, _PROBES = 250, 16


def run_suite(
    planner: DriverLike | None = None,
    scenes: Sequence[str] = (),
    *,
    name: str | None = None,
    parameters: Mapping[str, float] | None = None,
    cases: int = CASES,
    suite: str = NEWEST,
    out: Path | str | None = None,
    resume: bool = False,
    timeout: float = Options.timeout,
    ray: str | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Score a planner on the leaderboard's suite, and return the result.

    Args:
        planner: See `make_planner`. None is each scene's default.
        scenes: By default, every scene that the planner can drive.
        name: What the board calls the entry.
        parameters: Values for some of the planner's parameters.
        cases: For each scene and traffic. Fewer make a trial, which no board mixes with the suite.
        suite: Its version. A board holds results of one version only.
        out: A new file for the result.
        resume: Go on with the result that was begun for that file.
        timeout: Seconds that the planner may take over one action.
        ray: The address of a Ray cluster that shares the work.
        progress: Show progress bars on stderr.
    """
    cases, options = check_integer("cases", cases, 1, CASES), Options(timeout=timeout)
    chosen = SUITES[check_choice("suite", suite, SUITES)]
    with ExitStack() as stack:
        tracks, skipped = _line_up(stack, chosen, planner, scenes, parameters or {}, options)
        about = next(iter(tracks.values()))[0].description["planner"]
        plan = {
            "suite": suite if cases == CASES else f"{suite}, first {cases} cases",
            "suite_sha256": chosen.digest(),
            "name": check_name(name or ("rule-based" if planner is None else about["name"])),
            "planner": {
                "default": planner is None,
                "source": None if planner is None else about["source"],
                "sha256": about["sha256"],
                **{key: about[key] for key in ("other_files",) if key in about},
                "parameters": dict(parameters or {}),
            },
            "cases": cases,
            "timeout": options.timeout,
            "skipped": skipped,
            "drives": list(tracks),
        }
        file = Path(stack.enter_context(tempfile.TemporaryDirectory()), "result.json")
        file = file if out is None else Path(out)
        folder = file.with_name(f".{file.name}.unfinished")
        if resume and file.exists():
            check_same(file, result := load_result(file), plan)
            shutil.rmtree(folder, ignore_errors=True)
            return result
        check_absent(file)
        workers = stack.enter_context(open_workers(ray))
        journal = stack.enter_context(open_journal(folder, plan, resume, workers, progress))
        scored = {
            scene: _score(journal, chosen, scene, pair, cases) for scene, pair in tracks.items()
        }
        versions = {each: version(each) for each in ("closecall", "numpy", "numba")}
        versions |= {"python": platform.python_version(), "machine": platform.machine()}
        whole = {"format_version": FORMAT_VERSION, **plan, "versions": versions, "scenes": scored}
        write_file(file, json.dumps(result := with_figures(whole), indent=1) + "\n", folder)
    return result


def _line_up(
    stack: ExitStack,
    suite: Suite,
    planner: DriverLike | None,
    scenes: Sequence[str],
    parameters: Mapping[str, float],
    options: Options,
) -> tuple[dict[str, list[Setup]], dict[str, str]]:
    """Return the set-ups of each scene that the planner can drive, and why it cannot the rest."""
    tracks, skipped = {}, {}
    for name in [check_choice("scene", each, SCENES) for each in scenes] or SCENES:
        scene = suite.scene(name)
        pair = [Setup(scene, planner, t, parameters, options) for t in TRAFFIC[name]]
        try:
            with pair[0]:
                fault = _probe(suite, pair[0])
        except InputError as error:
            fault = str(error)
        if fault and scenes:
            raise InputError(f"the planner cannot drive {name}: {fault}")
        if fault:
            skipped[name] = fault
        else:
            tracks[name] = [stack.enter_context(setup) for setup in pair]
    if not tracks:
        raise InputError(f"the planner can drive no scene. On {SCENES[0]}: {skipped[SCENES[0]]}")
    return tracks, skipped


def _probe(suite: Suite, setup: Setup) -> str | None:
    """Return why a planner cannot be scored on a scene, if it cannot."""
    simulator = setup.simulator
    if setup.isolated is None:
        return None
    start = simulator.start(suite.cases(setup.scene, simulator.variants, 0, _PROBES))
    final = simulator.run(start)
    broken = final.vehicles["status"][:, 0] == Status.ERROR
    if (broken & (final.steps == 1)).all():
        fault = setup.isolated.known_faults[final.planner["fault"][0, 0]]
        return str(fault and fault.cause)
    sound = np.flatnonzero(~broken)[::-1]
    same = simulator.run(start.take(sound)).vehicles.tobytes() == final.vehicles[sound].tobytes()
    return None if same else "it is not repeatable"


def _score(
    journal: Journal, suite: Suite, scene: str, pair: list[Setup], cases: int
) -> dict[str, Any]:
    ranges = [(first, min(first + _AT_ONCE, cases)) for first in range(0, cases, _AT_ONCE)]
    tasks = [(end - first, (suite, setup, first, end)) for setup in pair for first, end in ranges]
    with pair[0], pair[1]:
        parts = [part.data for part in journal.run(scene, _drive, tasks, 2 * cases)]
    scored = {}
    for number, (track, setup) in enumerate(zip(TRACKS, pair, strict=True)):
        own = parts[number * len(ranges) :][: len(ranges)]
        outcomes = "".join(part["outcomes"] for part in own)
        goals = outcomes.count(GOAL)
        scored[track] = {
            "traffic": setup.traffic,
            "seconds_to_goal": sum(p["goal_seconds"] for p in own) / goals if goals else None,
            "discomfort": sum(part["discomfort"] for part in own) / cases,
            "outcomes": outcomes,
        }
    return scored


def _drive(suite: Suite, setup: Setup, first: int, end: int) -> dict[str, Any]:
    return suite.drive(setup.judge, suite.cases(setup.scene, setup.simulator.variants, first, end))
