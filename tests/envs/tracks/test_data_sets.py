"""Each data set's own kinds, sizes, reference point and angle, read with no hints."""

import gzip
import math

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from closecall.envs.core import world
from closecall.envs.errors import InputError
from closecall.envs.tracks import layout, read_tracks
from closecall.envs.tracks.files import text

LEVELX = "recordingId,trackId,frame,xCenter,yCenter,heading,width,length,xVelocity,yVelocity"
INTERACTION = "track_id,frame_id,timestamp_ms,agent_type,x,y,vx,vy"
# Time, tag, id, x, y, angle, type, speed and lane or edge. The car goes east and the bus north.
FCD = [
    (time, *user)
    for time in (30, 31, 32)
    for user in [
        ("vehicle", "0", 10 * time, 0, 90, "DEFAULT_VEHTYPE", 10, "main_st_1"),
        ("vehicle", "1", 7, 5 * time, 0, "pt_bus", 5, ":cross_0_0"),
        ("person", "0", -time, 9, 270, "tourist", 1, "main_st"),
        ("person", "1", 7, 5 * time, 0, "DEFAULT_PEDTYPE", 5, "main_st"),
    ]
]


def table(header, *users):
    """Return a text with the rows that each of `users` gives for 15 frames."""
    return "\n".join([header, *(user(frame) for user in users for frame in range(15))])


def firsts(tracks, *names):
    rows = tracks.road_users().unique("track", keep="first", maintain_order=True)
    return [pytest.approx(row, abs=1e-9) for row in rows.select(names).rows()]


def test_kinds_have_the_worlds_names():
    assert set(layout.KINDS) < set(world.KINDS)


def test_round_takes_classes_from_the_file_beside_it(write):
    sizes = ["0.7,1.7", "1.9,4.4", "0.5,0.8", "0.8,1.9", "2.5,11"]
    users = [lambda f, n=n: f"2,{n},{f},{f / 5},{4 * n},0,{sizes[n]},5,0" for n in range(5)]
    path = write(table(LEVELX, *users), "02_tracks.csv")
    guessed = read_tracks(path)
    assert guessed.table["vehicle"].unique().to_list() == [1, 4]
    assert "kinds go by size" in guessed.files[0]["notes"][0]
    classes = ["bicycle", "van", "pedestrian", "motorcycle", "truck_bus"]
    meta = "trackId;class\n" + "".join(f"{n};{name}\n" for n, name in enumerate(classes))
    write(meta, "02_tracksMeta.csv")
    tracks = read_tracks(path)
    assert firsts(tracks, "track", "vehicle", "kind") == [
        (0, 1, "car"),
        (1, 3, "motorcycle"),
        (2, 4, "truck"),
        (3, 0, "cyclist"),
        (4, 2, "pedestrian"),
    ]
    summary = tracks.summary()
    assert (summary["vehicles"], summary["rows"], len(tracks.others)) == (3, 45, 30)
    assert summary["dropped"] == {"pedestrian or cyclist": 30}
    assert tracks.others.schema == tracks.table.schema


def test_exid_has_lists_in_its_cells(read):
    header = f"{LEVELX},latLaneCenterOffset,laneWidth,laneletId,leftAlongsideId"
    tracks = read(table(header, lambda f: f"0,3,{f},0,{f},90,2,5,0,25,0.1;-1.2,3.5;3.6,11;12,"))
    assert firsts(tracks, "heading", "speed", "width", "lane") == [(math.pi / 2, 25, 2, None)]


def test_highd_has_corners_and_y_down_and_calls_the_length_width(write):
    header = "frame,id,x,y,width,height,xVelocity,yVelocity,xAcceleration,laneId"
    car = lambda f: f"{f},1,{50 + 1.5 * f},{22 + f / 20},5,2,30,1,0.5,6"  # noqa: E731
    path = write(
        table(header, car, lambda f: f"{f},2,{200 - f},8,6,2.4,-20,0,0.5,2"), "7_tracks.csv"
    )
    write("id,frameRate\n-,Hz\n7,2.0E+01\n", "7_recordingMeta.csv")
    write("id,width,height,class\n1,5,2,Car\n2.0,6,2.4,Truck\n", "7_tracksMeta.csv")
    tracks = read_tracks(path)
    assert firsts(tracks, "kind", "x", "y", "length", "width", "acceleration", "lane") == [
        ("car", 52.5, -23, 5, 2, 0.5, 6),
        ("truck", 203, -9.2, 6, 2.4, -0.5, 2),
    ]
    assert tracks.table["heading"][0] == pytest.approx(-math.atan(1 / 30))
    assert abs(tracks.table["heading"][15]) == pytest.approx(math.pi)
    assert tracks.table["time"][1] == 0.05 and not tracks.files[0]["notes"]


def test_interaction_cases_are_recordings(read):
    users = [
        lambda f, case=case, user=user: f"{case}.0,{user(f)}"
        for case in (1, 2)
        for user in (
            lambda f: f"1,{f},{100 * f},car,0,{-f},0,-10,-1.5,4,1.7",
            lambda f: f"2,{f},{100 * f},pedestrian/bicycle,{f / 10},5,1,0,,,",
            lambda f: f"3,{f},{100 * f},pedestrian/bicycle,{f / 2},7,5,0,,,",
        )
    ]
    tracks = read(table(f"case_id,{INTERACTION},psi_rad,length,width", *users))
    each = [("pedestrian", 0.5, 0), ("cyclist", 1.8, 0)]
    assert firsts(tracks, "kind", "length", "heading") == [("car", 4, -1.5)] * 2 + each * 2
    assert firsts(tracks, "recording") == [(0,), (1,), (0,), (0,), (1,), (1,)]
    assert tracks.summary()["vehicles"] == 2


def test_interactions_pedestrian_file_joins_its_recording(write):
    walker = table(INTERACTION, lambda f: f"P1,{f},{100 * f},pedestrian/bicycle,{f / 10},5,1,0")
    car = table(INTERACTION, lambda f: f"1,{f},{100 * f},car,{f},0,10,0")
    paths = [write(walker, f"pedestrian_tracks_00{n}.csv") for n in (2, 1)]
    paths += [write(car, f"vehicle_tracks_00{n}.csv") for n in (0, 1)]
    assert firsts(read_tracks(paths), "kind", "recording") == [
        ("car", 0),
        ("car", 1),
        ("pedestrian", 2),
        ("pedestrian", 1),
    ]
    with pytest.raises(InputError, match="no vehicle, only pedestrians and cyclists"):
        read_tracks(paths[0])


def test_argoverse_counts_steps_and_holds_things_that_are_no_road_users(tmp_path):
    types = [
        "vehicle",
        "bus",
        "motorcyclist",
        "cyclist",
        "pedestrian",
        "static",
        "riderless_bicycle",
        "unknown",
    ]
    rows = [
        (f"id{n}", name, 2, step, 0.2 * step, 4.0 * n, 0.0, 2.0, 0.0, "a-b", "austin")
        for n, name in enumerate(types)
        for step in range(15)
    ]
    header = (
        "track_id object_type object_category timestep position_x position_y heading "
        "velocity_x velocity_y scenario_id city"
    )
    pl.DataFrame(rows, header.split(), orient="row").write_parquet(tmp_path / "s.parquet")
    tracks = read_tracks(tmp_path / "s.parquet")
    assert tracks.kinds == ("car", "truck", "motorcycle", "cyclist", "pedestrian")
    assert firsts(tracks, "length") == [(4.5,), (12,), (2.2,), (1.8,), (0.5,)]
    assert tracks.table["time"][1] == 0.1 and tracks.summary()["dropped"]["not a road user"] == 45


def fcd_xml():
    steps = [f'<timestep time="{time}"/>' for time in range(30)]
    form = '<timestep time="{}"><{} id="{}" x="{}" y="{}" angle="{}" type="{}" speed="{}" {}="{}"/>'
    for *row, place in FCD:
        steps.append(
            form.format(*row, "lane" if "vehicle" in row else "edge", place) + "</timestep>"
        )
    return "\n".join(
        ['<?xml version="1.0"?>', "<!-- made up -->", "<fcd-export>", *steps, "</fcd-export>"]
    )


def fcd_table(separator, persons_apart):
    """Return the table that SUMO writes, or that its xml2csv makes, with 30 empty steps."""
    names = ["id", "x", "y", "angle", "type", "speed"]
    theirs = [f"person_{name}" for name in (*names, "edge")] if persons_apart else ["vehicle_edge"]
    header = ["timestep_time", *(f"vehicle_{name}" for name in (*names, "lane")), *theirs]
    rows = [[time] for time in range(30)]
    for time, tag, *values, place in FCD:
        person = [*[""] * 7, *values, place] if persons_apart else [*values, "", place]
        rows.append([time, *(person if tag == "person" else [*values, place])])
    padded = ([*row, *[""] * (len(header) - len(row))] for row in [header, *rows])
    return "\n".join(separator.join(map(str, row)) for row in padded)


@pytest.mark.parametrize(
    "content",
    [fcd_xml(), gzip.compress(fcd_xml().encode()), fcd_table(";", False), fcd_table(",", True)],
    ids=["xml", "gzip", "csv", "xml2csv"],
)
def test_sumo_follows_the_bumper_and_the_compass(read, content, monkeypatch):
    tracks = read(content)
    assert firsts(tracks, "kind", "time", "x", "y", "heading", "length", "lane") == [
        ("car", 30, 297.5, 0, 0, 5, 1),
        ("truck", 30, 7, 144, math.pi / 2, 12, None),
        ("pedestrian", 30, -30 + 0.215 / 2, 9, -math.pi, 0.215, None),
    ]
    assert tracks.summary()["dropped"]["passenger"] == 3 and not tracks.files[0]["notes"]
    monkeypatch.setattr(text, "BLOCK", 300)
    assert_frame_equal(read(content).road_users(), tracks.road_users())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (fcd_xml()[:-30], "damaged or cut short"),
        ('<?xml version="1.0"?><routes/>', "XML of <routes>, and not SUMO's FCD"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><fcd-export/>', "DOCTYPE"),
        ('<fcd-export><timestep time="0"/></fcd-export>', "no rows"),
    ],
    ids=range(4),
)
def test_other_xml_names_the_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize(
    ("label", "kind"),
    [
        ("TYPE_PEDESTRIAN", "pedestrian"),
        ("vehicle.bicycle", "cyclist"),
        ("vehicle.construction", "truck"),
        ("Motor bike", "motorcycle"),
        ("DeliveryTruck", "truck"),
    ],
)
def test_a_plain_files_labels_are_understood(read, label, kind):
    wavering = lambda f: f"2,{f},{f},5,{label if f else 'car'}"  # noqa: E731
    assert read(table("id,t,x,y,type", lambda f: f"1,{f},{f},0,", wavering)).kinds == ("car", kind)


def test_unknown_labels_are_noted_and_can_be_explained(read):
    users = [lambda f, n=n: f"{n},{f},{f},{n},{n}.0" for n in (1, 2, 3)]
    content = table("id,t,x,y,class", *users)
    assert "'1', '2', '3' are not known" in read(content).files[0]["notes"][0]
    tracks = read(content, kind=["1=truck", "2=none", "3=cyclist"])
    assert tracks.kinds == ("truck", "cyclist") and not tracks.files[0]["notes"]


def test_without_labels_the_small_and_slow_are_no_vehicles(read):
    users = [(8, "4.2,1.8"), (1, "0.6,0.6"), (5, "1.7,0.6"), (20, "2,0.8"), (8, "9,2.5")]
    rows = [lambda f, n=n, u=u: f"{n},{f},{u[0] * f},{n},{u[1]}" for n, u in enumerate(users)]
    tracks = read(table("id,t,x,y,length,width", *rows))
    assert tracks.kinds == ("car", "motorcycle", "truck", "pedestrian", "cyclist")
    assert "2 tracks are too small and slow" in tracks.files[0]["notes"][0]
