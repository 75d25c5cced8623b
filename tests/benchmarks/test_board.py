import json
import sys
from pathlib import Path

import numpy as np
import PIL.Image
import pytest

from closecall import InputError, build_leaderboard, run_suite
from closecall.benchmarks.board.definition import TRACKS
from closecall.benchmarks.board.results import first_difference, load_result, with_figures
from closecall.benchmarks.board.scoring import MARKS
from closecall.benchmarks.board.suite import suite_named
from closecall.benchmarks.board.suite_2 import MEMBERS, OFF_THE_BOARD, RANKED
from closecall.cli import main

ROOT = Path(__file__).parents[2]
BOARD = ROOT / "docs" / "board"
PLANNER = """
open("ran", "w").close()
def drive(seen):
    return [0.2, 0.0]
"""


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())


def command(text):
    return main(text.split())


def edit(file, change):
    result = json.loads(Path(file).read_text())
    Path(file).write_text(json.dumps(change(result) or result))


def test_only_verify_runs_the_planner_and_it_catches_edits(capsys):
    Path("mine.py").write_text(PLANNER)
    assert command("bench run convoy --planner mine.py:drive --cases 30 --out mine.json") == 0
    result = load_result(Path("mine.json"))
    assert result["score"] == pytest.approx(result["scenes"]["convoy"]["score"] / len(RANKED))
    Path("ran").unlink()
    assert command("leaderboard mine.json --out a") == 0 and not Path("ran").exists()
    with PIL.Image.open("a/failures/convoy.gif") as film:
        assert film.n_frames > 5
    assert command("leaderboard mine.json --out a") == 2
    assert (
        command("leaderboard mine.json --out a --verify --overwrite") == 0 and Path("ran").exists()
    )

    assert command("leaderboard mine.json --out . --overwrite") == 2  # it holds no board

    def perfect(result):
        result["scenes"]["convoy"]["adversarial"]["outcomes"] = "-" * 30
        return with_figures(result)

    for change in (
        lambda result: result.update(score=100.0),
        lambda result: result["scenes"]["convoy"].update(score=100.0),
        lambda result: result["scenes"]["convoy"].update(failure=None),
        perfect,
    ):
        Path("edited.json").write_text(json.dumps(result))
        edit("edited.json", change)
        assert command("leaderboard edited.json --out b --verify") == 1 and not Path("b").exists()
    Path("mine.py").write_text(PLANNER + "\n")
    assert command("leaderboard mine.json --out b --verify") == 1
    assert "not the file that was scored" in capsys.readouterr().out


def test_a_scene_that_a_planner_cannot_drive_is_skipped_and_scores_zero():
    result = run_suite("idm", cases=10, out="idm.json")
    assert list(result["scenes"]) == ["crossing", "right-turn"]
    assert {*result["scenes"], *result["skipped"]} == {*MEMBERS}
    assert 0 < result["score"] == pytest.approx(result["scenes"]["crossing"]["score"] / len(RANKED))
    assert len(build_leaderboard(["idm.json"], "site").tables) == 2
    assert "### right-turn" not in Path("site/README.md").read_text(encoding="utf-8")


def test_a_result_has_all_the_keys_and_types_of_the_release():
    def fits(old, new):
        if not isinstance(old, dict):
            return type(old) is type(new)
        return all(key in new and fits(value, new[key]) for key, value in old.items())

    old = json.loads((ROOT / "tests/release/formats/1/result.json").read_text())
    new = run_suite("design-1", ["merge"], cases=1_000)
    assert fits(old, new) and len(new["scenes"]["merge"]["ordinary"]["outcomes"]) == new["cases"]


def test_the_board_marks_noise_and_keeps_names_as_text():
    hostile = "<script>|[x](http://y)"
    for name, planner in (("a", "rss"), (hostile, "rss"), ("c", "brake")):
        run_suite(planner, ["crossing"], name=name, cases=50, out=f"{len(name)}{planner}.json")
    board = build_leaderboard(sorted(Path().glob("*.json")), "site")
    for table in (*board.tables, board.overall):
        assert [(row[1], row[3]) for row in table.rows] == [(hostile, "#2"), ("a", "#1"), ("c", "")]
    for name in ("index.html", "README.md"):
        page = Path("site", name).read_text(encoding="utf-8")
        assert "script" in page and "<script>" not in page
    assert page.count("](") == 1 and "|[" not in page  # the link to the film


def merge(result):
    return result["scenes"]["merge"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda r: r.update(suite="3"), "cannot mix suite versions"),
        (lambda r: r.update(suite_sha256="0" * 64), "cannot mix suite versions"),
        (lambda r: r.update(seed=1), "cannot mix suite versions"),
        (lambda r: merge(r).update(cases_sha256="0"), "cases of merge differ"),
        (lambda r: r.update(name="\x1b[32mgreen"), "printable"),
        (lambda r: r.update(format_version=3), "needs a newer closecall"),
        (lambda r: r.update(scenes={"merge": 1}), "cannot open"),
        (lambda r: merge(r)["ordinary"].update(outcomes="gg"), "outcomes on merge"),
        (lambda r: merge(r)["ordinary"].update(discomfort="<b>"), "discomfort"),
        (lambda r: merge(r)["ordinary"].update(rules="101 " * 249 + "1"), "marks for rules"),
        (lambda r: merge(r)["failure"].update(to=1e5), "to must lie"),
        (lambda r: merge(r)["failure"]["users"][0].update(poses="nan " * 33), "poses"),
    ],
)
def test_a_result_that_does_not_belong_is_refused(change, cause, capsys):
    published = BOARD / "results" / "flat-out.json"
    Path("b.json").write_bytes(published.read_bytes())
    edit("b.json", change)
    assert main(["leaderboard", str(published), "b.json", "--out", "site"]) == 2
    assert cause in capsys.readouterr().err and not Path("site").exists()


def test_fresh_cases_verify_do_not_mix_and_show_up_a_tuned_entry(capsys):
    public = run_suite("fsm", ["merge"], cases=20, out="public.json")
    fresh = run_suite("fsm", ["merge"], cases=20, seed=7, out="fresh.json")
    assert merge(fresh)["cases_sha256"] != merge(public)["cases_sha256"]
    assert command("leaderboard fresh.json --out a --verify") == 0
    assert command("leaderboard public.json fresh.json --out b") == 2
    assert command("bench overfit public.json public.json") == 2
    assert command("bench overfit public.json fresh.json") == 0

    for track in TRACKS:  # as one that had learnt the public cases by heart would
        merge(public)[track] |= {"outcomes": "g" * 20, "progress": " ".join(["100"] * 20)}
    Path("tuned.json").write_text(json.dumps(public))
    assert command("bench overfit tuned.json fresh.json") == 1
    edit("tuned.json", lambda result: result["planner"].update(source="rss"))
    assert command("bench overfit tuned.json fresh.json") == 2
    assert "not of the same planner" in capsys.readouterr().err
    with pytest.raises(InputError, match="takes no seed"):
        run_suite(suite="1", seed=7)


@pytest.mark.parametrize(("suite", "board"), [("1", BOARD / "suite-1"), ("2", BOARD)])
def test_a_published_board_is_of_its_suite_and_is_what_its_results_give(suite, board, monkeypatch):
    monkeypatch.setattr("closecall.benchmarks.board.site.film", lambda *_: b"")  # for speed
    build_leaderboard(sorted(board.glob("results/*.json")), "site")
    for name in ("README.md", "index.html"):
        assert Path("site", name).read_bytes() == (board / name).read_bytes()
    films = [{file.name for file in site.glob("failures/*")} for site in (Path("site"), board)]
    assert films[0] == films[1] and len(films[0]) == len(RANKED) * (suite == "2")

    published = load_result(board / "results" / "rule-based.json")
    assert published["suite_sha256"] == suite_named(suite).digest()
    assert first_difference(published, with_figures(published)) is None
    again = run_suite(cases=8, suite=suite)["scenes"]
    assert list(again) == list(published["scenes"])
    for name, scene in published["scenes"].items():
        for track in TRACKS:
            assert scene[track]["outcomes"][:8] == again[name][track]["outcomes"], name
            for mark in MARKS * (suite == "2"):
                assert scene[track][mark].startswith(again[name][track][mark]), name


def test_just_the_scenes_that_tell_careless_planners_from_the_best_are_on_the_board():
    careless = {"brake", "constant-speed", "flat-out", "tailgater", "weaver", "barger"}
    entries = [load_result(file) for file in BOARD.glob("results/*.json")]
    assert careless <= {entry["planner"]["source"] for entry in entries}
    for name in MEMBERS:
        driven = [entry for entry in entries if name in entry["scenes"]]
        scores = np.array([entry["scenes"][name]["score"] for entry in driven])
        gap = scores.max() - scores[[e["planner"]["source"] in careless for e in driven]].max()
        assert (gap < 20) == (name in OFF_THE_BOARD), name
