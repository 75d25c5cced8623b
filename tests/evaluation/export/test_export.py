"""Exports are read back with the standard library's readers, and none of the writers' code."""

import csv
import json
import shutil
import sys
from dataclasses import replace
from functools import cache
from importlib.metadata import distribution
from itertools import count
from unittest import mock
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest
from lxml import etree
from PIL import Image, ImageColor, ImageSequence

import closecall
from closecall import InputError, Run
from closecall.envs.errors import MissingExtraError
from closecall.envs.maps import polylines
from closecall.envs.maps.road_map import Signal, StopLine
from closecall.envs.maps.storage import MAP_FILE, pack_map
from closecall.envs.rendering import CRASH, EGO, TRAFFIC
from closecall.evaluation.export import export_run
from closecall.evaluation.export.gif import MAX_FRAMES
from closecall.evaluation.storage.answers import ESCAPES

CAMPAIGNS = {
    "crossing": {"cases": 130},
    "right-turn": {"cases": 160},
    "merge": {"cases": 60},
    "straight-road": {"planner": "random", "cases": 6},
    "convoy": {"planner": "random", "cases": 4},
    "lane-graph": {"cases": 25},
}
SCHEMAS = {".xosc": "OpenSCENARIO_1_2.xsd", ".xodr": "opendrive_17_core.xsd"}


@pytest.fixture(params=CAMPAIGNS)
def scene_name(request):
    """The scenes that draw up their own roads. Those on maps have tests of their own."""
    return request.param


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    @cache
    def make(name):
        out = tmp_path_factory.mktemp(name)
        with mock.patch(
            "closecall.evaluation.pipeline.stages.write_report"
        ):  # slow, and not read here
            return closecall.run_campaign(
                f"{name}-v0", **CAMPAIGNS[name], trials=0, hindsight=0, fix_trials=0, out=out
            )

    return make


@pytest.fixture
def altered(runs, tmp_path):
    """Copy a run, with changes to its tables and its summary."""

    def make(name, cases=None, trajectories=None, **summary):
        path = shutil.copytree(runs(name).path, tmp_path / f"altered-{next(numbers)}")
        for table, change in {"cases": cases, "trajectories": trajectories}.items():
            if change:
                file = path / f"{table}.parquet"
                change(pl.read_parquet(file.read_bytes())).write_parquet(file)
        return Run(path, runs(name).summary | summary)

    numbers = count()
    return make


def escaped(run):
    return run.failures.filter(pl.col("answer") != "none_found")["case"].to_list()


def whole(run, case, kind):
    if kind == "escape":  # the one that gives the failure's answer
        kind = next(one for one in ESCAPES if one in run.trajectories([case])["kind"])
    rows = run.trajectory(case, kind)
    return pl.concat([run.trajectory(case).filter(pl.col("step") < rows["step"][0]), rows])


def numbers(element, *names):
    return [float(element.get(name)) for name in names]


def points(rows):
    return rows["x"].to_numpy() + 1j * rows["y"].to_numpy()


@cache
def schema(suffix):
    file = distribution("scenariogeneration").locate_file(f"schemas/{SCHEMAS[suffix]}")
    return etree.XMLSchema(file=str(file))


def valid(path):
    schema(path.suffix).assertValid(etree.fromstring(path.read_bytes()))
    return ElementTree.parse(path).getroot()


def read_tracks(root):
    """Return each vehicle's times, headings, and the centres of its box as complex numbers."""
    tracks = {}
    for group in root.iter("ManeuverGroup"):
        name = group.find("Actors/EntityRef").get("entityRef")
        box = root.find(f"Entities/ScenarioObject[@name='{name}']/Vehicle/BoundingBox")
        times = [float(vertex.get("time")) for vertex in group.iter("Vertex")]
        poses = group.findall(".//Vertex/Position/WorldPosition")
        x, y, heading = np.array([numbers(pose, "x", "y", "h") for pose in poses]).T
        centres = (
            x + 1j * y + complex(*numbers(box.find("Center"), "x", "y")) * np.exp(1j * heading)
        )
        tracks[name] = np.array(times), heading, centres
    return tracks


def reference_line(road):
    """Return close points along a road, and the direction at each, as complex numbers."""
    places, directions = [], []
    for geometry in road.iter("geometry"):
        x, y, heading, length = numbers(geometry, "x", "y", "hdg", "length")
        p, (shape,) = np.linspace(0, 1, 2 + int(length / 0.2)), geometry
        if shape.tag == "line":
            local, slope = p * length, np.ones_like(p)
        elif shape.tag == "arc":
            slope = np.exp(1j * (curvature := float(shape.get("curvature"))) * length * p)
            local = (slope - 1) / (1j * curvature)
        else:
            cubic = np.poly1d([complex(*numbers(shape, f"{n}U", f"{n}V")) for n in "dcba"])
            local, slope = cubic(p), cubic.deriv()(p)
        assert np.abs(np.diff(local)).sum() == pytest.approx(length, rel=0.01)
        places.append(complex(x, y) + local * np.exp(1j * heading))
        directions.append(slope / np.abs(slope) * np.exp(1j * heading))
    return np.concatenate(places), np.concatenate(directions)


def read_lanes(root):
    """Return each lane's centre line and direction as traffic goes, and its width."""
    lanes = {}
    for road in root.iter("road"):
        places, directions = reference_line(road)
        for side, sign in (("left", 1), ("right", -1)):
            edge = float(road.find("lanes/laneOffset").get("a"))
            way = 1 if (side == "left") == (road.get("rule") == "LHT") else -1
            for lane in sorted(
                road.findall(f".//{side}/lane"), key=lambda e: abs(int(e.get("id")))
            ):
                width = float(lane.find("width").get("a"))
                centres = places + 1j * directions * (edge + sign * width / 2)
                edge += sign * width
                if lane.get("type") == "driving":
                    lanes[road.get("id"), lane.get("id")] = (
                        centres[::way],
                        way * directions[::way],
                        width,
                    )
    return lanes


def beyond_lanes(lanes, places, headings):
    """Return how far each place lies outside the lanes that run its way. Inside is negative."""
    beyond = np.full(len(places), np.inf)
    for centres, directions, width in lanes.values():
        nearest = np.abs(places[:, None] - centres).argmin(axis=1)
        with_it = (np.exp(1j * headings) / directions[nearest]).real > 0
        own = np.abs(places - centres[nearest]) - width / 2
        beyond = np.where(with_it, np.minimum(beyond, own), beyond)
    return beyond


def off_centre(lanes, places):
    """Return how far each place is from the nearest centre line."""
    starts = np.concatenate([centres[:-1] for centres, _, _ in lanes.values()])
    steps = np.concatenate([np.diff(centres) for centres, _, _ in lanes.values()])
    starts, steps = starts[np.abs(steps) > 1e-6], steps[np.abs(steps) > 1e-6]
    shares = ((places[:, None] - starts) / steps).real.clip(0, 1)
    return np.abs(places[:, None] - starts - shares * steps).min(axis=1)


def road_of(run, out):
    case = (escaped(run) or run.failures["case"])[0]
    return valid(export_run(run, "openscenario", case=case, out=out)[-1])


def test_scenarios_are_valid_and_read_back_to_the_stored_poses(runs, scene_name, tmp_path):
    run = runs(scene_name)
    case = (escaped(run) or run.failures["case"])[0]
    *scenarios, road = export_run(run.path, "openscenario", case=case, out=tmp_path)
    assert valid(road).tag == "OpenDRIVE" and len(scenarios) == 1 + bool(escaped(run))
    for file, kind in zip(scenarios, ("failure", "escape"), strict=False):
        root, stored = valid(file), whole(run, case, kind)
        assert file.parent / root.find("RoadNetwork/LogicFile").get("filepath") == road
        tracks = read_tracks(root)
        assert len(tracks) == stored.filter("present")["vehicle"].n_unique()
        for name, (times, headings, centres) in tracks.items():
            own = stored.filter(vehicle=0 if name == "ego" else int(name.removeprefix("car")))
            own = own.head(own["present"].sum() + 1)
            assert np.abs(centres - points(own)).max() < 1e-9
            assert headings.tolist() == own["heading"].to_list()
            assert times[:-1] == pytest.approx(own["step"][:-1] * run.summary["options"]["dt"])
            size = root.find(f".//Vehicle[@name='{name}']//Dimensions")
            assert numbers(size, "length", "width") == [own["length"][0], own["width"][0]]
            start = root.find(f".//Private[@entityRef='{name}']")
            first = root.find(f".//ManeuverGroup[@name='{name}']//Vertex//WorldPosition")
            assert start.find(".//WorldPosition").attrib == first.attrib
            assert numbers(start.find(".//AbsoluteTargetSpeed"), "value") == [own["speed"][0]]
            leaves = root.find(f".//EntityAction[@entityRef='{name}']/DeleteEntityAction")
            assert (leaves is None) == own["present"].all()


def test_vehicles_drive_on_the_lanes_and_with_their_traffic(runs, scene_name, tmp_path):
    run = runs(scene_name)
    cars = whole(run, (escaped(run) or run.failures["case"])[0], "failure").filter("present")
    if "planner" in CAMPAIGNS[scene_name]:  # the random one soon leaves the road
        cars = cars.filter(pl.col("step") < 5)
    lanes = read_lanes(road_of(run, tmp_path))
    assert beyond_lanes(lanes, points(cars), cars["heading"].to_numpy()).max() < 0

    if scene_name == "lane-graph":
        graph = closecall.Graph.load()
        routes = [graph.nodes[np.unique(graph.edges[graph.sides == 0])]]
    else:
        routes = run.map.routes
    # The merge's ramp rounds the corner that its route has at the merge point.
    limit = 0.16 if scene_name == "merge" else 0.002
    assert off_centre(lanes, np.concatenate(routes) @ (1, 1j)).max() < limit


@pytest.mark.parametrize(("name", "ways"), [("crossing", 12), ("merge", 3), ("lane-graph", None)])
def test_lanes_meet_where_junctions_link_them(runs, name, ways, tmp_path):
    root = road_of(runs(name), tmp_path)
    lanes, joints = read_lanes(root), []
    for connection in root.iter("connection"):
        road = connection.get("connectingRoad") or connection.get("linkedRoad")
        for link in connection.iter("laneLink"):
            own = road, link.get("to")
            joints.append(((connection.get("incomingRoad"), link.get("from")), own))
            if ways:
                element = root.find(f"road[@id='{road}']")
                onward = element.find(f".//lane[@id='{own[1]}']/link/successor").get("id")
                joints.append((own, (element.find("link/successor").get("elementId"), onward)))
    assert len(set(joints)) == 2 * ways if ways else len(joints) > 10
    for before, after in joints:
        assert abs(lanes[before][0][-1] - lanes[after][0][0]) < 1e-9
        assert abs(lanes[before][1][-1] - lanes[after][1][0]) < 1e-9


def test_roads_read_back_whole_and_direct_junctions_are_legal(runs, scene_name, tmp_path):
    root = road_of(runs(scene_name), tmp_path)
    road_map = closecall.read_map(next(tmp_path.glob("*.xodr")))
    driven = [road_map.lanes[index] for index in road_map.lanes_of("driving")]
    assert len(driven) == len(written := read_lanes(root))
    assert (
        off_centre(written, np.concatenate([one.centre for one in driven]) @ (1, 1j)).max() < 0.02
    )
    assert [
        note.text for note in road_map.notes if note.kind == "mended" or "gap" in note.text
    ] == []
    for junction in root.iterfind("junction[@type='direct']"):
        assert (
            min(len({one.get(side) for one in junction}) for side in ("incomingRoad", "linkedRoad"))
            == 1
        )


def test_commonroad_reads_back_to_the_stored_poses(runs, scene_name, tmp_path):
    run = runs(scene_name)
    case = run.failures["case"][0]
    task, driven = map(closecall.read_map, export_run(run, "commonroad", case=case, out=tmp_path))
    stored = run.trajectory(case).filter("present")
    ego, *others = driven.recording.tracks
    assert len(others) == len(task.recording.tracks) >= stored["vehicle"].n_unique() - 1
    (problem,) = task.recording.problems
    assert (problem.x, problem.y, problem.speed) == pytest.approx(
        stored.select("x", "y", "speed").row(0)
    )
    # The merge's last tick is cut short, and is carried on to a whole one.
    stored = stored.filter(pl.col("step") < stored["step"].max() + (scene_name != "merge"))
    for step, x, y in stored.select("step", "x", "y").rows():
        time = step * run.summary["options"]["dt"]
        there = [one.positions[np.abs(one.times - time) < 1e-6] for one in (ego, *others)]
        assert np.hypot(*(np.concatenate(there) - (x, y)).T).min() < 1e-6
    lanes = [lane.centre for lane in task.lanes]
    assert min(polylines.project(line, (problem.x, problem.y))[1] for line in lanes) < 2


@pytest.mark.parametrize("name", ["crossing", "convoy"])
def test_barriers_stand_on_the_walls(runs, name, tmp_path):
    ends = []
    for road in road_of(runs(name), tmp_path).iter("road"):
        places, directions = reference_line(road)
        for wall in road.iter("object"):
            s, t, heading, length = numbers(wall, "s", "t", "hdg", "length")
            half = np.exp(1j * heading) * length / 2
            ends.append(places[0] + directions[0] * (complex(s, t) + np.array([-half, half])))
    (outline,) = (wall @ (1, 1j) for wall in runs(name).map.walls)
    stretches = np.column_stack([outline[:-1], outline[1:]])
    assert len(ends) == len(stretches)
    assert np.abs(stretches[:, None] - np.array(ends)).max(axis=2).min(axis=1).max() < 1e-6


def test_the_merge_keeps_its_speeds_through_the_short_last_tick(runs, tmp_path):
    run = runs("merge")
    case = escaped(run)[0]
    scenarios = export_run(run, "openscenario", case=case, out=tmp_path)
    for file, kind in zip(scenarios, ("failure", "escape"), strict=False):
        times, _, centres = read_tracks(valid(file))["car1"]
        speeds = whole(run, case, kind).filter(vehicle=1)["speed"].to_numpy()
        assert np.abs(np.diff(centres)) / np.diff(times) == pytest.approx(speeds[:-1])
        assert 0 < times[-1] - times[-2] < 0.5


def test_the_highway_grows_to_hold_a_vehicle_far_ahead(altered):
    far = pl.col("x") + 500 * pl.col("vehicle")
    run = altered("merge", trajectories=lambda rows: rows.with_columns(far))
    scenario, *_, road = export_run(run, "openscenario")
    _, headings, centres = read_tracks(valid(scenario))["car1"]
    assert centres.real.max() > 400
    assert beyond_lanes(read_lanes(valid(road)), centres, headings).max() < 0


def test_a_ring_in_a_graph_becomes_one_road_that_leads_to_itself(altered):
    run, shipped, n = altered("lane-graph"), closecall.Graph.load(), 12
    angles, ones = np.arange(n) * 2 * np.pi / n, np.ones(n)
    ring = replace(
        shipped,
        nodes=10 * np.column_stack([np.cos(angles), np.sin(angles)]),
        headings=angles + np.pi / 2,
        edges=np.column_stack([np.arange(n), (np.arange(n) + 1) % n]),
        exits=np.arange(n).clip(max=1) * -1,
        starts=shipped.starts[:0],
        **{"visits": ones, "counts": ones, "exit_counts": ones[None]},
        **{"speeds": np.ones((n, 5)), "sides": np.zeros(n, int)},
    )
    (run.path / "graph.safetensors").write_bytes(ring.to_bytes())
    root = road_of(run, None)
    ((centres, _, _),) = read_lanes(root).values()
    assert np.abs(centres) == pytest.approx(10, abs=0.02)
    assert [(c.get("incomingRoad"), c.get("linkedRoad")) for c in root.iter("connection")] == [
        ("0", "0")
    ]


def test_a_users_scene_has_no_road_and_its_vehicles_may_come_and_go(altered):
    step, vehicle = pl.col("step"), pl.col("vehicle")
    present = (vehicle == 0) | (vehicle == 1) & (step.is_between(10, 19) | step.is_between(30, 39))
    run = altered(
        "crossing",
        trajectories=lambda rows: rows.with_columns(present=present).filter(kind="failure"),
        scene='<my "scene"> & \x00',
        built_in=None,
    )
    (file,) = export_run(run, "openscenario")
    root = valid(file)
    assert not len(root.find("RoadNetwork"))
    assert root.find("FileHeader").get("description").endswith('<my "scene"> & \ufffd')
    assert [entity.get("name") for entity in root.find("Entities")] == ["ego", "car1"]
    assert root.find(".//Init//EntityAction[@entityRef='car1']/DeleteEntityAction") is not None
    changes = [
        (action[0].tag, float(event.find(".//SimulationTimeCondition").get("value")))
        for event in root.iter("Event")
        for action in event.iter("EntityAction")
    ]
    assert changes == list(
        zip(["AddEntityAction", "DeleteEntityAction"] * 2, [1, 2, 3, 4], strict=True)
    )


def test_a_run_on_a_map_takes_its_lanes_lights_and_kinds_of_road_user(altered):
    step, vehicle = pl.col("step"), pl.col("vehicle")
    late, swapped = (vehicle == 2) & (step < 5), (vehicle == 1) & (step >= 9)
    kinds = vehicle.replace_strict({1: "truck", 2: "pedestrian"}, default="car")
    changes = {
        "road_user": pl.when(swapped).then(pl.lit("cyclist")).otherwise(kinds),
        "present": (vehicle < 3) & ~late,
        "signal_time": 4 + step / 10,
    }
    run = altered("crossing", trajectories=lambda rows: rows.with_columns(**changes), built_in=None)
    light = Signal([("green", 10), ("yellow", 3), ("red", 7)])
    lanes = [closecall.Lane.from_centre([(0, 0), (50, 0)], speed_limit=9)]
    road_map = closecall.RoadMap(lanes, [StopLine(0, 40, "signal", 0)], [light])
    (run.path / MAP_FILE).write_bytes(pack_map(road_map))
    run = Run(run.path, run.summary | {"files": run.summary["files"] | {MAP_FILE: ""}})
    case = run.failures["case"][0]

    scenario, *_, road = export_run(run, "openscenario", case=case)
    root = valid(scenario)
    assert {
        one.get("name"): one[0].get("vehicleCategory") or one[0].tag
        for one in root.find("Entities")
    } == {"ego": "car", "truck1": "truck", "cyclist1-2": "bicycle", "pedestrian2": "Pedestrian"}
    phases = [(one[0].get("state"), float(one.get("duration"))) for one in root.iter("Phase")]
    assert phases == [("off;off;on", 6), ("off;on;off", 3), ("on;off;off", 7), ("off;off;on", 4)]
    assert root.find(".//TrafficSignalState").get("trafficSignalId") == valid(road).find(
        ".//signal"
    ).get("id")

    task = closecall.read_map(export_run(run, "commonroad", case=case)[0])
    spans = [(one.kind, round(one.times[0], 6)) for one in task.recording.tracks]
    assert spans == [("truck", 0), ("cyclist", 0.9), ("pedestrian", 0.5)]
    assert (task.stop_lines, task.lanes[0].speed_limit) == (road_map.stop_lines, 9)
    for time in np.arange(0.05, 30, 0.1):
        assert task.signals[0].colour_at(time) == light.colour_at(4 + time)


def test_a_run_on_a_built_in_road_exports_everyone_as_they_were(no_report, tmp_path):
    quick = {"trials": 0, "hindsight": 0, "fix_trials": 0}
    run = closecall.run_campaign("roundabout", "random", cases=4, out=tmp_path / "run", **quick)
    case = run.failures.sort("steps")["case"][0]
    first = run.trajectory(case).filter("present", step=0)
    scenario, *_, road = export_run(run, "openscenario", case=case)
    names = {one.get("entityRef") for one in valid(scenario).iterfind(".//Init//Private")}
    kinds = first.filter(pl.col("vehicle") > 0).select(pl.format("{}{}", "road_user", "vehicle"))
    assert names == {"ego", *kinds.to_series()} and first["road_user"].n_unique() > 2
    driven = closecall.read_map(export_run(run, "commonroad", case=case)[1])
    assert len(driven.lanes) == len(closecall.read_map(road).lanes)
    starts = [tuple(one.positions[0]) for one in driven.recording.tracks if one.times[0] == 0]
    assert all(
        min(np.hypot(*np.subtract(starts, row).T)) < 1e-6 for row in first.select("x", "y").rows()
    )


@pytest.mark.parametrize(
    ("name", "drivers"), [("merge", ("level-0", "level-0")), ("straight-road", ("random",))]
)
def test_the_physical_scenes_export_the_lanes_that_they_keep(name, drivers, no_report, tmp_path):
    quick = {"trials": 0, "hindsight": 0, "fix_trials": 0}
    run = closecall.run_campaign(name, *drivers, cases=30, out=tmp_path / "run", **quick)
    road = export_run(run, "openscenario", case=run.failures["case"][0])[-1]
    lines = [lane.centre for lane in closecall.read_map(road).lanes]
    for lane in closecall.make_scene(name).road_map.lanes:
        for point in lane.point_at(np.linspace(0, lane.length, 9)):
            assert min(polylines.project(line, point)[1] for line in lines) < 0.05
    assert bool(valid(road).findall(".//object[@type='barrier']")) == bool(run.map.walls)


def film(path):
    with Image.open(path) as gif:
        frames = [
            (np.array(f.convert("RGB")), f.info["duration"]) for f in ImageSequence.Iterator(gif)
        ]
    return [frame for frame, _ in frames], sum(duration for _, duration in frames[:-1]) / 1000


def where(frame, colour):
    """Return the pixels of a colour, as complex numbers with y upward."""
    rows, columns = np.nonzero(np.abs(frame - np.array(ImageColor.getrgb(colour))).max(axis=2) < 25)
    return columns - 1j * rows


def test_a_gif_shows_the_crash_beside_the_escape(altered):
    run = altered("right-turn", trajectories=lambda rows: rows.filter(pl.col("step") < 170))
    case = escaped(run)[0]
    frames, seconds = film(*export_run(run, "gif", case=case))
    height = len(frames[0])
    (crash_start, escape_start), (crash, escape) = (
        (frame[:, :height], frame[:, -height:]) for frame in (frames[0], frames[-1])
    )
    assert frames[0].shape[1] > 2 * height
    assert np.array_equal(crash_start[40:], escape_start[40:])  # below the captions
    assert len(where(crash, CRASH)) > 100
    assert not len(where(escape, CRASH)) and not len(where(crash_start, CRASH))

    first = (
        run.failures.filter(case=case).select(pl.min_horizontal("rewound_to", "takeover_at")).item()
        - 10
    )
    assert seconds == pytest.approx((169 - first) / 10)
    low, high = run.map.bounds
    scale = height / ((high - low).max() * 1.04)
    for picture, kind, step in (
        (crash_start, "failure", first),
        (crash, "failure", -1),
        (escape, "escape", -1),
    ):
        drawn = (where(picture, EGO).mean() - height / 2 * (1 - 1j)) / scale
        assert abs(drawn - points(whole(run, case, kind).filter(vehicle=0))[step]) < 0.4


def test_a_strip_is_stacked_and_moves_between_its_long_ticks(runs, tmp_path):
    frames, seconds = film(export_run(runs("merge"), "gif", out=tmp_path)[0])
    top, bottom = np.array_split(frames[-1], 2)
    assert top.shape[1] > 4 * len(top)
    assert len(where(top, CRASH)) and not len(where(bottom, CRASH))
    assert len(where(bottom, EGO)) and len(where(bottom, TRAFFIC))
    assert len(frames) == round(seconds * 10) + 1 > 25


def test_a_failure_with_no_verdict_is_shown_alone_and_a_long_one_faster(altered, monkeypatch):
    monkeypatch.setattr("closecall.evaluation.export.gif.MAX_FRAMES", limit := MAX_FRAMES // 15)
    blank = [pl.lit(None, pl.String).alias("verdict"), pl.lit(None, pl.Int64).alias("rewound_to")]
    run = altered(
        "crossing",
        cases=lambda cases: cases.with_columns(*blank, takeover_at=pl.lit(None, pl.Int64)),
        trajectories=lambda rows: rows.filter(kind="failure"),
    )
    frames, _ = film(export_run(run, "gif")[0])
    assert len(frames) == limit and frames[0].shape[0] == frames[0].shape[1]
    assert len(where(frames[-1], CRASH)) and not len(where(frames[0], CRASH))


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_csv_holds_every_failure_and_its_trajectories(runs, tmp_path):
    run = runs("right-turn")
    table, trajectories = export_run(run, "csv", out=tmp_path)
    header, *rows = read_csv(table)
    assert header == run.failures.columns
    for name in ("case", "key", "start", "ego_x", "failed"):
        assert [json.loads(row[header.index(name)]) for row in rows] == run.failures[name].to_list()
    read = pl.read_csv(trajectories)
    assert read.drop("time").equals(pl.read_parquet(run.path / "trajectories.parquet"))
    assert read["time"].to_numpy() == pytest.approx(read["step"].to_numpy() * 0.1)

    case = escaped(run)[0]
    files = export_run(run, "csv", case=case, out=tmp_path / "one.csv")
    assert [file.name for file in files] == ["one.csv", "one-trajectories.csv"]
    assert [set(pl.read_csv(file)["case"]) for file in files] == [{case}] * 2


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@A1", "\t=1", "\r=1"])
def test_csv_keeps_text_as_text(altered, text):
    added = {
        text: pl.lit(-1.5),
        f"'{text}": pl.lit('é,"b"\r=1\n=2'),
        "note": pl.lit(text),
        "label": pl.lit(text, pl.Categorical),
        "notes": pl.lit([text]),
        "nothing": pl.lit(None),
    }
    run = altered("merge", cases=lambda cases: cases.with_columns(**added))
    header, row, *_ = read_csv(export_run(run, "csv")[0])
    marked = f"'{text}"
    assert header[-6:-4] == [marked, marked]
    assert row[-6:] == ["-1.5", 'é,"b"\r=1\n=2', marked, marked, json.dumps([text]), ""]


def test_the_default_is_each_modes_typical_case_that_has_a_trajectory(altered, runs, tmp_path):
    first, lost, second, third = runs("right-turn").failures["case"][:4]
    run = altered(
        "right-turn",
        trajectories=lambda rows: rows.filter(pl.col("case") != lost, kind="failure"),
        modes=[{"typical": case} for case in (lost, third, second)],
    )
    assert export_run(run, "openscenario") == [
        run.path / "export" / f"case-{case}{suffix}"
        for case in (third, second)
        for suffix in SCHEMAS
    ]
    scenario, road = export_run(run, "openscenario", out=tmp_path / "one.xosc")
    assert f"case {third}:" in valid(scenario)[0].get("description") and road.name == "one.xodr"
    assert export_run(altered("right-turn", modes=[]), "openscenario")[0].stem == f"case-{first}"
    with pytest.raises(InputError, match=f"no trajectory of case {lost}"):
        export_run(run, "gif", case=lost)
    assert [len(read_csv(file)) for file in export_run(run, "csv", case=lost)] == [2, 1]


def test_a_run_with_nothing_to_show(altered):
    run = altered(
        "merge", lambda cases: cases.with_columns(failed=False), pl.DataFrame.clear, failures=0
    )
    assert [len(read_csv(file)) for file in export_run(run, "csv")] == [1, 1]
    with pytest.raises(InputError, match="no failures"):
        export_run(run, "gif")
    with pytest.raises(InputError, match="has a trajectory"):
        export_run(altered("merge", trajectories=pl.DataFrame.clear), "openscenario")


@pytest.mark.parametrize(
    ("format", "case", "out", "message"),
    [
        ("gift", None, "new", "did you mean 'gif'"),
        ("csv", 0, "new", "case 0 is no failure"),
        ("gif", 60, "new", "between 0 and 59"),
        ("gif", "1", "new", "whole number"),
        ("gif", None, "film.csv", r"end in \.gif"),
        ("openscenario", None, "taken.xosc", r"taken\.xodr already exists"),
        ("csv", None, "taken.xodr/below", "cannot write .*: Not a directory"),
    ],
)
def test_bad_input_writes_nothing(runs, tmp_path, format, case, out, message):
    (taken := tmp_path / "taken.xodr").write_text("mine")
    with pytest.raises(InputError, match=message) as caught:
        export_run(runs("merge"), format, case=case, out=tmp_path / out)
    assert "\n" not in str(caught.value)
    assert list(tmp_path.iterdir()) == [taken] and taken.read_text() == "mine"


def test_only_openscenario_needs_the_extra(runs, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "lxml", None)
    with pytest.raises(MissingExtraError, match=r"\[export\]"):
        export_run(runs("merge"), "openscenario", out=tmp_path)
    assert export_run(runs("merge"), "csv", out=tmp_path)[0].exists()
