"""What campaigns and searches share: claim a folder, follow up the tests, and write the run."""

import contextlib
import shutil
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from closecall.agents.user.holding import COUNTS
from closecall.agents.user.sources import file_of
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Mask
from closecall.evaluation.additions import Additions, additions_to
from closecall.evaluation.execution.journal import Journal, Part, Result, check_same, open_journal
from closecall.evaluation.execution.launch import open_workers
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.pipeline import fix
from closecall.evaluation.report import write_report
from closecall.evaluation.storage import planner_views
from closecall.evaluation.storage.answers import count_answers
from closecall.evaluation.storage.case_table import cases_of, measure
from closecall.evaluation.storage.files import check_vacant, join_tables, write_file
from closecall.evaluation.storage.run import UNFINISHED, Run, trajectory_rows
from closecall.evaluation.verdicts import modes
from closecall.evaluation.verdicts.counterfactual import KINDS
from closecall.evaluation.verdicts.judging import NotRepeatableError, judge_failures, verdict_schema
from closecall.evaluation.verdicts.sensing import CAUSES

_FAILURES_AT_ONCE = 128
_REPEATS = 8, 32  # an eighth of the tests, within these, are run again to see that they repeat
_PROBED = 200  # stored tests that are run again before a run goes on
_GOLDEN = 2_654_435_761  # its multiples, modulo 2³², are as evenly spread as can be
_CRASHED = pl.col("failed") & (pl.col("status") != "error")


@dataclass(frozen=True)
class Tests:
    """Simulated tests, in the tables `tests` of some parts.

    Attributes:
        findings: Further entries of the summary.
        files: Further tables of the run, each as the files that are joined to make it.
        unrepeated: Entries that replace some `findings` if the planner is not repeatable.
    """

    parts: list[Part]
    findings: dict[str, Any] = field(default_factory=dict)
    files: dict[str, list[Path]] = field(default_factory=dict)
    unrepeated: dict[str, Any] = field(default_factory=dict)

    def tables(self) -> Iterator[pl.DataFrame]:
        return (part.table("tests") for part in self.parts)

    def chunks(self, wanted: pl.Expr, size: int) -> Iterator[pl.DataFrame]:
        """Yield the rows that are wanted, so many at a time, without ever holding them all."""
        rows = None
        for table in self.tables():
            rows = pl.concat([table.clear() if rows is None else rows, table.filter(wanted)])
            while len(rows) >= size:
                yield rows.head(size)
                rows = rows.slice(size)
        if rows is not None and len(rows):
            yield rows

    def sample(self, wanted: pl.Expr, most: int) -> pl.DataFrame:
        """Return up to `most` of the rows that are wanted, spread evenly over the cases."""
        order, rows = pl.col("case") * _GOLDEN % 2**32, None
        for table in self.tables():
            rows = pl.concat([table.clear() if rows is None else rows, table.filter(wanted)])
            rows = rows.sort(order).head(most)
        assert rows is not None
        return rows.sort("case")


def make_run(
    setup: Setup,
    name: str,
    settings: dict[str, Any],
    simulate: Callable[[Journal], Tests],
    progress: bool,
) -> Run:
    """Make a run of the tests that `simulate` gives, or go on with one that was cut short."""
    options = setup.options
    with setup:
        plan = {**setup.description, "settings": settings | options.settings()}
        with _claim(options.out, name, options.resume) as path:
            if options.resume and (path / "summary.json").exists():
                check_same(path, (run := Run.load(path)).summary, plan)
                _check_planner(setup, path, [path / "cases.parquet"] * run.summary["repeatable"])
                shutil.rmtree(path / UNFINISHED, ignore_errors=True)
                return run
            if (path / "summary.json").exists() or not (path / UNFINISHED).exists():
                check_vacant(path)
            with (
                open_workers(options.ray) as workers,
                open_journal(path / UNFINISHED, plan, options.resume, workers, progress) as journal,
            ):
                stored = sorted(journal.folder.glob("*-0.tests.parquet")) if options.resume else []
                _check_planner(setup, path, stored)
                _follow_up(path, setup, journal, simulate(journal), plan)
    return Run.load(path)


def _check_planner(setup: Setup, path: Path, stored: list[Path]) -> None:
    """Refuse to go on with a planner that changed in a way that no name or hash shows."""
    for file in stored[:1] if setup.isolated else ():
        rows = pl.read_parquet(file, n_rows=_PROBED, glob=False).filter(pl.col("error").is_null())
        if _changed(setup, rows).any():
            raise InputError(
                f"cannot resume: the planner does not drive the stored cases of {path} as it did"
            )


@contextlib.contextmanager
def _claim(out: Path | None, name: str, resume: bool) -> Iterator[Path]:
    """Yield `out`, or else a `runs/NAME-N`: the last unfinished one, or the first free one."""
    path, ours = out, out is None or not out.exists()
    if path is None and resume:
        begun = Path("runs").glob(f"{name}-[0-9]*/{UNFINISHED}")
        if (latest := max(begun, key=lambda folder: folder.stat().st_mtime, default=None)) is None:
            raise InputError(f"there is no unfinished runs/{name}-N to resume: name one with --out")
        path = latest.parent
    if path is None:
        Path("runs").mkdir(exist_ok=True)
        for number in count(1):
            with contextlib.suppress(FileExistsError):
                (path := Path("runs", f"{name}-{number}")).mkdir()
                break
    assert path is not None
    try:
        yield path
    finally:
        if ours:
            with contextlib.suppress(OSError):
                path.rmdir()  # if it is empty


def _follow_up(
    path: Path, setup: Setup, journal: Journal, tests: Tests, plan: dict[str, Any]
) -> None:
    ends, failures, traffic_crashes = Counter[str](), 0, 0
    outputs = Counter[str]()
    for table in tests.tables():
        ends.update(dict(table["status"].value_counts().rows()))
        outputs.update({name: table[name].sum() for name in COUNTS if name in table.columns})
        failures += int(table["failed"].sum())
        traffic_crashes += int(table["traffic_crash"].sum())
    total, crashes = ends.total(), failures - ends["error"]

    judging = plan["settings"].get("judge", True)
    judged, unrepeated = _judge_all(setup, journal, tests, crashes) if judging else ([], None)
    verdicts = pl.concat(
        [pl.DataFrame(schema=verdict_schema(setup.simulator))]
        + [part.table("verdicts") for part in judged]
    )
    searched = verdicts if setup.options.hindsight else verdicts.clear()
    left = searched.filter(verdict="unavoidable")["plan"]
    summary = {
        "scene": setup.scene.name,
        "tests": total,
        "failures": failures,
        **count_answers(verdicts),
        "traffic_crashes": traffic_crashes,
        "worst_case": modes.worst_case(verdicts),
        "verdicts": {kind: int((verdicts["verdict"] == kind).sum()) for kind in KINDS},
        "hindsight": {"escape_exists": left.count(), "none_found": left.null_count()},
        "errors": ends["error"],
        "outputs": dict(outputs) if outputs.total() else None,
        "failure_causes": plan["sensors"]
        and {cause: verdicts.filter(failure_cause=cause).height for cause in CAUSES},
        "repeatable": unrepeated is None,
        "unrepeated_case": unrepeated,
        "modes": modes.summarise(verdicts),
        "fix": _fix(setup, journal, tests, total, crashes) if len(verdicts) else None,
        **tests.findings,
        **({} if unrepeated is None else tests.unrepeated),
        "ends": dict(sorted(ends.items())),
        "has_goal": setup.scene.has_goal,
        **plan,
        "folder": _folder(plan),
    }

    paths = [part.file("paths") for part in judged] + tests.files.get("trajectories", [])
    files = {**tests.files, "trajectories": paths, "cases": []}
    if viewed := [part.file("views") for part in judged if part.data.get("viewed")]:
        files[planner_views.TABLE] = viewed
    for number, table in enumerate(tests.tables()):
        own = verdicts.filter(pl.col("case").is_between(table["case"][0], table["case"][-1]))
        part = journal.part("joined", number)
        part.store({"cases": table.join(own, on="case", how="left", maintain_order="left")})
        files["cases"].append(part.file("cases"))
    for name, content in (kept := setup.scene.files()).items():
        write_file(path / name, content, journal.folder)
    if (analysis := (additions := additions_to(plan)).analysis) and unrepeated is None:
        tasks = ((1, (setup, additions, table)) for table in tests.tables())
        parts = journal.run("Analysing", _analyse, tasks, len(tests.parts))
        summary[analysis] = sum(part.data["count"] for part in parts)
        files[analysis] = [part.file("analysis") for part in parts]
    for name, sources in files.items():
        join_tables(path / f"{name}.parquet", sources or trajectory_rows([]), journal.folder)

    run = Run.of(path, summary, setup.scene.map, kept)
    write_report(run, journal.folder)
    run.seal(journal.folder)


def _folder(plan: dict[str, Any]) -> str | None:
    """Return where the names of files in a plan lead from, if it has any."""
    sources = [plan["scene_source"], plan["planner"]["source"], plan["traffic"]["source"]]
    named = any(source and file_of(source) for source in [*sources, *plan["conditions"].values()])
    return str(Path.cwd()) if named else None


def _judge_all(
    setup: Setup, journal: Journal, tests: Tests, crashes: int
) -> tuple[list[Part], int | None]:
    """Return the parts with the verdicts, or else a case that shows that none would hold."""
    if (case := unrepeated_case(setup, journal, tests)) is not None:
        return [], case
    tasks = ((len(rows), (setup, rows)) for rows in tests.chunks(_CRASHED, _FAILURES_AT_ONCE))
    parts = journal.run("Judging failures", _judge, tasks, crashes)
    unrepeated = [case for part in parts if (case := part.data["unrepeated"]) is not None]
    return ([], unrepeated[0]) if unrepeated else (parts, None)


def unrepeated_case(setup: Setup, journal: Journal, tests: Tests) -> int | None:
    """Run a few tests of a user's planner again, once a run. Return one that ends otherwise."""
    if not setup.isolated:
        return None
    total = sum(map(len, tests.tables()))
    sample = tests.sample(pl.col("status") != "error", int(np.clip(total // 8, *_REPEATS)))
    (part,) = journal.run("Repeating", _repeat, [(len(sample), (setup, sample))], len(sample))
    case: int | None = part.data["unrepeated"]
    return case


def _changed(setup: Setup, rows: pl.DataFrame) -> Mask:
    """Tell which stored tests end otherwise when they are run again."""
    again = measure(setup.simulator, cases_of(rows), rows["steps"].to_numpy())
    return np.asarray(again["digest"] != rows["digest"].to_numpy())


def _repeat(setup: Setup, rows: pl.DataFrame) -> Result:
    changed = rows["case"].filter(_changed(setup, rows))
    return {"unrepeated": changed[0] if len(changed) else None}


def _judge(setup: Setup, failures: pl.DataFrame) -> Result:
    cases, steps = failures["case"].to_numpy(), failures["steps"].to_numpy()
    watch = planner_views.PlannerViews(setup.simulator, cases, steps)
    try:
        verdicts, paths = judge_failures(setup.judge, failures, watch)
    except NotRepeatableError as error:
        return {"unrepeated": error.args[0]}
    views = watch.table()
    return {
        "verdicts": verdicts,
        "paths": paths,
        "views": views,
        "viewed": len(views),
        "unrepeated": None,
    }


def _fix(setup: Setup, journal: Journal, tests: Tests, total: int, crashes: int) -> Result | None:
    if not (setup.description["planner"]["parameters"] and setup.options.fix_trials):
        return None
    failures = tests.sample(_CRASHED, min(fix.MOST_FAILURES, max(40, total // 50)))
    passes = tests.sample(~pl.col("failed"), min(fix.MOST_PASSES, max(100, total // 10)))
    arguments = setup, failures, passes, crashes / total, min(max(total, 500), fix.MOST_FRESH)
    return journal.run("Looking for a fix", fix.suggest_fix, [(1, arguments)], 1)[0].data


def _analyse(setup: Setup, additions: Additions, tests: pl.DataFrame) -> Result:
    rows = additions.analyse(setup.simulator, tests)
    return {"analysis": rows, "count": len(rows)}
