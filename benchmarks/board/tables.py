"""Results as tables: one by itself, several ranked, and a public one beside a fresh one."""

from typing import Any

import numpy as np

from closecall.benchmarks.board import results as r
from closecall.benchmarks.board.definition import TRACKS
from closecall.benchmarks.board.suite_2 import OFF_THE_BOARD, RANKED
from closecall.envs.errors import InputError
from closecall.evaluation.table import Table

OVERALL = "Overall"
_NOISE = (
    "Ranges are 95% intervals. Two entries are within noise if the 95% interval of their "
    "difference, by a paired bootstrap over the cases, holds zero."
)
FIRST_KEY = (
    f"Score = 100 × goal rate × (1 − avoidable crash rate)^{r.SEVERITY}, over both traffics. Rates "
    f"are in percent, and r{_NOISE[1:]}"
)
KEY = (
    "A case scores 0 for a crash that was avoidable or the ego's fault, and otherwise 100 × its "
    "marks for progress, rules and comfort. A scene's score is the mean over its random and its "
    "hard cases, and the overall score is the mean over the scenes below, with 0 for one that was "
    f"skipped. The points lost and the score add up to 100. {_NOISE} Off the board, because a "
    f"careless planner does nearly as well there as the best: {', '.join(OFF_THE_BOARD)}."
)
_FIRST_COLUMNS = [
    *("Goals", "Avoidable, ordinary", "Avoidable, adversarial", "All crashes, ordinary"),
    *("All crashes, adversarial", "To goal (s)", "RMS accel. (m/s²)"),
]
_LOST = [f"Lost: {loss}" for loss in r.LOSSES]
_KINDS = ("Random cases", "Hard cases")


def result_table(result: dict[str, Any]) -> Table:
    """Return a result's main figures."""
    title, scenes = f"{result['name']} on suite {result['suite']}", result["scenes"]
    if r.has_marks(result):
        rows = [[n, f"{own['score']:.1f}", *_points([own])] for n, own in scenes.items()]
        note = f"Overall: {_ranged(result['score'], result['score_interval'])}"
        if missing := len(set(RANKED) - set(scenes)):
            note += f", with 0 for {missing} of the board's {len(RANKED)} scenes"
        if off := [name for name in scenes if name in OFF_THE_BOARD]:
            note += f". Off the board: {', '.join(off)}"
        columns = ["Scene", "Score", "Random", "Hard", "Lost: crashes", *r.LOSSES[1:]]
        return Table(title, columns, rows, note)
    rows = [
        [
            *((name, f"{scene['score']:.1f}") if track == TRACKS[0] else ("", "")),
            (own := scene[track])["traffic"],
            *(f"{own[f'{kind}_rate']:.1%}" for kind in ("avoidable", "crash", "goal")),
            f"{own['seconds_to_goal']:.1f}" if own["seconds_to_goal"] else "",
            f"{own['discomfort']:.2f}",
        ]
        for name, scene in scenes.items()
        for track in TRACKS
    ]
    columns = ["Scene", "Score", "Traffic", "Avoidable", "Crashes", "Goals", "To goal (s)"]
    return Table(title, [*columns, "RMS accel."], rows)


def rank(scene: str | None, entries: dict[str, dict[str, Any]]) -> tuple[Table, list[str]]:
    """Return a scene's table, or with None the overall one, and the key of each row's entry."""
    own = {key: r.scores(e, scene) for key, e in entries.items() if scene in (None, *e["scenes"])}
    keys = sorted(own, key=lambda key: (-own[key][0], entries[key]["name"], key))
    draws, rows = np.array([own[key][1] for key in keys]), []
    for place, key in enumerate(keys):
        low, high = np.percentile(draws - draws[place], (2.5, 97.5), axis=1)
        peers = [f"#{n + 1}" for n in np.flatnonzero((low <= 0) & (high >= 0)) if n != place]
        score, figures = (
            _ranged(own[key][0], r.interval(draws[place])),
            _figures(entries[key], scene),
        )
        rows.append(
            [str(place + 1), entries[key]["name"], score, ", ".join(peers), *figures.values()]
        )
    columns = ["Rank", "Planner", "Score", "Within noise of", *_figures(entries[keys[0]], scene)]
    off = scene in OFF_THE_BOARD and r.has_marks(entries[keys[0]])
    return Table(scene or OVERALL, columns, rows, "This scene is off the board." * off), keys


def _figures(entry: dict[str, Any], name: str | None) -> dict[str, str]:
    """Return the cells of an entry's row that follow its score, by column."""
    if name is None:
        driven = [entry["scenes"][name] for name in RANKED if name in entry["scenes"]]
        cells, skipped = (
            _points(driven, len(RANKED)),
            f"{100 * (1 - len(driven) / len(RANKED)):.1f}",
        )
        columns = "Scenes", *_KINDS, *_LOST, "Lost: skipped"
        return dict(zip(columns, [str(len(driven)), *cells, skipped], strict=True))
    tracks = [entry["scenes"][name][track] for track in TRACKS]
    goals = sum(track["goal_rate"] for track in tracks)
    if r.has_marks(entry):
        crashes = sum(track["crash_rate"] for track in tracks)
        cells = [*_points([entry["scenes"][name]]), f"{50 * crashes:.1f}"]
        return dict(zip((*_KINDS, *_LOST, "All crashes (%)"), cells, strict=True))
    seconds = sum((track["seconds_to_goal"] or 0) * track["goal_rate"] for track in tracks)
    cells = [
        f"{50 * goals:.1f}",
        *(
            _ranged(track[f"{kind}_rate"], track[f"{kind}_interval"], 100)
            for kind in ("avoidable", "crash")
            for track in tracks
        ),
        f"{seconds / goals:.1f}" if goals else "",
        f"{sum(track['discomfort'] for track in tracks) / 2:.2f}",
    ]
    return dict(zip(_FIRST_COLUMNS, cells, strict=True))


def _points(scenes: list[dict[str, Any]], count: int = 1) -> list[str]:
    """Return each track's score and the points lost, as means over `count` scenes."""
    kept = [sum(scene[track]["score"] for scene in scenes) for track in TRACKS]
    tracks = [scene[track] for scene in scenes for track in TRACKS]
    lost = [sum(own["points_lost"][loss] for own in tracks) / len(TRACKS) for loss in r.LOSSES]
    return [f"{points / count:.1f}" for points in (*kept, *lost)]


def beside_fresh(public: dict[str, Any], fresh: dict[str, Any]) -> tuple[Table, bool]:
    """Return a planner's scores on two seeds, and whether the second is lower beyond noise."""
    if not (r.has_marks(public) and r.has_marks(fresh)) or public["seed"] == fresh["seed"]:
        raise InputError("give two results of suite 2, of different seeds (bench run --seed)")
    same = ["default", "sha256", "other_files", "parameters"]
    same += ["source"] * (public["planner"].get("sha256") is None)
    if any(public["planner"].get(key) != fresh["planner"].get(key) for key in same):
        raise InputError("the two results are not of the same planner and parameters")
    if not (names := [name for name in public["scenes"] if name in fresh["scenes"]]):
        raise InputError("the two results have no scene in common")
    # The two sets of cases have nothing in common, so each is resampled by itself.
    both = [[r.scores(each, n, draw) for draw, each in enumerate((public, fresh))] for n in names]
    means = np.array([[score for score, _ in pair] for pair in both])
    drops = np.array([first[1] - second[1] for first, second in both])
    means, drops = (np.vstack([each, each.mean(axis=0)]) for each in (means, drops))
    rows = []
    for name, (before, after), draws in zip([*names, "Mean"], means, drops, strict=True):
        low, high = r.interval(draws)
        finding = "lower" if low > 0 else "higher" if high < 0 else "within noise"
        change = f"{after - before:+.1f} ({-high:+.1f} to {-low:+.1f})"
        rows.append([name, f"{before:.1f}", f"{after:.1f}", change, finding])
    columns = ["Scene", f"Seed {public['seed']}", f"Seed {fresh['seed']}", "Change", "It is"]
    note = "Ranges are 95% intervals, so chance alone marks one row in twenty. Go by the mean."
    return Table(f"{public['name']} on two seeds", columns, rows, note), rows[-1][-1] == "lower"


def _ranged(value: float, interval: list[float], factor: float = 1) -> str:
    return f"{value * factor:.1f} ({interval[0] * factor:.1f}–{interval[1] * factor:.1f})"
