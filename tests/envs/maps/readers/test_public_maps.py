"""The public maps, against their manifests and against another reader's lanes."""

import csv
import gzip
from collections import Counter

import numpy as np
import pytest

from closecall.envs.maps import polylines
from closecall.envs.maps.conflicts import find_conflicts
from closecall.envs.maps.readers import read_map

KINDS = {"bicycle": "cyclist", "parkedVehicle": "car", "unknown": "obstacle"}


def listed(data, folder):
    with (data / "maps" / folder / "manifest.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert rows
    return ((row, read_map(data / "maps" / folder / f"{row['file']}.gz")) for row in rows)


@pytest.mark.slow
def test_commonroad_counts_match_the_manifest(data):
    for row, road_map in listed(data, "commonroad"):
        recording, expected = road_map.recording, Counter()
        for kind, count in (pair.split(":") for pair in row["obstacles"].split()):
            expected[KINDS.get(kind, kind)] += int(count)
        assert Counter(one.kind for one in (recording.tracks if recording else ())) == expected
        found = {
            "lanelets": len(road_map.lanes),
            "lights": len(road_map.signals),
            "signs": dict(road_map.contents)["signs"],
            "planning_problems": len(recording.problems) if recording else 0,
        }
        assert found == {name: int(row[name]) for name in found}, row["file"]


def test_opendrive_lanes_lie_where_carla_has_them(data):
    with gzip.open(data / "maps/opendrive/lane_points.csv.gz", "rt") as file:
        points = list(csv.DictReader(file))
    checked = 0
    for row, road_map in listed(data, "opendrive"):
        assert all(
            dict(road_map.contents)[k] == int(row[k]) for k in ("roads", "junctions", "signals")
        )
        roads = {}
        for index in road_map.lanes_of("driving"):
            lane = road_map.lanes[index]
            roads.setdefault(lane.id.split("/")[0], []).append(lane)
        for point in (point for point in points if point["file"] == row["file"]):
            x, y, heading, width = (float(point[k]) for k in ("x", "y", "heading", "width"))
            met = [(*polylines.project(one.centre, (x, y)), one) for one in roads[point["road"]]]
            s, gap, lane = min(met, key=lambda one: one[1])
            assert gap < 0.012 and abs(polylines.wrap(lane.heading_at(s) - heading)) < 0.05, point
            across = np.hypot(*(lane.left - lane.right).T)
            assert np.interp(s, lane.distances, across) == pytest.approx(width, abs=0.03)
            checked += 1
        if row["file"] == "Town03.xodr":
            assert any(conflict.rule == "roundabout" for conflict in find_conflicts(road_map))
    assert checked == len(points)


def test_lanelet2_maps_keep_every_lanelet_and_their_side_of_the_road(data):
    for row, road_map in listed(data, "lanelet2"):
        assert sum(not lane.id.endswith("back") for lane in road_map.lanes) == int(row["lanelets"])
        assert bool(road_map.signals) == bool(int(row["lights"]))
        if row["file"] != "tier4_simple_cross.osm":  # it has only one-way roads
            assert road_map.drives_on == ("right" if row["file"].startswith("fzi") else "left")
