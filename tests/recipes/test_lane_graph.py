import json

import numpy as np
import polars as pl
import pytest
import safetensors.numpy
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from closecall import Graph, LaneGraph, read_tracks, run_campaign
from closecall.benchmarks.learning import LANE, generate_tracks
from closecall.cli import main
from closecall.recipes.lane_graph.holding_out import bar_vehicles_of
from closecall.recipes.lane_graph.learning import mark_repeats, put_on_graph
from closecall.recipes.lane_graph.moments import Moments
from closecall.recipes.lane_graph.nodes import embed, seed, snap, step_between


@given(st.integers(0, 2**16), st.floats(0.5, 5))
@pytest.mark.slow
def test_seeding_is_algorithm_1(number, radius):
    points, expected = np.random.default_rng(number).uniform(-9, 9, (150, 2)), []
    for row, point in enumerate(points):
        if all(np.linalg.norm(point - points[other]) > radius for other in expected):
            expected.append(row)
    assert seed(points, radius).tolist() == expected


def test_a_track_on_the_line_between_two_lanes_does_not_meander():
    nodes = np.array([(x, y) for y in (0, 3.5) for x in np.arange(0, 60, 3.0)])
    x = np.arange(0, 57, 0.8)
    track = np.column_stack(
        [x, np.interp(x, (5, 15, 40, 50), (0, 1.75, 1.75, 3.5)) + 0.15 * np.sin(x)]
    )
    nearest = KDTree(nodes).query(track)[1]
    snapped = snap(np.zeros(len(x), int), embed(track, 0 * x, 2.5), nodes, np.zeros(40), 2.5)
    assert np.count_nonzero(np.diff(nearest // 20)) > 5
    assert np.count_nonzero(np.diff(snapped // 20)) == 1 and (np.diff(snapped % 20) >= 0).all()


def test_a_turn_is_no_lane_change():
    turned = 1.0  # rad, on a circle of 5 m: 2.3 m to the left of the first heading
    nodes = np.array([(0, 0), (5 * np.sin(turned), 5 - 5 * np.cos(turned)), (4, 2.3), (4, -2.3)])
    sides = [step_between(nodes, np.array([0, turned, 0, 0]), 0, n)[1] for n in (1, 2, 3)]
    assert sides == [0, 1, -1]


@pytest.fixture(scope="module")
def learnt(tmp_path_factory):
    folder = tmp_path_factory.mktemp("graph")
    generate_tracks(160, length=120, lanes=2).write_csv(folder / "tracks.csv")
    assert (
        main(f"train lane-graph --data {folder}/tracks.csv --quick --out {folder}/out".split()) == 0
    )
    return folder / "out" / "graph.safetensors"


@pytest.mark.slow
def test_a_generated_road_is_learnt(learnt):
    nodes, graph = safetensors.numpy.load_file(learnt)["nodes"], Graph.load(learnt)
    assert np.abs(np.abs(nodes[:, 1]) % LANE - LANE / 2).max() < 0.6 and np.ptp(nodes[:, 0]) > 110
    steps, way = np.diff(nodes[graph.edges], axis=1)[:, 0], -np.sign(nodes[graph.edges[:, 0], 1])
    assert (np.sign(steps[:, 0]) == way).all() and len(graph.exit_counts) == 2
    assert np.array_equal(graph.sides, np.rint(steps[:, 1] * way / LANE)) and graph.sides.any()
    assert len(graph.starts)


def test_the_users_graph_runs_from_its_recorded_starts(learnt, tmp_path):
    scene = LaneGraph(graph=learnt, max_steps=20)
    cars = scene.reset(np.zeros((1, scene.start_size)))[0]
    assert np.array_equal(cars["speed"], scene.lanes.starts[0, :, 2])
    assert scene.risks(cars[None])[0, 0] > 0.2
    run = run_campaign(scene, cases=20, trials=10, out=tmp_path)
    assert run.summary["options"]["graph"] == str(learnt) and run.summary["tests"] == 20


def test_tracks_that_hold_no_road_are_refused(tmp_path, capsys):
    generate_tracks(1).write_csv(tmp_path / "one.csv")
    assert main(f"train lane-graph --data {tmp_path}/one.csv --out {tmp_path}/out".split()) == 2
    assert "give more tracks" in capsys.readouterr().err and not (tmp_path / "out").exists()


def convoy(seconds=14.0, cars=8):
    """Return cars that drive along y = 0 at 8 m/s, 24 m apart, between x = 0 and 80."""
    rows = [
        (car, tick / 5, 1.6 * tick - 24 * car, 0.0, 8.0)
        for car in range(cars)
        for tick in range(round(5 * seconds))
    ]
    table = pl.DataFrame(rows, ["id", "t", "x", "y", "speed"], orient="row")
    return table.filter(pl.col("x").is_between(0, 80))


def learn(folder, table, flags=""):
    table.write_csv(folder / "tracks.csv")
    command = f"train lane-graph --data {folder}/tracks.csv --quick --out {folder}/out {flags}"
    assert main(command.split()) == 0
    return Graph.load(folder / "out" / "graph.safetensors")


@pytest.mark.parametrize(("aside", "blocks"), [(-2.3, False), (-0.6, True)])
def test_a_parked_car_is_in_the_lane_only_if_it_blocks_it(tmp_path, aside, blocks):
    parked = pl.DataFrame({"id": 99, "t": np.arange(150) / 5, "x": 40.0, "y": aside, "speed": 0.0})
    graph = learn(tmp_path, pl.concat([convoy(30), parked], how="vertical_relaxed"))
    assert np.abs(graph.nodes[:, 1]).max() < 1e-9
    rows = put_on_graph(read_tracks(tmp_path / "tracks.csv").table, graph)
    assert (99 in rows["vehicle"]) == blocks == (len(graph.starts) > 0)


def test_a_pavement_is_no_lane(tmp_path):
    walkers = convoy(30).with_columns(pl.col("id") + 50, y=5.0, type=pl.lit("bicycle"))
    graph = learn(tmp_path, pl.concat([convoy(30), walkers], how="diagonal"))
    assert np.abs(graph.nodes[:, 1]).max() < 1e-9


@pytest.mark.parametrize(
    ("clip", "cause"),
    [(4, "no moment has 5 s of recording after"), (99, "within 5 s of a collision")],
)
def test_tracks_that_give_no_start_say_why(tmp_path, capsys, clip, cause):
    graph = learn(tmp_path, convoy(30).with_columns(recording=pl.col("t") // clip))
    assert not len(graph.starts) and cause in capsys.readouterr().err
    assert cause in json.loads((tmp_path / "out" / "cards.json").read_text())["notes"][-1]


def test_nothing_is_learnt_from_a_held_out_vehicle(tmp_path):
    """Two clips share some vehicles. Making just those drive otherwise changes no weight."""
    clips = convoy(60, 16).with_columns(recording=pl.col("t") // 30, length=4 + pl.col("id") / 50)
    shared = pl.col("recording").n_unique().over("id") == 2
    # On a road of their own, so that nobody else sees them.
    clips = clips.with_columns(y=pl.when(shared).then(500.0).otherwise(0.0))
    graphs = []
    for name, speed in (("steady", 8.0), ("uneven", 8 + pl.col("t").sin())):
        (tmp_path / name).mkdir()
        table = clips.with_columns(speed=pl.when(shared).then(speed).otherwise(8.0))
        graphs.append(learn(tmp_path / name, table, "--hold-out 1"))
    assert np.abs(graphs[0].nodes[:, 1]).max() < 1e-9
    assert all(np.array_equal(w, graphs[1].policy[name]) for name, w in graphs[0].policy.items())
    scores = graphs[0].card["scores"]
    assert scores["rows_of_held_out_vehicles"] == len(clips.filter(shared, recording=0)) > 0
    assert scores["held_out_rows"] == len(clips.filter(recording=1))
    assert 0 < scores["held_out_log_loss"] < np.log(27)


def test_ids_that_start_again_are_other_vehicles(tmp_path, capsys):
    clips = [convoy(30).with_columns(pl.col("x") + n / 9, recording=n) for n in range(2)]
    graph = learn(tmp_path, pl.concat(clips), "--hold-out 1")
    assert graph.card["scores"]["rows_of_held_out_vehicles"] == 0
    assert "ids seem to start again" in capsys.readouterr().err


def test_no_start_holds_a_barred_vehicle(learnt):
    graph = Graph.load(learnt)
    table = mark_repeats(read_tracks(learnt.parents[1] / "tracks.csv").table)
    rows = put_on_graph(table.with_columns(barred=pl.col("vehicle") % 40 == 0), graph)
    barred = []
    for marked in (rows, rows.with_columns(barred=False)):
        members = Moments(LaneGraph(graph=graph), marked).high_risk(500)
        barred.append(rows["barred"].gather(members[members >= 0]).mean())
    assert barred[0] == 0 < barred[1]


def test_the_vehicles_that_lankershims_clips_share_are_found(data):
    table = mark_repeats(read_tracks(data / "lankershim" / "tracks.csv.gz").table)
    clip = bar_vehicles_of(table, set(range(15)) - {3, 6, 10, 14}).filter(recording=6)
    assert (clip.filter("barred")["vehicle"].n_unique(), clip["vehicle"].n_unique()) == (66, 70)


def test_overlapping_clips_count_once(data):
    table = mark_repeats(read_tracks(data / "lankershim" / "tracks.csv.gz").table)
    assert set(table.filter("repeated")["recording"]) == {1, 2, 13}  # clips 2, 3 and 14
    once = table.filter(~pl.col("repeated"), pl.col("speed") > 1).select("vehicle", "x", "y")
    assert once.is_duplicated().mean() < 0.001


def test_the_shipped_graph_lies_on_the_mapped_lanes_and_runs_with_them(data):
    graph, lines = Graph.load(), pl.read_csv(data / "lankershim" / "lane_centres.csv")
    points, directions = [], []
    for line in (own.select("x", "y").to_numpy() for own in lines.partition_by("lane")):
        for start, end in zip(line[:-1], line[1:], strict=True):  # noqa: RUF007
            points.append(np.linspace(start, end, int(np.linalg.norm(end - start) * 20) + 2))
            directions += [end - start] * len(points[-1])
    tree, directions = KDTree(np.vstack(points)), np.array(directions)
    assert (tree.query(graph.nodes)[0] < 1).mean() >= 0.95
    # The map lacks one lane of the left turn, so inside the junction the tracks must vouch.
    moving = pl.read_csv(data / "lankershim" / "tracks.csv.gz").filter(pl.col("speed") > 1)
    driven = KDTree(moving.select("x", "y").to_numpy())
    ways = moving.select(cos=pl.col("heading").cos(), sin=pl.col("heading").sin()).to_numpy()
    for (tail, head), inside in zip(
        graph.nodes[graph.edges], graph.at_junction[graph.edges[:, 1]], strict=True
    ):
        near = tree.query_ball_point(head, tree.query(head)[0] + 1)
        assert inside or (directions[near] @ (head - tail) > 0).any()
        assert np.count_nonzero(ways[driven.query_ball_point(head, 1.5)] @ (head - tail) > 0) > 1


def test_held_out_traffic_reaches_the_stated_rates(data, tmp_path):
    tracks = data / "lankershim" / "tracks.csv.gz"
    command = f"bench paper lane-graph --scale 0.2 --data {tracks} --out {tmp_path}"
    assert main(command.split()) == 0
    rows = (
        line.split("|")
        for line in (tmp_path / "tables.md").read_text(encoding="utf-8").splitlines()
    )
    rates = {row[1].strip(): row[2].split() for row in rows if len(row) > 2}
    assert float(rates["human"][0]) <= 0.05 and float(rates["adversary"][0]) >= 0.5


@pytest.mark.slow
def test_quick_training_raises_the_risk_and_resumes(tmp_path):
    command = ["train", "adversary", "--quick", "--out", str(tmp_path)]
    assert main(command) == 0
    scores = json.loads((tmp_path / "cards.json").read_text())["adversary"]["scores"]
    assert scores["adversary"]["corner_case_rate"] > scores["human"]["corner_case_rate"]
    assert 0 < scores["adversary"]["mean_kl"] < scores["adversary"]["max_kl"] < 1.0001
    first = (tmp_path / "adversary.safetensors").read_bytes()
    (tmp_path / "checkpoints" / "stage-3.safetensors").unlink()
    assert main([*command, "--resume"]) == 0
    assert (tmp_path / "adversary.safetensors").read_bytes() == first
