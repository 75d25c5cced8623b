"""Mine the public seed's cases of suite 2, as the package ships them."""

import json
from collections import Counter
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from closecall.benchmarks.board.definition import TRACKS
from closecall.benchmarks.board.mining import Case
from closecall.benchmarks.board.suite_2 import CASES_FORMAT, MEMBERS, PUBLIC_CASES, Suite2
from closecall.benchmarks.trials import Results, run_benchmark
from closecall.evaluation.execution.journal import Journal
from closecall.evaluation.storage.files import write_file
from closecall.evaluation.table import Table


def mine_public_cases(
    *, out: Path | None = None, resume: bool = False, ray: str | None = None, progress: bool = False
) -> list[Table]:
    """Return a table of where the cases come from, and write their list to any `out`."""
    return run_benchmark([partial(_mine, out)], {"members": MEMBERS}, out, resume, ray, progress)


def _mine(out: Path | None, journal: Journal) -> Results:
    mined = {name: Suite2().mine(journal, name, Suite2.size) for name in MEMBERS}
    if out is not None:
        write_file(out / PUBLIC_CASES.name, as_json(mined), journal.folder)
    rows = [
        [
            name,
            _counted(str(case.found_by) for case in hard),
            _counted(case.escape for case in usual + hard),
        ]
        for name, (usual, hard) in mined.items()
    ]
    columns = ["Scene", "Hard cases, by who crashed", "All cases, by who set the par"]
    return Results([Table("Where the cases come from", columns, rows)])


def as_json(mined: dict[str, list[list[Case]]]) -> str:
    """Return the file of some scenes' cases, with a line for each scene."""
    scenes = {name: dict(zip(TRACKS, tracks, strict=True)) for name, tracks in mined.items()}
    whole = {"format_version": CASES_FORMAT, "columns": Case._fields, "scenes": scenes}
    return json.dumps(whole, separators=(",", ":")).replace('},"', '},\n"') + "\n"


def _counted(names: Iterable[str]) -> str:
    return ", ".join(f"{name} {count}" for name, count in Counter(names).most_common())
