"""The command that tells what is read from a map."""

from pathlib import Path
from typing import Any

from closecall.cli.display import show, show_json
from closecall.envs.errors import InputError

_EXAMPLES = 3  # items of a note that are named


def show_map(file: Path, *, picture: Path | None = None, json: bool = False) -> None:
    """Tell what is read from a map, and what is mended, assumed or left out.

    Args:
        file: CommonRoad XML, OpenDRIVE or Lanelet2, gzipped or not; or a run's map.
        picture: Draw the map in this new PNG file.
        json: Print JSON, in SI units and with every item of each note.
    """
    from closecall.envs.maps.readers import read_map
    from closecall.envs.maps.summary import summarise
    from closecall.evaluation.storage.files import check_absent, write_file

    if picture is not None:
        if picture.suffix.lower() != ".png":
            raise InputError(f"--picture must end in .png, got {picture}")
        check_absent(picture)
    road_map = read_map(file)
    summary = summarise(road_map)
    if picture is not None:
        from closecall.envs.maps.drawing import map_picture

        write_file(picture, map_picture(road_map))
    if json:
        show_json(summary)
        return
    _show_contents(summary)
    _show_notes(summary["notes"])
    if picture is not None:
        print(f"\nPicture: {picture}")


def _counted(counts: dict[str, int]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {n:,}" for name, n in counts.items()) or "none"


def _show_contents(summary: dict[str, Any]) -> None:
    from closecall.evaluation.table import Table

    (west, south), (east, north) = summary["bounds"]
    title = (
        f"{summary['name']}: {summary['format'] or 'built in'}, {east - west:,.0f} m by "
        f"{north - south:,.0f} m, traffic keeps {summary['drives_on']}"
    )
    rows = []
    for kind, facts in summary["kinds"].items():
        limits = dict.fromkeys(f"{limit * 3.6:.0f}" for limit in facts["speed_limits"])
        shown = ", ".join(limits) if kind in ("driving", "bus") else ""
        rows.append([kind, f"{facts['lanes']:,}", f"{facts['length']:,.0f}", shown])
    show(Table(title, ["Kind", "Lanes", "Length (m)", "Speed limits (km/h)"], rows, ""))
    print(f"In the file: {_counted(summary['in_file'])}")
    print(f"Lanes into the map: {summary['entries']:,}; out of it: {summary['exits']:,}")
    print(f"Signals: {summary['signals']:,}; stop lines: {_counted(summary['stop_lines'])}")
    print(f"Conflicts between lanes: {_counted(summary['conflicts'])}")
    if summary["road_users"]:
        print(f"Recorded for {summary['duration']:.1f} s: {_counted(summary['road_users'])}")


def _show_notes(notes: list[dict[str, Any]]) -> None:
    for kind in ("left out", "mended", "assumed"):
        listed = [note for note in notes if note["kind"] == kind]
        print(f"\n{kind.capitalize()}:{'' if listed else ' nothing'}")
        for note in listed:
            items = [item[:60] for item in note["items"]]
            more = f" and {len(items) - _EXAMPLES:,} more" if len(items) > _EXAMPLES else ""
            print(
                f"  - {note['text']}" + (f": {', '.join(items[:_EXAMPLES])}{more}" if items else "")
            )
