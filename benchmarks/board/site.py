"""Rank result files, and write the board as a static site and as Markdown."""

import json
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from closecall.agents.user.sources import changed_files, found_near, hashes_of
from closecall.benchmarks.board import results as r
from closecall.benchmarks.board.clips import film
from closecall.benchmarks.board.definition import TRACKS, Suite
from closecall.benchmarks.board.suite import run_suite, suite_named
from closecall.benchmarks.board.suite_2 import PUBLIC_SEED, RANKED
from closecall.benchmarks.board.tables import FIRST_KEY, KEY, rank
from closecall.envs.errors import InputError
from closecall.evaluation.options import Options
from closecall.evaluation.report import render
from closecall.evaluation.storage.files import check_vacant, write_file
from closecall.evaluation.table import Table, as_text

MAX_ENTRIES = 1_000
LONGEST_TIMEOUT = 60.0  # s for one action, whatever an entry asks for


@dataclass(frozen=True)
class Board:
    """A leaderboard.

    Attributes:
        tables: One for each scene that has an entry, also if the site leaves that scene out.
        rejected: Why each result that failed its verification did. If any did, nothing is written.
        overall: The rank over all scenes. Suite 1 has none.
    """

    tables: list[Table]
    rejected: dict[Path, str]
    overall: Table | None = None


class _Film(NamedTuple):
    link: str
    caption: str


class _Section(NamedTuple):
    table: Table
    links: list[str]  # to the result of each row
    film: _Film | None = None

    def markdown(self) -> str:
        if self.film is None:
            return self.table.markdown()
        link, caption = self.film
        return f"{self.table.markdown()}\n[A typical failure]({link}): {as_text(caption)}\n"


def build_leaderboard(
    results: Sequence[Path | str],
    out: Path | str,
    *,
    verify: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> Board:
    """Write `index.html`, `README.md`, a GIF for each scene and a copy of each result to `out`.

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
    _check_alike(claimed)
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
    return _publish(out, entries, verify)


def _check_alike(results: dict[Path, dict[str, Any]]) -> None:
    """Refuse results that were not scored on the same cases."""
    (first, model), hashes = next(iter(results.items())), dict[str, tuple[Path, str | None]]()
    for file, result in results.items():
        keys = "format_version", "suite", "suite_sha256", "cases", "seed"
        if any(result.get(key) != model.get(key) for key in keys):
            suites = [f"{each['suite']} ({each['suite_sha256'][:8]})" for each in (model, result)]
            raise InputError(
                f"cannot mix suite versions: {first} is {suites[0]}, and {file} is {suites[1]}"
                " (bench run takes a version as --suite, and a seed as --seed)"
            )
        for name, scene in result["scenes"].items():
            other, known = hashes.setdefault(name, (file, scene.get("cases_sha256")))
            if scene.get("cases_sha256") != known:
                raise InputError(f"cannot mix {other} and {file}: their cases of {name} differ")


def _publish(out: Path, entries: dict[str, dict[str, Any]], verified: bool) -> Board:
    """Write the board of some entries, each under the name of its copy."""
    first = next(iter(entries.values()))
    marked, suite = r.has_marks(first), r.SUITE_OF_FORMAT[first["format_version"]]()
    sections, tables = [_Section(*rank(None, entries))] if marked else [], []
    for scene in suite.traffic:
        if any(scene in entry["scenes"] for entry in entries.values()):
            table, links = rank(scene, entries)
            tables.append(table)
            if not marked:
                sections.append(_Section(table, links))
            elif scene in RANKED:
                shown = _film(out, suite, scene, [entries[link] for link in links])
                sections.append(_Section(table, links, shown))
    about = f"Suite {first['suite']}: {first['cases']:,} "
    about += "random and as many hard cases" if marked else "cases"
    about += " of each scene. " if marked else " for each scene and traffic. "
    about += "Every entry was run again and matched." if verified else "Entries are as submitted."
    key = KEY if marked else FIRST_KEY

    for link, entry in entries.items():
        write_file(out / link, json.dumps(entry, indent=1) + "\n")
    markdown = "\n".join(section.markdown() for section in sections)
    write_file(out / "README.md", f"# closecall leaderboard\n\n{about}\n\n{key}\n\n{markdown}")
    write_file(out / ".nojekyll", "")
    template = Path(__file__).parent / "board.html.jinja"
    write_file(out / "index.html", render(template, sections=sections, about=about, key=key))
    return Board(tables, {}, sections[0].table if marked else None)


def _film(out: Path, suite: Suite, scene: str, ranked: list[dict[str, Any]]) -> _Film | None:
    """Draw the typical failure of the best entry that has a crash that counts."""
    link = f"failures/{scene}.gif"
    for entry in ranked:
        if failure := entry["scenes"][scene]["failure"]:
            write_file(out / link, film(suite.scene(scene), failure))
            kind = "random" if failure["track"] == TRACKS[0] else "hard"
            share = f"{failure['alike']:,} of its {entry['cases']:,} {kind} cases"
            return _Film(link, f"{entry['name']}, in {share}. {failure['mode']}.")
    (out / link).unlink(missing_ok=True)  # that of the board which this one replaces
    return None


def _verify(file: Path, result: dict[str, Any], progress: bool) -> str | None:
    """Return why an entry is not what its planner scores, if it is not."""
    planner = result["planner"]
    source = planner["source"]
    name = r.SUITE_OF_FORMAT[result["format_version"]].name
    seed = result["seed"] if r.has_marks(result) else PUBLIC_SEED
    if result["suite_sha256"] != suite_named(name, seed).digest():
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
            suite=name,
            seed=seed,
            # At 0 a stranger's planner would run in this process, where it could change the result.
            timeout=min(result["timeout"] or Options.timeout, LONGEST_TIMEOUT),
            progress=progress,
        )
    except InputError as error:
        return str(error)
    figures = "suite", "cases", "scenes", "score", "score_interval"
    return r.first_difference(result, {key: found[key] for key in figures if key in found})
