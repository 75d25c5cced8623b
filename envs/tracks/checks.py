"""Ask about values that cannot be right, and name the hints that would settle them."""

import math
import shlex
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from closecall.envs.errors import InputError
from closecall.envs.tracks.conventions import FROM_COMPASS
from closecall.envs.tracks.formats import Columns
from closecall.envs.tracks.layout import DISTANCE, SPEED, UNITS
from closecall.envs.tracks.report import Report

Floats = NDArray[np.float64]

_FASTEST = 150.0  # m/s
_SLOWEST = 0.05  # m/s; a car's speed in km or in degrees a second is less
_ENOUGH = 10  # moving rows, to judge a column by
_ALIGNED = 0.9  # the cosine between a heading and the direction of travel
_PLAUSIBLE = {"length": (2.0, 30.0), "width": (1.0, 3.5)}  # m, of the median car or truck


@dataclass(frozen=True)
class Checks:
    """The checks of one file. A doubt is an error if the unit was only assumed, or else a note."""

    columns: Columns
    report: Report

    def _doubt(self, name: str, message: str, advice: str, *, grave: bool = False) -> None:
        if name not in self.columns.stated and (grave or not self.columns.format.fixed_units):
            raise InputError(f"{message}: {advice}")
        self.report.notes.append(f"{message}: check the units")

    def motion(self, rows: pl.DataFrame, step: float, pace: Floats) -> None:
        """Check times, positions and speeds, given the usual time `step` and the paths' speeds."""
        if step > 30:
            advice = f"give {self._time_hint(step)}or --unit time={self.columns.unit('time')} if so"
            self._doubt("time", f"rows are {step:g} s apart", advice)
        if (pace > _FASTEST).sum() > len(pace) / 2:
            advice = "give --unit x=cm, --unit x=mm, or --unit x=m if so"
            self._doubt("x", f"most positions move at over {_FASTEST:g} m/s", advice)
        speed = rows["speed"].to_numpy()
        moving = (speed > 1) & (pace > 0)
        top = float(np.nanquantile(pace, 0.99)) if np.isfinite(pace).any() else 0.0
        # Cars that stand all along may jitter as slowly, but then their speeds say that they stand.
        if 0 < top < _SLOWEST and (moving.any() or np.isnan(speed).all()):
            on_earth = (rows["x"].abs() <= 360).all() and (rows["y"].abs() <= 90).all()
            advice = "--unit x=deg if x is the longitude and y the latitude, " * on_earth
            advice += self._time_hint(step) if step > 5 else ""
            message = f"the positions move at no more than {top:.2g} m/s"
            self._doubt("x", message, f"give {advice}--unit x=km, or --unit x=m if so", grave=True)
        if moving.sum() >= _ENOUGH:
            ratio = float(np.median(speed[moving] / pace[moving]))
            if not 2 / 3 < ratio < 3 / 2:
                name = "speed" if "speed" in self.columns.index else "vx"
                message = f"the speeds are {ratio:.3g} times what positions and times give"
                self._doubt(name, message, self._speed_advice(name, ratio))

    def _time_hint(self, step: float) -> str:
        """Return the hint that brings the time between rows down to a few seconds."""
        written = step / UNITS["time"][self.columns.unit("time")]
        unit = next((unit for unit in ("ms", "us") if written * UNITS["time"][unit] <= 5), "ns")
        return f"--unit time={unit}, "

    def _speed_advice(self, name: str, ratio: float) -> str:
        fits = [f"{name}={unit}" for unit, si in SPEED.items() if 0.8 < ratio * si < 1.25]
        fits += [f"x={unit}" for unit, si in DISTANCE.items() if 0.8 < ratio / si < 1.25]
        fits += ["time=ms"] * (800 < ratio < 1250)
        ignored = [each for each in ("speed", "vx") if each in self.columns.index]
        derive = " ".join(f"--column {each}=" for each in ignored)
        return f"give {''.join(f'--unit {fit}, or ' for fit in fits)}{derive} to derive them"

    def headings(self, rows: pl.DataFrame, course: Floats) -> pl.DataFrame:
        """Check headings against the direction of travel, and turn those of a compass."""
        heading = rows["heading"].to_numpy()
        known = ~np.isnan(heading + course)

        def follows(angles: Floats) -> bool:
            return bool(known.any() and np.median(np.cos((angles - course)[known])) >= _ALIGNED)

        def fit(angles: Floats) -> float:
            return float(np.cos((angles - course)[known]).mean()) if known.any() else 0.0

        compass = math.pi / 2 - heading
        if follows(compass) and fit(compass) > fit(heading) + 0.02:
            self.report.notes.append("the headings run clockwise from north, and were converted")
            return rows.with_columns(heading=FROM_COMPASS)
        if follows(heading):
            return rows
        in_degrees = self.columns.unit("heading") == "deg"
        if not in_degrees and (np.abs(heading) > math.tau + 0.01).any():
            advice = "give --unit heading=deg, or --unit heading=rad if so"
            self._doubt("heading", "headings exceed 2π rad", advice)
        elif known.sum() >= _ENOUGH:
            self.report.notes.append(
                "the headings do not point along the paths, anticlockwise from the x axis: give "
                f"{'' if in_degrees else '--unit heading=deg, or '}--column heading= to derive them"
            )
        return rows

    def sizes(self, rows: pl.DataFrame) -> None:
        """Check the sizes that the file gives its cars and trucks."""
        firsts = rows.filter(pl.col("track").is_first_distinct())
        cars = firsts.filter(pl.col("kind").is_in(["car", "truck", "bus"]))
        given = cars.select(pl.col(n).filter(pl.col(n) > 0).median() for n in _PLAUSIBLE)
        size = {name: value for name, value in given.row(0, named=True).items() if value}
        if odd := _implausible(size):
            words = {"length": "long", "width": "wide"}
            shown = " and ".join(f"{value:.3g} m {words[name]}" for name, value in size.items())
            keep = f"--unit {odd[0]}={self.columns.unit(odd[0])}"
            advice = f"give {self._size_hint(size)}, or {keep} if so"
            self._doubt(odd[0], f"the typical vehicle is {shown}", advice, grave=True)

    def _size_hint(self, size: dict[str, float]) -> str:
        """Return the hint that makes a typical size plausible."""
        written = {name: value / DISTANCE[self.columns.unit(name)] for name, value in size.items()}
        for unit, metres in DISTANCE.items():
            if not _implausible({name: value * metres for name, value in written.items()}):
                if whole := {"m": "metres", "ft": "feet"}.get(unit):
                    return f"--unit {unit} if the whole file is in {whole}"
                return " ".join(f"--unit {name}={unit}" for name in size)
        if len(size) == 2 and not _implausible({"length": size["width"], "width": size["length"]}):
            length, width = (shlex.quote(self.columns.title(name)) for name in ("width", "length"))
            return f"--column length={length} --column width={width}"
        return " ".join(f"--column {name}=" for name in _implausible(size)) + " to assume sizes"


def _implausible(size: dict[str, float]) -> list[str]:
    return [name for name in size if not _PLAUSIBLE[name][0] <= size[name] <= _PLAUSIBLE[name][1]]
