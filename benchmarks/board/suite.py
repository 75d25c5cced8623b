"""Score a planner on the suite: ordinary and adversarial cases of every scene."""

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
from closecall.benchmarks.board.definition import Suite
from closecall.benchmarks.board.results import check_name, load_result, with_figures
from closecall.benchmarks.board.suite_1 import Suite1
from closecall.benchmarks.board.suite_2 import PUBLIC_SEED, Suite2
from closecall.envs.core.cases import Cases
from closecall.envs.core.state import Status
from closecall.envs.errors import InputError, check_choice, check_integer, check_seed
from closecall.evaluation.execution.journal import check_same, open_journal
from closecall.evaluation.execution.launch import open_workers
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.options import Options
from closecall.evaluation.storage.files import check_absent, write_file

MOST_CASES, _PROBES = Suite1.size, 16


def suite_named(name: str, seed: int = PUBLIC_SEED) -> Suite:
    """Return a version of the suite, with the cases of a seed."""
    if check_choice("suite", name, (Suite1.name, Suite2.name)) == Suite2.name:
        return Suite2(check_seed(seed))
    if check_seed(seed) != PUBLIC_SEED:
        raise InputError("suite 1 has only its public cases, so it takes no seed")
    return Suite1()


def run_suite(
    planner: DriverLike | None = None,
    scenes: Sequence[str] = (),
    *,
    name: str | None = None,
    parameters: Mapping[str, float] | None = None,
    cases: int = MOST_CASES,
    suite: str = Suite2.name,
    seed: int = PUBLIC_SEED,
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
        cases: The most on each track of a scene. Fewer than the suite has make a trial, which no
            board mixes with the suite.
        suite: Its version. A board holds results of one version only.
        seed: Any but 0 mines a fresh set of cases, which no board mixes with another.
        out: A new file for the result.
        resume: Go on with the result that was begun for that file.
        timeout: Seconds that the planner may take over one action.
        ray: The address of a Ray cluster that shares the work.
        progress: Show progress bars on stderr.
    """
    chosen, options = suite_named(suite, seed), Options(timeout=timeout)
    cases = min(check_integer("cases", cases, 1, MOST_CASES), chosen.size)
    label = suite + f", seed {seed}" * (seed != PUBLIC_SEED)
    with ExitStack() as stack:
        tracks, skipped = _line_up(stack, chosen, planner, scenes, parameters or {}, options)
        about = next(iter(tracks.values()))[0].description["planner"]
        plan = {
            "suite": label + f", first {cases} cases" * (cases < chosen.size),
            **({"seed": chosen.seed} if isinstance(chosen, Suite2) else {}),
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
        scored = {}
        for scene, pair in tracks.items():
            with pair[0], pair[1]:
                scored[scene] = chosen.drive(journal, scene, pair, cases)
        versions = {each: version(each) for each in ("closecall", "numpy", "numba")}
        versions |= {"python": platform.python_version(), "machine": platform.machine()}
        whole = {"format_version": chosen.format_version, **plan}
        whole |= {"versions": versions, "scenes": scored}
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
    for name in [check_choice("scene", each, suite.traffic) for each in scenes] or suite.traffic:
        scene = suite.scene(name)
        pair = [Setup(scene, planner, t, parameters, options) for t in suite.traffic[name]]
        try:
            with pair[0]:
                fault = _probe(pair[0])
        except InputError as error:
            fault = str(error)
        if fault and scenes:
            raise InputError(f"the planner cannot drive {name}: {fault}")
        if fault:
            skipped[name] = fault
        else:
            tracks[name] = [stack.enter_context(setup) for setup in pair]
    if not tracks:
        name, fault = next(iter(skipped.items()))
        raise InputError(f"the planner can drive no scene. On {name}: {fault}")
    return tracks, skipped


def _probe(setup: Setup) -> str | None:
    """Return why a planner cannot be scored on a scene, if it cannot."""
    simulator = setup.simulator
    if setup.isolated is None:
        return None
    start = simulator.start(Cases.grid(setup.scene, simulator.variants, np.arange(_PROBES), 0))
    final = simulator.run(start)
    broken = final.vehicles["status"][:, 0] == Status.ERROR
    if (broken & (final.steps == 1)).all():
        fault = setup.isolated.known_faults[final.planner["fault"][0, 0]]
        return str(fault and fault.cause)
    sound = np.flatnonzero(~broken)[::-1]
    same = simulator.run(start.take(sound)).vehicles.tobytes() == final.vehicles[sound].tobytes()
    return None if same else "it is not repeatable"
