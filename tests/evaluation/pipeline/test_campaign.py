import json
import shutil
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from closecall import Crossing, InputError, Run, run_campaign, time_to_collision
from closecall.evaluation.report.sentences import caveats

SHAPE = ["x", "y", "heading", "speed", "length", "width"]


def ttcs(rows):
    """The ego's TTC with each other vehicle at each step, from a stored trajectory."""
    vehicles = rows["vehicle"].n_unique()
    cars = rows.select(SHAPE).to_numpy().reshape(-1, vehicles, 6)
    present = rows["present"].to_numpy().reshape(-1, vehicles)
    return np.where(present[:, 1:], time_to_collision(cars[:, :1], cars[:, 1:]), np.inf)


def test_the_summary_counts_the_cases(run):
    summary = json.loads((run.path / "summary.json").read_text())
    assert (summary["format_version"], summary["scene"], summary["tests"]) == (2, "crossing", 4_000)
    assert summary["failures"] == sum(summary["verdicts"].values()) == run.cases["failed"].sum()
    for column, counted in ("answer", "answers"), ("at_fault", "at_fault"):
        assert summary[counted] == {k: (run.cases[column] == k).sum() for k in summary[counted]}
        assert sum(summary[counted].values()) == summary["failures"]
    assert 0 < summary["failures"] < 200
    assert run.cases["verdict"].is_not_null().equals(run.cases["failed"])
    files = {"summary.json", "cases.parquet", "trajectories.parquet", "report.html"}
    assert {file.name for file in run.path.iterdir()} == {*files, "map.safetensors"}


def test_crashes_end_in_contact_and_escapes_branch_from_them_and_touch_nothing(run):
    for row in run.failures.iter_rows(named=True):
        crash = run.trajectory(row["case"])
        assert crash["step"].max() == row["steps"] and row["min_ttc"] == 0
        # A corner can graze a vehicle between two ticks, and be a tick's travel clear by the next.
        grown = crash.with_columns(pl.col("length", "width") + 0.2)
        assert ttcs(grown)[-1, row["struck"] - 1] == 0 < ttcs(crash)[:-1].min()
        if row["verdict"] == "unavoidable" and row["plan"] is None:
            continue
        escape = run.trajectory(row["case"], "escape")
        assert escape.head(3)[SHAPE].equals(crash.filter(step=row["rewound_to"])[SHAPE])
        assert ttcs(escape).min() > 0
        end = escape.filter(vehicle=0).row(-1, named=True)
        assert (end["status"] == "goal") if row["escape_reached_goal"] else (end["step"] == 400)


def test_min_ttc_is_the_least_along_the_way(tmp_path):
    run = run_campaign(Crossing(fail_on="timeout", max_steps=90), cases=6, out=tmp_path, trials=0)
    assert np.isfinite(run.cases["min_ttc"].to_numpy()).any()
    for case, least in run.cases.select("case", "min_ttc").rows():
        assert least == pytest.approx(ttcs(run.trajectory(case)).min())


def test_a_smaller_run_on_one_thread_is_a_prefix(run, tmp_path, threads):
    threads(1)
    again = run_campaign(cases=1_000, seed=3, out=tmp_path / "a[1]", trials=40, fix_trials=0)
    assert again.cases.equals(run.cases.head(1_000))


def test_the_report_holds_the_analysis_and_loads_nothing(run):
    page = (run.path / "report.html").read_text(encoding="utf-8")
    for part in ("Could it have been avoided?", "Collision angles", "Collision places"):
        assert part in page
    assert "Paper," not in page and "Planner-specific" not in page
    assert "Collision states" in page and "Near misses" in page
    assert f"failed {run.summary['failures']} of 4,000" in page
    assert page.count(" src=") == page.count(' src="data:image/png')


def test_an_existing_run_is_kept(run):
    with pytest.raises(InputError, match="already exists"):
        run_campaign(cases=1, out=run.path)
    assert Run.load(run.path).cases.equals(run.cases)


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("summary.json", lambda old: old[:50], "cannot open"),
        ("summary.json", lambda old: old.replace(b'version": 2', b'version": 3'), "newer"),
        ("summary.json", lambda old: old.replace(b'"verdicts"', b'"other"'), "lacks verdicts"),
        ("summary.json", lambda old: old.replace(b'version": 2', b'version": "2"'), "whole number"),
        ("trajectories.parquet", lambda old: old[:999] + bytes(9) + old[1008:], "damaged"),
        ("cases.parquet", lambda old: old[:-20], "cannot open"),
        ("trajectories.parquet", lambda old: old[:-20], "cannot open"),
    ],
)
def test_a_damaged_run_is_named(run, tmp_path, file, damage, message):
    copy = shutil.copytree(run.path, tmp_path / "run")
    (copy / file).write_bytes(damage((copy / file).read_bytes()))
    with pytest.raises(InputError, match=message):
        Run.load(copy)


def test_the_angle_is_between_the_headings(run):
    turn = pl.col("other_heading") - pl.col("ego_heading") - pl.col("angle")
    assert np.allclose(run.failures.select(turn.cos()), 1)


def test_runs_that_overlap_get_a_folder_each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    inner = SimpleNamespace(run=None)

    def planner(seen):
        if not inner.run:
            inner.run = run_campaign("merge", cases=1)
        return 4

    outer = run_campaign("merge", planner, "level-0", cases=1, timeout=0)
    assert (outer.path.name, inner.run.path.name) == ("merge-1", "merge-2")


def test_the_working_directory_can_be_the_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_campaign("merge", cases=2, out=".").summary["tests"] == 2


def test_the_headline_owns_up_to_early_ends_and_to_few_causes(run, tmp_path):
    assert f"with {run.failures['variant'].n_unique()} of the traffic's 50" in caveats(run)
    road = run_campaign("straight-road-v0", cases=20, trials=0, fix_trials=0, out=tmp_path)
    assert f"{road.cases.filter(status='ended').height} tests ended early" in caveats(road)
    assert road.summary["traffic_crashes"] >= road.cases.filter(status="ended").height > 0
