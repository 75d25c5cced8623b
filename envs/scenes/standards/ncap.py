"""The scene of Euro NCAP's collision tests."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from closecall.envs.core.scene import option
from closecall.envs.core.search_space import Axis
from closecall.envs.errors import InputError, check_choice
from closecall.envs.jit.arrays import Floats
from closecall.envs.scenes.scripted import Actor, ScriptedScene
from closecall.envs.scenes.standards.ncap_grid import EGO_WIDTH, PROTOCOLS, Row, usual_values
from closecall.envs.scenes.standards.ncap_scripts import SCRIPTS, Case
from closecall.envs.scenes.standards.proving_ground import proving_ground


@dataclass(frozen=True, kw_only=True)
class Ncap(ScriptedScene):
    """Euro NCAP's tests with cars, pedestrians and cyclists. Passing them here is no rating.

    Attributes:
        tests: Only the tests whose names begin so, with commas between, such as "CCR,CPNCO".
        protocol: The grid of 2023 or of 2026. By default, every row that is in either.
    """

    name = "ncap"
    road = proving_ground()
    ranges = MappingProxyType(
        {
            "test": list(SCRIPTS),
            "ego_kmh": (5, 130),
            "target_kmh": (0, 130),
            "pedestrian_kmh": (3, 12),
            "cyclist_kmh": (8, 30),
            "impact_pct": (-25, 125),
            "gap_m": (2, 60),
            "decel_mps2": (1, 10),
        }
    )

    vehicles: int = option(5, 1, 64)
    reference: str | None = "fsm"
    tests: str | None = None
    protocol: int | None = None

    def __post_init__(self) -> None:
        if self.protocol not in (None, *PROTOCOLS):
            raise InputError(f"protocol must be 2023 or 2026, got {self.protocol!r}")
        super().__post_init__()

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        """The parameters. `test` picks one of the tests that are asked for."""
        wanted = tuple(name.strip().lower() for name in str(self.tests or "").split(","))
        for start in wanted:
            if not any(name.lower().startswith(start) for name in SCRIPTS):
                check_choice("test", start, SCRIPTS)
        names = tuple(name for name in SCRIPTS if name.lower().startswith(wanted))
        test, *rest = super().axes
        return (test._replace(high=len(names), choices=names), *rest)

    def random_starts(self, draws: Floats) -> Floats:
        """Pick rows of the protocol: most of the box is no test, such as a turn at 130 km/h."""
        return np.asarray(self._grid[(draws[:, 0] * len(self._grid)).astype(np.intp)])

    @cached_property
    def _grid(self) -> Any:
        return self.grid()

    def script(self, test: str, **values: float) -> list[Actor]:
        speeds = (values[f"{who}_kmh"] / 3.6 for who in ("ego", "target", "pedestrian", "cyclist"))
        left = (values["impact_pct"] - 50) / 100 * EGO_WIDTH
        ego, target, pedestrian, cyclist = speeds
        target *= test != "CCRs"
        case = Case(ego, target, pedestrian, cyclist, left, values["gap_m"], values["decel_mps2"])
        return SCRIPTS[test](case)

    def usual_values(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        known = "test" in given and "ego_kmh" in given
        return usual_values(given["test"], given["ego_kmh"]) if known else {}

    def rows(self) -> list[Row]:
        years = [self.protocol] if self.protocol else list(PROTOCOLS)
        rows = ({**self.usual_values(row), **row} for year in years for row in PROTOCOLS[year]())
        names = self.axes[0].choices
        keys = {
            (names.index(r["test"]), *(r[a.name] for a in self.axes[1:])): r
            for r in rows
            if r["test"] in names
        }
        if not keys:
            raise InputError(f"the protocol of {self.protocol} has no test {self.tests}")
        return [keys[key] for key in sorted(keys)]
