"""A result file, and the figures that follow from its outcomes. Reading one runs nothing."""

import copy
import re
from pathlib import Path
from typing import Any

import numpy as np

from closecall.benchmarks.board.versions import SCENES
from closecall.envs.errors import InputError, check_choice, check_integer, check_number
from closecall.envs.jit.arrays import Floats
from closecall.evaluation.metrics.intervals import wilson
from closecall.evaluation.storage.files import read_json
from closecall.evaluation.storage.migration import with_public_names
from closecall.evaluation.table import Table
from closecall.evaluation.verdicts.scorecard import AVOIDABLE, ERROR, GOAL, LETTERS, tally

FORMAT_VERSION = 1
TRACKS = ("ordinary", "adversarial")
SEVERITY = 5  # each 1% of avoidable crashes costs about this many percent of the score
_RESAMPLES = 1_000


def score(goal_rate: Any, avoidable_rate: Any) -> Any:
    """Return points from 0 to 100. A planner that reaches no goal gets none, however safe."""
    return 100 * goal_rate * (1 - avoidable_rate) ** SEVERITY


def resampled_scores(scene: dict[str, Any]) -> Floats:
    """Return a scene's score on resamples of its cases, which are the same for every entry."""
    letters = np.array([list(scene[track]["outcomes"]) for track in TRACKS])
    picks = np.random.default_rng(0).integers(0, letters.shape[1], (_RESAMPLES, letters.shape[1]))
    goals, crashes = (np.isin(letters, own).mean(axis=0) for own in (GOAL, (AVOIDABLE, ERROR)))
    return np.asarray(score(goals[picks].mean(axis=1), crashes[picks].mean(axis=1)))


def with_figures(result: dict[str, Any]) -> dict[str, Any]:
    """Return a copy in which every rate, interval and score is worked out from the outcomes."""
    result = copy.deepcopy(result)
    for scene in result["scenes"].values():
        for track in TRACKS:
            outcomes = scene[track].pop("outcomes")
            scene[track] |= {**_rates(outcomes), "outcomes": outcomes}
        both = _rates("".join(scene[track]["outcomes"] for track in TRACKS))
        scene["score"] = score(both["goal_rate"], both["avoidable_rate"])
        scene["score_interval"] = np.percentile(resampled_scores(scene), (2.5, 97.5)).tolist()
    return result


def _rates(outcomes: str) -> dict[str, Any]:
    counts, cases = tally(outcomes), len(outcomes)
    return {
        "avoidable_rate": counts["avoidable"] / cases,
        "avoidable_interval": list(wilson(counts["avoidable"], cases)),
        "crash_rate": counts["crashes"] / cases,
        "crash_interval": list(wilson(counts["crashes"], cases)),
        "goal_rate": counts["goals"] / cases,
    }


def result_table(result: dict[str, Any]) -> Table:
    """Return a result's main figures."""
    rows = [
        [
            *((name, f"{scene['score']:.1f}") if track == TRACKS[0] else ("", "")),
            (own := scene[track])["traffic"],
            *(f"{own[f'{kind}_rate']:.1%}" for kind in ("avoidable", "crash", "goal")),
            f"{own['seconds_to_goal']:.1f}" if own["seconds_to_goal"] else "",
            f"{own['discomfort']:.2f}",
        ]
        for name, scene in result["scenes"].items()
        for track in TRACKS
    ]
    columns = ["Scene", "Score", "Traffic", "Avoidable", "Crashes", "Goals", "To goal (s)"]
    return Table(f"{result['name']} on suite {result['suite']}", [*columns, "RMS accel."], rows)


def check_name(name: str) -> str:
    """Return an entry's name if it is one line of printable text."""
    if not (name.strip() and name.isprintable() and len(name) <= 200):
        raise InputError(f"an entry's name must be 1 to 200 printable characters, got {name!r:.60}")
    return name


def load_result(file: Path) -> dict[str, Any]:
    """Return a result file's content, as it stands, once its form is checked."""
    result = read_json(file, "the result", FORMAT_VERSION)
    try:
        planner, cases = result["planner"], check_integer("cases", result["cases"], 1, 10_000)
        texts = [result["name"], result["suite"], result["suite_sha256"], planner["source"] or ""]
        if not all(isinstance(text, str) for text in texts) or not result["scenes"]:
            raise InputError("its name, suite and planner must be text, and it needs a scene")
        check_name(result["name"])
        check_number("timeout", result["timeout"], 0, 86_400)
        for name, value in planner["parameters"].items():
            check_number(name, value, -1e300, 1e300)
        for name, scene in result["scenes"].items():
            check_choice("scene", name, SCENES)
            for own in (scene[track] for track in TRACKS):
                if not re.fullmatch(f"[{re.escape(LETTERS)}]{{{cases}}}", own["outcomes"]):
                    raise InputError(f"the outcomes on {name} must be {cases} of {LETTERS}")
                check_number("discomfort", own["discomfort"], 0, 1e9)
                if GOAL in own["outcomes"] or own["seconds_to_goal"] is not None:
                    check_number("seconds_to_goal", own["seconds_to_goal"], 0, 1e9)
    except KeyError as error:
        raise InputError(f"cannot open the result, {file}: it lacks {error}") from error
    except (AttributeError, InputError, TypeError) as error:
        raise InputError(f"cannot open the result, {file}: {error}") from error
    return result | {"planner": with_public_names(planner)}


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
