"""`closecall bench` and `closecall leaderboard`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import App

from closecall.cli.display import FLAT, show, show_json, show_tables
from closecall.cli.runs import PlannerFlags, use_cores
from closecall.evaluation.options import Options

bench = App(name="bench", help="Score a planner, rebuild the papers' tables, or measure speed.")


@dataclass(frozen=True, kw_only=True)
class WorkFlags:
    """The flags of a benchmark that makes tables.

    Attributes:
        out: A new directory for the tables, in Markdown, and for any plots.
        resume: Go on with the work in that directory.
        workers: The cores to use. By default, all.
        ray: The address of a Ray cluster that shares the work.
        json: Print the result as JSON, and nothing else.
    """

    out: Path | None = None
    resume: bool = False
    workers: int | None = None
    ray: str | None = None
    json: bool = False

    def arguments(self) -> dict[str, Any]:
        """Set the cores, and return what a benchmark takes as keyword arguments."""
        use_cores(self.workers)
        return {"out": self.out, "resume": self.resume, "ray": self.ray, "progress": True}


@bench.command
def run(
    *scenes: str,
    driver: Annotated[PlannerFlags, FLAT] = PlannerFlags(),
    name: str | None = None,
    cases: int = 1_000,
    suite: str = "2",
    seed: int = 0,
    out: Path = Path("result.json"),
    resume: bool = False,
    timeout: float = Options.timeout,
    ray: str | None = None,
    json: bool = False,
) -> None:
    """Score a planner on the leaderboard's suite, and write one result file.

    Args:
        scenes: By default, every scene that the planner can drive.
        name: What the board calls the entry.
        cases: The most on each track of a scene. With fewer than the suite has, a result cannot
            join the full board.
        suite: The suite's version. A board holds results of one version only.
        seed: Any but 0 mines a fresh set of cases, which no board mixes with another.
        out: A new file.
        resume: Go on with the result that was begun for that file.
        timeout: Seconds that your planner may take over one action.
        ray: The address of a Ray cluster that shares the work.
        json: Print the result as JSON, and nothing else.
    """
    from closecall.benchmarks.board.suite import run_suite
    from closecall.benchmarks.board.tables import result_table

    flags: dict[str, Any] = {
        "name": name,
        "cases": cases,
        "suite": suite,
        "seed": seed,
        "resume": resume,
        "timeout": timeout,
        "ray": ray,
    }
    result = run_suite(scenes=scenes, out=out, progress=True, **driver.arguments() | flags)
    if json:
        show_json(result)
        return
    show(result_table(result))
    for scene, cause in result["skipped"].items():
        print(f"Skipped {scene}: {cause}")
    print(f"Result: {out}")


@bench.command
def overfit(public: Path, fresh: Path, *, json: bool = False) -> int:
    """Tell whether an entry was tuned to the public cases: exit with 1 if fresh ones score lower.

    Args:
        public: The entry's result.
        fresh: A result of the same planner from `closecall bench run --seed`.
        json: Print the result as JSON, and nothing else.
    """
    from closecall.benchmarks.board.results import load_result
    from closecall.benchmarks.board.tables import beside_fresh

    table, lower = beside_fresh(load_result(public), load_result(fresh))
    show_tables([table], json)
    return int(lower)


@bench.command
def mine(*, work: Annotated[WorkFlags, FLAT] = WorkFlags()) -> None:
    """Mine the suite's public cases again, and tell where they come from.

    The directory also gets suite-2.json, the list that closecall ships.
    """
    from closecall.benchmarks.board.public import mine_public_cases

    show_tables(mine_public_cases(**work.arguments()), work.json)


def leaderboard(
    *results: Path, out: Path, verify: bool = False, overwrite: bool = False, json: bool = False
) -> int:
    """Build a static site and a Markdown table from result files.

    Args:
        results: Files from `closecall bench run`, all of one suite.
        out: A new directory.
        verify: Run each entry's planner again, and exit with 1 if a figure differs. Without this,
            nothing that a result names is run.
        overwrite: Replace the board that is in that directory.
        json: Print the result as JSON, and nothing else.
    """
    from closecall.benchmarks.board.site import build_leaderboard

    board = build_leaderboard(results, out, verify=verify, overwrite=overwrite, progress=True)
    if json:
        rejected = {str(file): fault for file, fault in board.rejected.items()}
        tables, overall = [vars(t) for t in board.tables], board.overall and vars(board.overall)
        show_json({"tables": tables, "rejected": rejected, "overall": overall})
        return 1 if rejected else 0
    for file, fault in board.rejected.items():
        print(f"{file} does not verify: {fault}")
    for table in filter(None, (*board.tables, board.overall)):
        show(table.first_columns(5))
    print("No board was written." if board.rejected else f"Board: {out / 'index.html'}")
    return 1 if board.rejected else 0


@bench.command
def learning(*, rows: int = 1_600_000, json: bool = False) -> None:
    """Measure the time and memory of `train lane-graph` on generated tracks.

    Args:
        rows: The size of the larger file. The smaller has a tenth.
        json: Print the result as JSON, and nothing else.
    """
    from closecall.benchmarks.learning import learning_table

    show_tables([learning_table(rows)], json)


@bench.command
def blind(
    *scenes: str,
    maps: Path | None = None,
    cases: int = 1_000,
    seed: int = 0,
    work: Annotated[WorkFlags, FLAT] = WorkFlags(),
) -> None:
    """Compare the best constant speed, which looks at nobody, with PPO and the default planner.

    Args:
        scenes: By default, the newest version of every scene.
        maps: A folder of map files to drive as well, all in one row.
        cases: Fresh episodes for each planner and scene. Each speed is tried on a fifth as many.
        seed: The root of the cases.
    """
    from closecall.benchmarks.blind import measure_blind

    flags = {"maps": maps, "cases": cases, "seed": seed, **work.arguments()}
    show_tables(measure_blind(scenes, **flags), work.json)


@bench.command
def roads(
    *,
    maps: Path | None = None,
    tests: int = 6_000,
    seed: int = 0,
    work: Annotated[WorkFlags, FLAT] = WorkFlags(),
) -> None:
    """Measure how well the rule-based planner and traffic drive on maps.

    Args:
        maps: A folder of map files to drive as well, and whose recordings to replay.
        tests: For each built-in road. Each map gets a twentieth.
        seed: The root of the cases.
    """
    from closecall.benchmarks.roads import measure_roads

    show_tables(measure_roads(maps, tests=tests, seed=seed, **work.arguments()), work.json)


@bench.command
def traffic(
    *scenes: str,
    planner: list[str] | None = None,
    only: Literal["diverse", "adversary"] | None = None,
    maps: Path | None = None,
    scale: float = 1.0,
    seed: int = 0,
    work: Annotated[WorkFlags, FLAT] = WorkFlags(),
) -> None:
    """Measure how well the traffic `diverse` and `adversary` finds the failures of planners.

    Args:
        scenes: By default, all the built-in ones that have such traffic.
        planner: Give it once for each planner. By default, the scene's own, `ppo` and `fsm`.
        only: Measure only this traffic.
        maps: A folder of map files on which `diverse` drives as well.
        scale: Multiplies the numbers of tests.
        seed: The root of the cases.
    """
    from closecall.benchmarks.traffic import measure_traffic

    flags: dict[str, Any] = {"only": only, "scale": scale, "seed": seed, **work.arguments()}
    show_tables(measure_traffic(scenes, planner or (), maps, **flags), work.json)


@bench.command
def speed(*parts: str, seconds: float = 3.0, out: Path | None = None, json: bool = False) -> None:
    """Measure speed beside highway-env.

    Args:
        parts: Any of steps, roads, observations, planners, judging, profile, work, growth and
            start, or all.
        seconds: How long to measure each contender.
        out: A new file for the tables, in Markdown.
        json: Print the result as JSON, and nothing else.
    """
    from closecall.benchmarks.speed import measure_speed

    show_tables(measure_speed(parts, seconds=seconds, out=out, progress=True), json)


@bench.command
def paper(
    *papers: str,
    scale: float = 1.0,
    seed: int = 0,
    data: Path | None = None,
    work: Annotated[WorkFlags, FLAT] = WorkFlags(),
) -> None:
    """Rebuild the papers' tables and plots from the shipped agents.

    Args:
        papers: Any of intersection, merge, road, hindsight and lane-graph. By default, all.
        scale: Multiplies the numbers of tests and of seeds.
        seed: The first seed.
        data: The Lankershim tracks, which the lane graph's tables need.
    """
    from closecall.benchmarks.papers.rebuild import rebuild_papers

    tables = rebuild_papers(papers, scale=scale, seed=seed, data=data, **work.arguments())
    show_tables(tables, work.json)
    if not work.json and not papers and data is None:
        print("The lane graph's tables were left out: they need the Lankershim tracks, as --data.")
    if not work.json and work.out is not None:
        print(f"Tables: {work.out / 'tables.md'}")


@bench.command
def verdicts(
    *scenes: str,
    scale: float = 1.0,
    seed: int = 0,
    work: Annotated[WorkFlags, FLAT] = WorkFlags(),
) -> None:
    """Test the verdicts themselves: on reckless planners, a standing ego, and careful driving.

    Args:
        scenes: Any scenes, your own too. By default, the built-in ones.
        scale: Multiplies the numbers of tests.
        seed: The random seed.
    """
    from closecall.benchmarks.verdicts import measure_verdicts

    show_tables(measure_verdicts(scenes, scale=scale, seed=seed, **work.arguments()), work.json)


@bench.command
def scenes(
    *names: str,
    cases: int = 5_000,
    seed: int = 0,
    work: Annotated[WorkFlags, FLAT] = WorkFlags(),
) -> None:
    """Test the scenes: their ordinary traffic, and their safe policy beside plain braking.

    Args:
        names: Any scenes, your own too. By default, those of the papers.
        cases: Tests for each planner and traffic.
        seed: The root of all random numbers.
    """
    from closecall.benchmarks.scenes import measure_scenes

    show_tables(measure_scenes(names, cases=cases, seed=seed, **work.arguments()), work.json)


@bench.command
def standards(
    *,
    data: Path | None = None,
    work: Annotated[WorkFlags, FLAT] = WorkFlags(),
) -> None:
    """Check the standard tests: NCAP's impact points, their speed, and the JRC's tables.

    Args:
        data: The folder of the JRC's results, such as `r157_cut_in.csv`.
    """
    from closecall.benchmarks.standards import measure_standards

    show_tables(measure_standards(data, **work.arguments()), work.json)
