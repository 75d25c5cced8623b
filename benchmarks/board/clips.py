"""An entry's typical failure on a scene: a few poses in its result, and a GIF on the board.

The board draws the film from those numbers, and so has no need to run the planner.
"""

import math
from collections import Counter
from typing import Any

import numpy as np

from closecall.benchmarks.board.definition import TRACKS
from closecall.envs.core.scene import Scene
from closecall.envs.core.state import NOBODY, Status
from closecall.envs.core.world import KINDS
from closecall.envs.errors import InputError, check_choice, check_integer, check_number
from closecall.envs.jit.arrays import Floats
from closecall.envs.rendering import Painter
from closecall.evaluation.export.gif import gif_of
from closecall.evaluation.export.playback import SHOWN, Playback
from closecall.evaluation.storage.trajectories import Trajectory
from closecall.evaluation.verdicts.fault import Finding

SECONDS, POSES = 4.0, 11  # before the crash, and of each road user in that time
MOST_USERS = 12
_FRAMES = 10  # in a second
_FARTHEST = 1e5  # m


def clip_of(scene: Scene, episode: Trajectory) -> dict[str, Any]:
    """Return the last seconds of a failure: the ego, whom it struck, and the nearest others."""
    cars, struck = episode.vehicles, int(episode.vehicles["struck"][-1, 0])
    crashed = [0] + [struck] * (struck != NOBODY)
    absent = np.flatnonzero(~cars["present"][:-1, crashed].all(axis=1))
    first = int(max(len(cars) - 1 - round(SECONDS / scene.dt), 0, *absent[-1:] + 1))
    cars, last = cars[first:], cars[-1]
    apart = np.hypot(last["x"] - last["x"][0], last["y"] - last["y"][0])
    near = [n for n in apart.argsort(kind="stable").tolist() if cars["present"][:, n].all()]
    ticks, users = np.arange(len(cars)), []
    for seat in list(dict.fromkeys(crashed + near))[:MOST_USERS]:
        track = cars["x"][:, seat], cars["y"][:, seat], np.unwrap(cars["heading"][:, seat])
        poses = [np.interp(np.linspace(0, ticks[-1], POSES), ticks, each) for each in track]
        users.append(
            {
                "kind": KINDS[last["kind"][seat] if "kind" in last.dtype.names else 0],
                "length": round(float(last["length"][seat]), 2),
                "width": round(float(last["width"][seat]), 2),
                "poses": " ".join(f"{value:z.2f}" for value in np.transpose(poses).flat),
            }
        )
    clock = scene.signal_times(episode.vehicles[:1], np.zeros(1, np.int64))[0]
    return {
        "from": round((episode.first + first) * scene.dt, 3),
        "to": round((episode.first + first + len(cars) - 1) * scene.dt, 3),
        "signal_time": round(float(clock), 3),
        "crashed": len(crashed),
        "users": users,
    }


def typical_failure(failures: dict[int, tuple[Finding, dict[str, Any]]]) -> dict[str, Any] | None:
    """Return, of some findings and clips by case, the commonest mode's crash of middling force."""
    if not failures:
        return None
    ((mode, count),) = Counter(finding.mode for finding, _ in failures.values()).most_common(1)
    alike = [case for case, (finding, _) in failures.items() if finding.mode == mode]
    case = sorted(alike, key=lambda case: failures[case][0].delta_v or 0.0)[count // 2]
    return {"case": case, "mode": mode, "alike": count, **failures[case][1]}


def check_failure(failure: dict[str, Any], cases: int) -> None:
    """Refuse a stored failure that could not be drawn."""
    check_choice("track", failure["track"], TRACKS)
    check_integer("the failure's case", failure["case"], 0, cases - 1)
    check_integer("alike", failure["alike"], 1, cases)
    if not (failure["mode"].isprintable() and len(failure["mode"]) <= 200):
        raise InputError("a failure's mode must be at most 200 printable characters")
    start = check_number("from", failure["from"], 0, 1e6)
    check_number("to", failure["to"], start, start + SECONDS + 1)
    check_number("signal_time", failure["signal_time"], 0, 1e9)
    users = check_integer("the number of users", len(failure["users"]), 1, MOST_USERS)
    check_integer("crashed", failure["crashed"], 1, users)
    for user in failure["users"]:
        check_choice("kind", user["kind"], KINDS)
        for name in ("length", "width"):
            check_number(name, user[name], 0.01, 100)
        _poses(user)


def _poses(user: dict[str, Any]) -> Floats:
    try:
        poses = np.array(user["poses"].split(), float).reshape(POSES, 3)
        if (np.abs(poses) < _FARTHEST).all():
            return poses
    except ValueError:
        pass
    raise InputError(f"a road user's poses must be {POSES} times x, y and heading")


def film(scene: Scene, failure: dict[str, Any]) -> bytes:
    """Return the GIF of a stored failure."""
    cars = np.zeros((POSES, len(failure["users"])), SHOWN)
    for track, user in zip(cars.T, failure["users"], strict=True):
        track["x"], track["y"], track["heading"] = _poses(user).T
        track["length"], track["width"] = user["length"], user["width"]
        track["kind"], track["present"] = KINDS.index(user["kind"]), True
    cars["status"][-1, : failure["crashed"]] = Status.COLLISION
    span = failure["from"], failure["to"]
    playback = Playback(np.linspace(*span, POSES), cars, failure["signal_time"])
    times = np.linspace(*span, 1 + math.ceil(round(_FRAMES * (span[1] - span[0]), 6)))
    return gif_of(Painter(scene.map), {"Crash": playback}, times)
