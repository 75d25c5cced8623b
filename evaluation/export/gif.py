"""A failure beside its escape, as an animated GIF."""

import io
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import PIL.Image

from closecall.envs.core.state import Status
from closecall.envs.jit.arrays import Floats, Image, Records
from closecall.envs.rendering import Painter
from closecall.evaluation.export.playback import Playback, playbacks
from closecall.evaluation.storage.run import Run

LEAD_IN = 1.0  # s shown before the rewind
RUN_OUT = 8.0  # s of an escape shown after the time of the failure, at most
MAX_FRAMES = 150  # a longer film is sped up
_FRAME, _HOLD = 100, 1_500  # ms for a frame, and for the last one
_GUTTER = 8  # pixels between the two pictures
_STRIP = 2  # pictures this many times as wide as high are stacked


def gif_files(run: Run, case: int, path: Path) -> dict[Path, bytes]:
    """Return the film of a failure, with that of its escape if there is one."""
    failure, escape = playbacks(run, case)
    crashed = failure.vehicles["status"][-1, 0] in (Status.COLLISION, Status.WALL)
    shown = {"Crash" if crashed else "Failure": failure} | ({"Escape": escape} if escape else {})
    return {path: gif_of(Painter(run.map), shown, _frame_times(run, case, failure, escape))}


def gif_of(painter: Painter, shown: dict[str, Playback], times: Floats) -> bytes:
    """Return a film of episodes side by side, each under its label, with a frame for each time."""

    def film(times: Floats) -> Iterator[Image]:
        panels = (_panels(painter, label, playback, times) for label, playback in shown.items())
        return map(_joined, zip(*panels, strict=True))

    # With one palette and no dithering, a frame stores only what moved, and nothing flickers.
    samples = PIL.Image.fromarray(np.vstack([*film(times[[0, -1]])]))
    palette = samples.quantize(128, PIL.Image.Quantize.MAXCOVERAGE)
    first, *rest = (
        PIL.Image.fromarray(frame).quantize(palette=palette, dither=PIL.Image.Dither.NONE)
        for frame in film(times)
    )
    file, durations = io.BytesIO(), [_FRAME] * len(rest) + [_HOLD]
    first.save(file, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
    return file.getvalue()


def _frame_times(run: Run, case: int, failure: Playback, escape: Playback | None) -> Floats:
    failed_at, step = failure.times[-1], run.failures.filter(case=case)["rewound_to"][0]
    if step is None:
        rewind = failed_at - run.summary["settings"]["rewind"]
    else:
        rewind = step * run.summary["options"]["dt"]
    if (takeover := run.failures.filter(case=case)["takeover_at"][0]) is not None:
        rewind = min(rewind, takeover * run.summary["options"]["dt"])
    start = max(0.0, min(rewind, failed_at) - LEAD_IN)
    end = np.clip(escape.times[-1], failed_at, failed_at + RUN_OUT) if escape else failed_at
    frames = 1 + math.ceil(round((end - start) * 1000 / _FRAME, 6))
    return np.linspace(start, end, min(frames, MAX_FRAMES))


def _panels(painter: Painter, label: str, playback: Playback, times: Floats) -> Iterator[Image]:
    """Yield a picture for each time. An episode that is over stays at its last."""
    drawn = None
    for time in np.minimum(times, playback.times[-1]):
        if time != drawn:
            drawn, caption = time, f"{label}  {time:.1f} s"
            picture = painter.frame(_at(playback, time), caption, playback.signal_time + time)
        yield picture


def _at(playback: Playback, time: float) -> Records:
    """Return the vehicles at a time, which may lie between two ticks."""
    ticks = np.arange(len(playback.times))
    tick, share = divmod(round(np.interp(time, playback.times, ticks), 6), 1)
    cars: Records = playback.vehicles[int(tick)].copy()
    if share:
        for name in ("x", "y", "heading"):
            cars[name] += share * (playback.vehicles[name][int(tick) + 1] - cars[name])
    return cars


def _joined(panels: tuple[Image, ...]) -> Image:
    if len(panels) == 1:
        return panels[0]
    height, width, _ = panels[0].shape
    axis = 0 if width >= _STRIP * height else 1
    gutter = np.full_like(panels[0].take(range(_GUTTER), axis), 255)
    return np.concatenate([panels[0], gutter, panels[1]], axis)
