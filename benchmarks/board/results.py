"""A result file, and the figures that follow from its outcomes. Reading one runs nothing."""

import copy
import re
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from closecall.benchmarks.board.clips import check_failure
from closecall.benchmarks.board.definition import TRACKS, Suite
from closecall.benchmarks.board.scoring import MARKS, shares_kept
from closecall.benchmarks.board.suite_1 import Suite1
from closecall.benchmarks.board.suite_2 import RANKED, Suite2
from closecall.envs.errors import InputError, check_choice, check_integer, check_number, check_seed
from closecall.envs.jit.arrays import Floats
from closecall.evaluation.metrics.intervals import wilson
from closecall.evaluation.storage.files import read_json
from closecall.evaluation.storage.migration import with_public_names
from closecall.evaluation.verdicts.scorecard import AVOIDABLE, ERROR, GOAL, LETTERS, tally

SUITE_OF_FORMAT: dict[int, type[Suite]] = {each.format_version: each for each in (Suite1, Suite2)}
LOSSES = ("crashes", *MARKS)
SEVERITY = 5  # in suite 1, each 1% of avoidable crashes costs about this many percent of the score
_RESAMPLES = 1_000


def has_marks(result: dict[str, Any]) -> bool:
    """Tell whether a result marks each case, and has an overall score. Those of suite 1 do not."""
    return bool(result["format_version"] >= Suite2.format_version)


def scores(result: dict[str, Any], name: str | None, draw: int = 0) -> tuple[float, Floats]:
    """Return the score on a scene, or with None overall, and what resamples of the cases give.

    The resamples are the same for every entry. Another `draw` gives independent ones.
    """
    if name is None:  # a scene that was skipped scores zero
        each = [scores(result, name, draw) for name in RANKED if name in result["scenes"]]
        draws = sum((own for _, own in each), np.zeros(_RESAMPLES))
        return sum(score for score, _ in each) / len(RANKED), draws / len(RANKED)
    scene, shape = result["scenes"][name], (_RESAMPLES, result["cases"])
    if has_marks(result):
        random, draws = np.random.default_rng([draw, *name.encode()]), np.zeros(_RESAMPLES)
        points = np.array([100 * shares_kept(scene[track]).prod(axis=0) for track in TRACKS])
        for own in points:
            draws += own[random.integers(0, len(own), shape)].mean(axis=1) / len(TRACKS)
        return float(points.mean()), draws
    letters = np.array([list(scene[track]["outcomes"]) for track in TRACKS])
    picks = np.random.default_rng(draw).integers(0, shape[1], shape)
    goals, crashes = (np.isin(letters, own).mean(axis=0) for own in (GOAL, (AVOIDABLE, ERROR)))
    both = _rates("".join(letters.flat))
    return (
        _first_score(both["goal_rate"], both["avoidable_rate"]),
        _first_score(goals[picks].mean(axis=1), crashes[picks].mean(axis=1)),
    )


def _first_score(goal_rate: Any, avoidable_rate: Any) -> Any:
    """Return suite 1's points. A planner that reaches no goal gets none, however safe."""
    return 100 * goal_rate * (1 - avoidable_rate) ** SEVERITY


def interval(draws: Floats) -> list[float]:
    """Return the range that holds 95% of some resampled figures."""
    return [float(end) for end in np.percentile(draws, (2.5, 97.5))]


def with_figures(result: dict[str, Any]) -> dict[str, Any]:
    """Return a copy in which every rate, interval and score is worked out from the cases."""
    result = copy.deepcopy(result)
    for name, scene in result["scenes"].items():
        for own in (scene[track] for track in TRACKS):
            by_case = {key: own.pop(key) for key in ("outcomes", *MARKS * has_marks(result))}
            own |= _rates(by_case["outcomes"])
            own |= (_points(by_case) if has_marks(result) else {}) | by_case
        score, draws = scores(result, name)
        scene |= {"score": score, "score_interval": interval(draws)}
    if has_marks(result):
        score, draws = scores(result, None)
        result |= {"score": score, "score_interval": interval(draws)}
    return result


def _points(track: dict[str, Any]) -> dict[str, Any]:
    """Return a track's score, and the points that each of `LOSSES` takes from what is left."""
    left = 100 * shares_kept(track).cumprod(axis=0).mean(axis=1)
    lost = np.append(100, left[:-1]) - left
    return {"score": float(left[-1]), "points_lost": dict(zip(LOSSES, lost.tolist(), strict=True))}


def _rates(outcomes: str) -> dict[str, Any]:
    counts, cases = tally(outcomes), len(outcomes)
    return {
        "avoidable_rate": counts["avoidable"] / cases,
        "avoidable_interval": list(wilson(counts["avoidable"], cases)),
        "crash_rate": counts["crashes"] / cases,
        "crash_interval": list(wilson(counts["crashes"], cases)),
        "goal_rate": counts["goals"] / cases,
    }


def check_name(name: str) -> str:
    """Return an entry's name if it is one line of printable text."""
    if not (name.strip() and name.isprintable() and len(name) <= 200):
        raise InputError(f"an entry's name must be 1 to 200 printable characters, got {name!r:.60}")
    return name


def load_result(file: Path) -> dict[str, Any]:
    """Return a result file's content, as it stands, once its form is checked."""
    result = read_json(file, "the result", max(SUITE_OF_FORMAT))
    try:
        suite = SUITE_OF_FORMAT[result["format_version"]]
        planner, cases = result["planner"], check_integer("cases", result["cases"], 1, 10_000)
        texts = [result["name"], result["suite"], result["suite_sha256"], planner["source"] or ""]
        if not all(isinstance(text, str) for text in texts) or not result["scenes"]:
            raise InputError("its name, suite and planner must be text, and it needs a scene")
        check_name(result["name"])
        check_number("timeout", result["timeout"], 0, 86_400)
        if has_marks(result):
            check_seed(result["seed"])
        for name, value in planner["parameters"].items():
            check_number(name, value, -1e300, 1e300)
        for name, scene in result["scenes"].items():
            check_choice("scene", name, suite.traffic)
            for own in (scene[track] for track in TRACKS):
                if not re.fullmatch(f"[{re.escape(LETTERS)}]{{{cases}}}", own["outcomes"]):
                    raise InputError(f"the outcomes on {name} must be {cases} of {LETTERS}")
                check_number("discomfort", own["discomfort"], 0, 1e9)
                if GOAL in own["outcomes"] or own["seconds_to_goal"] is not None:
                    check_number("seconds_to_goal", own["seconds_to_goal"], 0, 1e9)
            if has_marks(result):
                _check_marks(name, scene, cases)
    except KeyError as error:
        raise InputError(f"cannot open the result, {file}: it lacks {error}") from error
    except (AttributeError, InputError, TypeError) as error:
        raise InputError(f"cannot open the result, {file}: {error}") from error
    return result | {"planner": with_public_names(planner)}


def _check_marks(name: str, scene: dict[str, Any], cases: int) -> None:
    for track, mark in product(TRACKS, MARKS):
        if not re.fullmatch(f"((100|[1-9]?[0-9]) ){{{cases}}}", scene[track][mark] + " "):
            raise InputError(f"the marks for {mark} on {name} must be {cases} numbers to 100")
    if not isinstance(scene["cases_sha256"], str):
        raise InputError(f"the hash of the cases of {name} must be text")
    if scene["failure"] is not None:
        check_failure(scene["failure"], cases)


def first_difference(claimed: Any, found: Any, where: str = "") -> str | None:
    """Return where two results' figures part, if they do."""
    if isinstance(claimed, dict) and isinstance(found, dict):
        pairs = ((claimed.get(k), v, f"{where} {k}".strip()) for k, v in found.items())
    elif isinstance(claimed, list) and isinstance(found, list) and len(claimed) == len(found):
        pairs = ((a, b, where) for a, b in zip(claimed, found, strict=True))
    elif isinstance(claimed, float | int) and isinstance(found, float):
        same = abs(claimed - found) <= 1e-9 * max(1, abs(found))
        return None if same else f"{where} is {found:.6g}, not {claimed}"
    else:
        return None if claimed == found else f"{where} differs"
    return next(filter(None, (first_difference(*pair) for pair in pairs)), None)
