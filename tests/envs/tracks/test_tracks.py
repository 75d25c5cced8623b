"""Known motion, written in each format, is read back."""

import gzip
import json
import math
import subprocess
import sys
import zipfile

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from closecall.cli import main
from closecall.envs.errors import InputError
from closecall.envs.tracks import Layout, read_tracks
from closecall.envs.tracks.files import sources, text

FOOT = 0.3048
EXPORT = (
    "Vehicle_ID,Frame_ID,Total_Frames,Global_Time,Local_X,Local_Y,Global_X,Global_Y,v_length,"
    "v_Width,v_Class,v_Vel,v_Acc,Lane_ID,O_Zone,D_Zone,Int_ID,Section_ID,Direction,Movement,"
    "Preceding,Following,Space_Headway,Time_Headway,Location"
)
LEVELX = (
    "recordingId,trackId,frame,trackLifetime,xCenter,yCenter,heading,width,length,xVelocity,"
    "yVelocity,xAcceleration,yAcceleration,lonVelocity,latVelocity,lonAcceleration,latAcceleration"
)
PLAIN = "vehicle,time,x,y\n" + "".join(
    f"{car},{tick / 10},{1000.5 + car * tick},{-3.25 * car}\n"
    for car in (1, 2)
    for tick in range(20)
)


def ngsim(vehicle=7, start=1_113_433_000_000, site="i-80", x=6.5, lane=2, frames=20, first=0):
    """Return the rows of a 16 ft car that drives up the road at 30 ft/s."""
    return [
        f"{vehicle} {f} {frames} {start + 100 * f} {x} {100 + 3 * f} 0 0 16 6 2 30 0 {lane} "
        f"NA NA NA NA NA NA 0 0 0 9999.99 {site}".split()
        for f in range(first, first + frames)
    ]


def join(rows, header=EXPORT, separator=","):
    return "\n".join([header, *map(separator.join, rows)]) + "\n"


def levelx(recording=0):
    car = [f"{recording},0,{f},{f},5,{-0.4 * f},270,2,5,0,-10,0,0,10,0,0.5,0" for f in range(20)]
    walker = [f"{recording},1,{f},{f},{0.04 * f},9,0,0,0,1,0,0,0,1,0,0,0" for f in range(5)]
    return "\n".join([LEVELX, *car, *walker])


@pytest.mark.parametrize(
    ("name", "counts", "mean_speed"),
    [
        ("ngsim/dot_export.csv", (10_000, 229, 229, 2), 2.096),
        ("ngsim/renamed_headers.csv", (4_999, 6, 6, 1), 3.836),
        ("lankershim/tracks.csv.gz", (70_185, 481, 942, 15), 3.498),
    ],
)
def test_real_files(data, name, counts, mean_speed):
    tracks = read_tracks(data / name)
    summary = tracks.summary()
    assert tuple(summary[k] for k in ("rows", "vehicles", "tracks", "recordings")) == counts
    assert summary["mean_speed"] == pytest.approx(mean_speed, abs=5e-4)
    assert not summary["dropped"] and not summary["files"][0]["notes"]
    assert np.isfinite(tracks.table.drop("lane").to_numpy()).all()


def test_derived_motion_agrees_with_recorded_motion(data):
    path = data / "lankershim/tracks.csv.gz"
    true = read_tracks(path).table
    derived = read_tracks(path, Layout(column=["speed=", "heading="])).table
    assert (true["speed"] - derived["speed"]).abs().mean() < 0.1
    moving = true["speed"] > 2
    assert (true["heading"] - derived["heading"]).filter(moving).cos().mean() > 0.995


@pytest.mark.parametrize(
    "content",
    [
        join(ngsim()),
        join(ngsim()[::-1], EXPORT.lower()),
        join([row[:14] + row[20:24] for row in ngsim()], "", "   "),
        join([["", *row[:24], ""] for row in ngsim()], "Trajectories, 4 pm", " \t"),
        join([row[:24] for row in ngsim()], ""),
        join([["7.0", *row[1:13], "2.0", *row[14:]] for row in ngsim()]),
        join([[*row[:3], str(int(row[3]) / 1000), *row[4:]] for row in ngsim()]),
        join(ngsim()[:9] + ngsim(site="I_80")[9:]),
        join([[*row[:3], "1.11343E+12", *row[4:]] for row in ngsim()]),
        join([[*row[:3], f'"{int(row[3]):,}"', *row[4:]] for row in ngsim()]),
        join(
            [[row[i] for i in (0, 1, 4, 5, 8, 9, 13)] for row in ngsim()],
            "Vehicle_ID,Frame_ID,Local_X,Local_Y,v_Length,v_Width,Lane_ID",
        ),
        join(
            [[row[i] for i in (0, 1, 2, 3, 4, 5, 8, 9, 10, 11, 13)] for row in ngsim()],
            "Veh_ID,Frame ID,Tot_Frames,Epoch_ms,Local X,Local Y,Veh_Len,Veh_Wid,Veh_Class,"
            "Veh_Velocity,Lane Identification",
        ),
    ],
    ids=range(12),
)
def test_ngsim_layouts_give_centres_in_metres(read, content):
    table = read(content).table
    assert len(table) == 20
    expected = [0, 0, 7, 0.5, 6.5 * FOOT, 107 * FOOT, 30 * FOOT, 0, math.pi / 2]
    assert table.row(5) == pytest.approx([*expected, 16 * FOOT, 6 * FOOT, 2], abs=1e-9)


def test_sites_and_periods_are_recordings(read):
    rows = ngsim() + ngsim(8, lane=101) + ngsim(start=1_113_433_000_700) + ngsim(site="us-101")
    tracks = read(join(rows + ngsim()[:3]))
    summary = tracks.summary()
    assert (summary["recordings"], summary["vehicles"], summary["rows"]) == (3, 4, 80)
    assert summary["dropped"] == {"repeated row": 3}
    firsts = tracks.table.select("recording", "track", "vehicle", "lane")[::20].rows()
    assert firsts == [(0, 0, 7, 2), (0, 1, 8, None), (1, 2, 7, 2), (2, 3, 7, 2)]


@pytest.mark.parametrize(
    "other",
    [
        {"x": 20, "frames": 9},  # another Total_Frames
        {"x": 20},  # only another path
        {"x": 6.5, "frames": 30, "first": 40},  # the same place, later
    ],
)
@pytest.mark.parametrize("ignored", [[], ["frame="], ["time="]])
def test_periods_that_share_ids_and_clock_are_parted(read, other, ignored):
    second = ngsim(**other)
    tracks = read(join(ngsim() + ngsim(8, x=40) + second + second[:1]), column=ignored)
    paths = tracks.table.group_by("track", "recording", "vehicle", maintain_order=True).agg(
        pl.len(), (pl.col("x") / FOOT).round(1).unique()
    )
    assert paths.rows() == [
        (0, 0, 7, 20, [6.5]),
        (1, 0, 8, 20, [40]),
        (2, 1, 7, len(second), [other["x"]]),
    ]
    assert "does not tell which vehicles share a period" in tracks.files[0]["notes"][-1]


def test_one_stray_row_is_no_period(read):
    summary = read(join(ngsim() + ngsim(x=20)[4:5])).summary()
    assert (summary["vehicles"], summary["dropped"]) == (1, {"two places at one time": 2})


def test_real_periods_are_parted_without_frames(data):
    path = data / "ngsim/dot_export.csv"
    true, found = (read_tracks(path, Layout(column=c)).table for c in ([], ["frame="]))
    paths = [t.group_by("track").agg(pl.col("vehicle").first(), pl.len()) for t in (true, found)]
    assert sorted(paths[0].drop("track").rows()) == sorted(paths[1].drop("track").rows())


def test_levelx_takes_its_rate_from_the_file_beside_it(write):
    path = write(levelx(), "03_tracks.csv")
    assert read_tracks(path).table["time"][5] == 0.2
    meta = write("recordingId,frameRate\n3,20\n", "03_recordingMeta.csv")
    tracks = read_tracks([meta, path])
    assert tracks.table.row(5) == pytest.approx(
        (0, 0, 0, 0.25, 5, -2, 10, 0.5, -math.pi / 2, 5, 2, None)
    )
    assert tracks.summary()["dropped"] == {"pedestrian or cyclist": 5}


def test_a_zip_is_read_whole_and_says_what_it_skips(tmp_path):
    with zipfile.ZipFile(tmp_path / "data.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data/00_tracks.csv", levelx(0))
        archive.writestr("data/01_tracks.csv.gz", gzip.compress(levelx(1).encode()))
        archive.writestr("data/01_recordingMeta.csv", "recordingId,frameRate\n1,20\n")
        archive.writestr("i80.csv", join(ngsim()))
        archive.writestr("i80.txt", join([row[:24] for row in ngsim()], "", " "))
        archive.writestr("README.txt", "Tracks of three cars.")
        archive.writestr("__MACOSX/._i80.csv", b"\0\5")
    tracks = read_tracks(tmp_path / "data.zip")
    assert tracks.table["time"][5::20].to_list() == [0.2, 0.25, 0.5]
    assert tracks.table["recording"][::20].to_list() == [0, 1, 2]
    assert len(tracks.skipped) == 3


def test_motion_on_a_circle_is_derived(tmp_path):
    time = np.arange(100) / 10
    angle = (5 * time + 0.25 * time**2) / 30
    rows = {"id": "car a", "t": time, "x": 30 * np.sin(angle), "y": -30 * np.cos(angle)}
    pl.DataFrame(rows).write_parquet(tmp_path / "[a].parquet")
    table = read_tracks(str(tmp_path / "[a].parquet")).table[3:-3]
    np.testing.assert_allclose(table["speed"], 5 + 0.5 * time[3:-3], atol=0.01)
    np.testing.assert_allclose(table["acceleration"], 0.5, atol=0.01)
    np.testing.assert_allclose(table["heading"], angle[3:-3], atol=0.01)
    assert table.select("length", "width", "lane").unique().rows() == [(4.5, 1.8, None)]


def test_a_standing_car_keeps_its_heading_and_a_gap_is_not_motion(read):
    rows = [f"1,{t / 10},0,{-min(t, 10)}" for t in range(30)] + ["1,9,0,-90", "1,9.1,0,-91"]
    tracks = read("\n".join(["id,t,x,y", *rows, "2,0,0,0"]))
    np.testing.assert_allclose(tracks.table["heading"], -math.pi / 2)
    assert tracks.table["speed"][-3:].to_list() == pytest.approx([0, 10, 10])
    assert tracks.summary()["dropped"] == {"lone row without a speed": 1}


@pytest.mark.parametrize(
    ("header", "hints"),
    [
        ("id,time_ms,x (ft),y [feet],speed_kmh,heading (°)", {}),
        ("id,time,x,y,speed,heading\n,ms,ft,ft,km/h,deg", {}),
        (
            "Wagen,Zeit,Ost,Nord,speed,heading",
            {
                "column": ["vehicle=wagen", "time=Zeit", "x=Ost", "y=Nord"],
                "unit": ["ft", "time=ms", "speed=km/h", "heading=deg"],
            },
        ),
    ],
)
def test_columns_and_units_can_be_named(read, header, hints):
    table = read(f"{header}\n4,0,10,0,10.9728,90\n4,1000,10,10,10.9728,90\n", **hints).table
    expected = (4, 1, 10 * FOOT, 10 * FOOT, 10 * FOOT, 0, math.pi / 2)
    assert table.row(1)[2:9] == pytest.approx(expected)


@pytest.mark.parametrize("x", ["−1 234.5", "(1,234.5)", "1234.5-", "-\uff11234.5", " -1.2345E+3"])
def test_numbers_as_spreadsheets_spell_them(read, x):
    assert read(f'id,t,x,y,v\n1,0,"{x}",0.5,0').table["x"][0] == -1234.5


def test_iso_dates_are_times(read):
    table = read("id,time,x,y\n1,2024-02-01 10:00:00,0,0\n1,2024-02-01T11:00:00.5+01:00,4,0").table
    assert table["speed"].to_list() == [8, 8]


def test_what_is_dropped_is_counted(read):
    faults = (
        "1,5,oops,0\n1,,0,0\n,5,0,0\n1,6,1,000,0\nvehicle,time,x,y\n1,0.0,7,7\n1,7,inf,0\n1,8,2"
    )
    summary = read(PLAIN + faults).summary()
    assert summary["rows"] == 39
    assert summary["dropped"] == {
        "wrong number of cells": 2,
        "repeated header": 1,
        "missing or unreadable vehicle": 1,
        "missing or unreadable time": 1,
        "missing or unreadable x": 2,
        "two places at one time": 2,
    }
    assert "line 45 has 5 cells, not 4" in summary["files"][0]["notes"][0]


def test_a_row_of_totals_is_no_vehicle(read):
    tracks = read("id,t,x,y,v\n7,0,0,0,5\n7,1,5,0,5\nTotal,1,5,0,10")
    assert tracks.table["vehicle"].to_list() == [7, 7]
    assert tracks.summary()["dropped"] == {"row of totals": 1}


def test_quoted_cells_may_hold_separators_and_line_ends(read):
    tracks = read('id,note,t,x,y\n1,"a, ""b""\nc",0,0,0\n1,,1,3,4\n1,,2,?,4\n')
    assert tracks.table["speed"].to_list() == [5, 5]
    assert "line 5 has '?' for x" in tracks.files[0]["notes"][0]


def test_blocks_join_up(read, monkeypatch):
    whole = read(PLAIN).table
    monkeypatch.setattr(text, "BLOCK", 50)
    assert_frame_equal(read(PLAIN).table, whole)


def moving(header, cells):
    return f"id,t,x,y,{header}\n" + "".join(f"1,{t},{10 * t},0,{cells}\n" for t in range(20))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("id,t,x,y\n", "no rows"),
        ("a title\nid;t;east;y\n1;0;0;0", "--column x=HEADER"),
        ("1,0,0,0\n1,1,1,1", "no header"),
        ("id,frame,x,y\n1,0,0,0", "--frame-rate"),
        ("id,t,x,X,y\n1,0,0,0,0", "could each be x"),
        ("id,t,x (px),y\n1,0,0,0", "unknown unit"),
        ('id,t,x,y\n1,0,"1,234",0', "'1,234' on line 2 may have a decimal or a thousands mark"),
        ("id;t;x;y\n1;0;1.234;0", "--decimal"),
        ("id;t;x;y\n1;0.5;1,5;0", "decimal marks differ"),
        ("id,t,x,y\n1,01/02/2024,0,0", "line 2 has '01/02/2024' for time"),
        ("id,t,x,y\n1,0,0,0\n1,100,1,0", "time=ms"),
        ("id,t,x,y,v\n1,0,0,0,1\n1,0,1,1,1", "vehicle 1 is in two places at 0 s"),
        (moving("speed", 36), "3.6 times"),
        (moving("heading", 359), "heading=deg"),
        (PLAIN + PLAIN.replace("-", ""), "recording=HEADER"),
        (gzip.compress(PLAIN.encode())[:-20], "cannot read"),
        (b"PK\x03\x04 and no more", "cannot read"),
        (b"PAR1 and no more", "cannot read"),
        (bytes(range(256)), "not text"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_bad_files_name_the_cause(read, content, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(content)
    assert "tracks.csv" in str(caught.value) and "\n" not in str(caught.value)


@pytest.mark.parametrize(("decimal", "x"), [("point", 1234), ("comma", 1.234)])
def test_the_user_settles_the_decimal_mark(read, decimal, x):
    assert read('id,t,x,y,v\n1,0,"1,234",0,0', decimal=decimal).table["x"][0] == x


@pytest.mark.parametrize(
    "hints",
    [
        {"column": ["x"]},
        {"column": "x=a"},
        {"column": ["z=a"]},
        {"unit": ["speed=kg"]},
        {"unit": ["yards"]},
        {"frame_rate": 0},
        {"encoding": "hex"},
        {"decimal": "dot"},
    ],
)
def test_bad_hints_are_refused(hints):
    with pytest.raises(InputError):
        Layout(**hints)


@pytest.mark.parametrize(("limit", "value"), [("MAX_ROWS", 5_000), ("MAX_BYTES", 50_000)])
def test_the_limit_holds_for_what_a_file_unpacks_to(write, tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(sources, limit, value)
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("big.csv", PLAIN * 200)
    packed = write(gzip.compress(PLAIN.encode() * 200))
    for path in (packed, tmp_path / "big.zip", write(PLAIN * 200, "big.csv")):
        with pytest.raises(InputError, match="past the size limit"):
            read_tracks(path)


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " .", ",,"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from([[], ["Straße 5, Messung"], ["", "# time and place", ",,,"]]),
    case=st.sampled_from([str.upper, str.lower, str.title]),
    quoted=st.booleans(),
    pack=st.sampled_from([bytes, gzip.compress]),
    order=st.permutations(range(4)),
    rows=st.permutations(PLAIN.splitlines()[1:]),
)
def test_the_way_a_file_is_saved_changes_nothing(
    tmp_path_factory, encoding, marks, line_end, title, case, quoted, pack, order, rows
):
    form = '"{}"' if quoted or marks == ",," else "{}"
    lines = [
        marks[0].join(form.format(line.split(",")[at].replace(".", marks[1])) for at in order)
        for line in [case("vehicle,time,x,y"), *rows]
    ]
    folder = tmp_path_factory.mktemp("saved")
    (folder / "clean").write_text(PLAIN)
    (folder / "other").write_bytes(pack(line_end.join(title + lines).encode(encoding)))
    other = read_tracks(folder / "other")
    assert_frame_equal(other.table, read_tracks(folder / "clean").table, check_exact=True)
    assert not other.summary()["dropped"]


@given(at=st.integers(0, len(PLAIN)), junk=st.text(',;"\n\r\0 .-e9x', max_size=6) | st.text())
def test_damage_is_refused_or_leaves_a_sound_table(tmp_path_factory, at, junk):
    path = tmp_path_factory.mktemp("damaged") / "tracks.csv"
    path.write_bytes((PLAIN[:at] + junk + PLAIN[at:]).encode())
    try:
        tracks = read_tracks(path)
    except InputError:
        return
    assert np.isfinite(tracks.table.drop("lane").to_numpy()).all()
    assert len(tracks.table) + sum(tracks.summary()["dropped"].values()) >= 40


def test_the_command_prints_json(write, capsys):
    paths = [str(write(PLAIN.replace("x,y", "e,n"), name)) for name in ("a.csv", "b.csv")]
    assert main(["tracks", *paths, "--column", "x=e", "--column", "y=n", "--unit", "ft"]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert (shown["rows"], shown["vehicles"], shown["recordings"]) == (80, 4, 2)
    assert shown["mean_speed"] == pytest.approx(15 * FOOT)
    for wrong in ([], ["absent.csv"], paths, [*paths, "--unit", "x=kg"]):
        assert main(["tracks", *wrong]) == 2
        assert capsys.readouterr().err.count("\n") == 1


def test_the_hints_load_without_polars():
    code = "import sys, closecall.envs.tracks.layout; sys.exit('polars' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
