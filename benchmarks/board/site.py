"""Rank result files, and write the board as a static site and as Markdown."""

import json
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from closecall.agents.user.sources import changed_files, found_near, hashes_of
from closecall.benchmarks.board import results as r
from closecall.benchmarks.board.suite import run_suite
from closecall.benchmarks.board.versions import SCENES, SUITES
from closecall.envs.errors import InputError
from closecall.evaluation.options import Options
from closecall.evaluation.report import render
from closecall.evaluation.storage.files import check_vacant, write_file
from closecall.evaluation.table import Table

MAX_ENTRIES = 1_000
LONGEST_TIMEOUT = 60.0  # s for one action, whatever an entry asks for
_COLUMNS = [
    *("Rank", "Planner", "Score", "Within noise of", "Goals"),
    *("Avoidable, ordinary", "Avoidable, adversarial", "All crashes, ordinary"),
    *("All crashes, adversarial", "To goal (s)", "RMS accel. (m/s²)"),
]
KEY = (
    f"Score = 100 × goal rate × (1 − avoidable crash rate)^{r.SEVERITY}, over both traffics. Rates "
    "are in percent, and ranges are 95% intervals. Two entries are within noise if the 95% "
    "interval of their difference, by a paired bootstrap over the cases, holds zero."
)


@dataclass(frozen=True)
class Board:
    """A leaderboard.

    Attributes:
        tables: One for each scene that has an entry.
        rejected: Why each result that failed its verification did. If any did, nothing is written.
    """

    tables: list[Table]
    rejected: dict[Path, str]


def build_leaderboard(
    results: Sequence[Path | str],
    out: Path | str,
    *,
    verify: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> Board:
    """Write `index.html`, `README.md` and a copy of each result to `out`.

    Args:
        results: Files from `run_suite`, all of one suite.
        out: A directory that is new or empty.
        verify: Run each entry's planner again, and compare. Only this runs what a result names.
        overwrite: Replace the board that is in `out`.
        progress: Show progress bars on stderr.
    """
    files, out = list(dict.fromkeys(map(Path, results))), Path(out)
    if not 0 < len(files) <= MAX_ENTRIES:
        raise InputError(f"a board takes 1 to {MAX_ENTRIES:,} result files, got {len(files):,}")
    claimed = {file: r.load_result(file) for file in files}
    first = claimed[files[0]]
    for file, result in claimed.items():
        if any(result[key] != first[key] for key in ("suite", "suite_sha256", "cases")):
            suites = [f"{each['suite']} ({each['suite_sha256'][:8]})" for each in (first, result)]
            raise InputError(
                f"cannot mix suite versions: {files[0]} is {suites[0]}, and {file} is {suites[1]}"
                " (bench run takes a version as --suite)"
            )
    index = out / "index.html"
    if not (
        overwrite and index.is_file() and b"<title>closecall leaderboard" in index.read_bytes()
    ):
        check_vacant(out)
    faults = {file: verify and _verify(file, claimed[file], progress) for file in files}
    if rejected := {file: fault for file, fault in faults.items() if fault}:
        return Board([], rejected)

    entries: dict[str, dict[str, Any]] = {}
    for file, result in claimed.items():
        link = "results/" + re.sub(r"[^\w.-]", "_", file.stem, flags=re.ASCII).lstrip(".")[:80]
        while f"{link}.json" in entries:
            link += "_"
        entries[f"{link}.json"] = entry = r.with_figures(result)
        if fault := r.first_difference(result, entry):
            logging.getLogger("closecall").warning("%s: by its outcomes, %s", file, fault)
    ranked = [_rank(scene, entries) for scene in SCENES]
    ranked = [(table, links) for table, links in ranked if links]
    about = f"Suite {first['suite']}: {first['cases']:,} cases for each scene and traffic. "
    about += "Every entry was run again and matched." if verify else "Entries are as submitted."

    for link, entry in entries.items():
        write_file(out / link, json.dumps(entry, indent=1) + "\n")
    tables = [table for table, _ in ranked]
    markdown = "\n".join(table.markdown() for table in tables)
    write_file(out / "README.md", f"# closecall leaderboard\n\n{about}\n\n{KEY}\n\n{markdown}")
    write_file(out / ".nojekyll", "")
    page = render(Path(__file__).parent / "board.html.jinja", ranked=ranked, about=about, key=KEY)
    write_file(out / "index.html", page)
    return Board(tables, {})


def _verify(file: Path, result: dict[str, Any], progress: bool) -> str | None:
    """Return why an entry is not what its planner scores, if it is not."""
    planner = result["planner"]
    source = planner["source"]
    suite = SUITES.get(result["suite"].partition(",")[0])
    if suite is None or result["suite_sha256"] != suite.digest():
        return "it is of a suite that this closecall does not have"
    if source is None and not planner.get("default"):
        return "it names no planner that can be run"
    try:
        source = source and found_near(source, file.parent)
        if source and (changed := changed_files(source, planner)):
            return f"{changed[0]} is missing, or is not the file that was scored"
        if not planner.get("other_files") and (others := hashes_of(source).get("other_files")):
            logging.getLogger("closecall").warning("%s has no hash of %s", file, ", ".join(others))
        found = run_suite(
            source,
            list(result["scenes"]),
            parameters=planner["parameters"],
            cases=result["cases"],
            suite=suite.name,
            # At 0 a stranger's planner would run in this process, where it could change the result.
            timeout=min(result["timeout"] or Options.timeout, LONGEST_TIMEOUT),
            progress=progress,
        )
    except InputError as error:
        return str(error)
    return r.first_difference(result, {key: found[key] for key in ("suite", "scenes")})


def _rank(scene: str, entries: dict[str, dict[str, Any]]) -> tuple[Table, list[str]]:
    """Return a scene's table, and the file of each of its rows."""
    own = {link: e["scenes"][scene] for link, e in entries.items() if scene in e["scenes"]}
    links = sorted(own, key=lambda link: (-own[link]["score"], entries[link]["name"], link))
    draws, rows = np.array([r.resampled_scores(own[link]) for link in links]), []
    for place, link in enumerate(links):
        low, high = np.percentile(draws - draws[place], (2.5, 97.5), axis=1)
        peers = [f"#{n + 1}" for n in np.flatnonzero((low <= 0) & (high >= 0)) if n != place]
        tracks = [own[link][track] for track in r.TRACKS]
        goals = sum(track["goal_rate"] for track in tracks)
        seconds = sum((track["seconds_to_goal"] or 0) * track["goal_rate"] for track in tracks)
        rows.append(
            [
                str(place + 1),
                entries[link]["name"],
                _ranged(own[link]["score"], own[link]["score_interval"], 1),
                ", ".join(peers),
                f"{50 * goals:.1f}",
                *(
                    _ranged(track[f"{kind}_rate"], track[f"{kind}_interval"], 100)
                    for kind in ("avoidable", "crash")
                    for track in tracks
                ),
                f"{seconds / goals:.1f}" if goals else "",
                f"{sum(track['discomfort'] for track in tracks) / 2:.2f}",
            ]
        )
    return Table(scene, _COLUMNS, rows), links


def _ranged(value: float, interval: list[float], factor: float) -> str:
    return f"{value * factor:.1f} ({interval[0] * factor:.1f}–{interval[1] * factor:.1f})"
