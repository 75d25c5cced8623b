"""The rows of Euro NCAP's protocols of 2023 and 2026. The warning tests are among them."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

EGO_WIDTH = 1.815  # m
Row = dict[str, Any]

_OVERLAPS = [round(50 + 100 * off / EGO_WIDTH, 2) for off in (-0.856, -0.402, 0, 0.402, 0.856)]
_LOCATIONS = (0, 25, 50, 75, 100)


def _rows(test: str, speeds: Iterable[int], **columns: Iterable[float]) -> Iterator[Row]:
    for values in product(speeds, *columns.values()):
        yield {"test": test, **dict(zip(("ego_kmh", *columns), values, strict=True))}


def _turns() -> Iterator[Row]:
    yield from _rows("CCFtap", (10, 15, 20), target_kmh=(30, 45, 60))
    for way in "so":
        yield from _rows(f"CPTAf{way}", (10, 15, 20))
        yield from _rows(f"CPTAn{way}", [10])


def _ahead(step: int, slowest_behind_walker: int, slowest_behind_cyclist: int) -> Iterator[Row]:
    yield from _rows("CPLA", range(slowest_behind_walker, 61, step))
    yield from _rows("CPLA", range(50, 81, step), impact_pct=[25])
    yield from _rows("CBLA", range(slowest_behind_cyclist, 61, step))
    yield from _rows("CBLA", range(50, 81, step), impact_pct=[25], cyclist_kmh=[20])


def rows_of_2023() -> Iterator[Row]:
    """Yield the tests of AEB Car-to-Car 4.3.1 and AEB/LSS VRU 4.5.1."""
    yield from _rows("CCRs", range(10, 81, 5), impact_pct=_OVERLAPS)
    yield from _rows("CCRm", range(30, 81, 5), impact_pct=_OVERLAPS)
    yield from _rows("CCRb", [50], gap_m=(12, 40), decel_mps2=(2, 6))
    for test in ("CCFhos", "CCFhol"):
        yield from _rows(test, (50, 70))
    yield from _rows("CPNA", range(10, 61, 5), impact_pct=(25, 75))
    for test in ("CPFA", "CPNCO", "CBNA", "CBNAO", "CBFA"):
        yield from _rows(test, range(10, 61, 5))
    yield from _ahead(5, 20, 25)
    yield from _turns()


def rows_of_2026() -> Iterator[Row]:
    """Yield the standard range of Crash Avoidance Frontal Collisions 1.1."""
    yield from _rows("CCRs", range(10, 81, 10), impact_pct=_LOCATIONS)
    yield from _rows("CCRm", range(30, 131, 10), impact_pct=_LOCATIONS)
    yield from _rows("CCRb", range(30, 81, 10), impact_pct=_LOCATIONS)
    for test in ("CCCscp-near", "CCCscp-far"):
        yield from _rows(test, range(20, 61, 10), target_kmh=range(20, 61, 10))
    yield from _rows("CCFhos", range(30, 81, 10), impact_pct=(25, 50, 75))
    points = {"CPNA": (25, 50, 75), "CPFA": (50,), "CPNCO": (50,)}
    points |= {"CBNA": (50, 75), "CBNAO": (50, 75), "CBFA": (25, 50)}
    for test, impacts in points.items():
        yield from _rows(test, range(10, 61, 10), impact_pct=impacts)
    yield from _ahead(10, 10, 20)
    yield from _turns()


PROTOCOLS = {2023: rows_of_2023, 2026: rows_of_2026}


def usual_values(test: str, ego_kmh: float) -> Row:
    """Return what the protocols give a test at a speed, for the parameters that a row omits."""
    targets = {"CCRs": 0, "CCRm": max(20, ego_kmh - 60), "CCRb": ego_kmh, "CCFtap": 30}
    targets |= dict.fromkeys(("CCFhos", "CCFhol"), 50 if ego_kmh <= 50 else 70)
    return {
        "target_kmh": targets.get(test, 20 if test.startswith("CCC") else 0),
        "pedestrian_kmh": 8 if test == "CPFA" else 5,
        "cyclist_kmh": {"CBNAO": 10, "CBFA": 20}.get(test, 15),
        "impact_pct": 50,
        "gap_m": min(max(round(ego_kmh / 3.6, 3), 2), 60) if test == "CCRb" else 12,
        "decel_mps2": 4,
    }
