"""Take a run's failures elsewhere: as GIFs or CSV, or as OpenSCENARIO or CommonRoad scenarios."""

import os
from pathlib import Path

from closecall.envs.errors import InputError, check_choice, check_integer
from closecall.evaluation.export.commonroad import commonroad_files
from closecall.evaluation.export.gif import gif_files
from closecall.evaluation.export.openscenario import scenario_files
from closecall.evaluation.export.playback import recorded_cases
from closecall.evaluation.export.spreadsheet import csv_files
from closecall.evaluation.storage.files import write_file
from closecall.evaluation.storage.run import Run

FORMATS = {"openscenario": ".xosc", "commonroad": ".xml", "gif": ".gif", "csv": ".csv"}
_MAKERS = {"openscenario": scenario_files, "commonroad": commonroad_files, "gif": gif_files}
# An `out` that ends in one of these was meant as a file, and should not become a folder.
_FILE_SUFFIXES = {*FORMATS.values(), ".xodr", ".json", ".xlsx", ".png", ".mp4"}


def export_run(
    run: Run | Path | str, format: str, *, case: int | None = None, out: Path | str | None = None
) -> list[Path]:
    """Write failures of a run in another format, from its stored data alone.

    Args:
        run: A run, or its directory.
        format: "openscenario", "commonroad", "gif" or "csv".
        case: The failure to export. By default CSV takes every failure, and the other formats the
            typical one of each mode, or else the first.
        out: A file with the format's suffix, or a directory. By default, `export` in the run's.

    Returns:
        The files written, none of which existed before.
    """
    suffix = FORMATS[check_choice("format", format, FORMATS)]
    run = run if isinstance(run, Run) else Run.load(run)
    out = run.path / "export" if out is None else Path(out)
    one_file = _is_file(out, suffix)
    if case is not None:
        case = _check_failure(run, case)

    def place(stem: str) -> Path:
        return out if one_file else out / f"{stem}{suffix}"

    if format == "csv":
        files = csv_files(run, case, place("failures" if case is None else f"case-{case}"))
    else:
        cases = _typical_cases(run) if case is None else [case]
        files = {}
        for number in cases[:1] if one_file else cases:
            files |= _MAKERS[format](run, number, place(f"case-{number}"))
    _write_all(files)
    return list(files)


def _is_file(out: Path, suffix: str) -> bool:
    """Tell whether `out` names a file, and not a directory."""
    given = out.suffix.lower()
    if given not in _FILE_SUFFIXES or os.path.isdir(out):  # noqa: PTH112 - it never raises
        return False
    if given != suffix:
        raise InputError(f"{out} must be a directory, or end in {suffix}")
    return True


def _check_failure(run: Run, case: int) -> int:
    case = check_integer("case", case, 0, run.summary["tests"] - 1)
    failures = run.failures["case"]
    if case not in failures:
        some = ", ".join(map(str, failures.head(5))) + (", ..." if len(failures) > 5 else "")
        hint = f"these failed: {some}" if some else "the run has none"
        raise InputError(f"case {case} is no failure; {hint}")
    return case


def _typical_cases(run: Run) -> list[int]:
    """Return each mode's typical failure, or else the first, of those that have a trajectory."""
    if not run.summary["failures"]:
        raise InputError(f"the run {run.path} has no failures to export")
    if not (recorded := recorded_cases(run)):
        raise InputError(f"no failure of the run {run.path} has a trajectory: export it as csv")
    typical = (mode["typical"] for mode in run.summary.get("modes", []))
    return [case for case in typical if case in recorded] or [min(recorded)]


def _write_all(files: dict[Path, bytes]) -> None:
    """Write all the files or none, so that nothing is in the way of a second attempt."""
    for path in files:
        if os.path.lexists(path):
            raise InputError(f"{path} already exists: choose another place, or remove it")
    written: list[Path] = []
    try:
        for path, content in files.items():
            write_file(path, content)
            written.append(path)
    except OSError as error:
        raise InputError(str(error)) from error
    finally:
        if len(written) < len(files):
            for done in written:
                done.unlink()
