import pytest

from closecall import make_scene
from closecall.benchmarks.speed import timing
from closecall.cli import main


@pytest.mark.parametrize("cheapest", [False, True])
@pytest.mark.parametrize("scene_name", timing.PEERS | timing.ROAD_PEERS)
def test_the_peer_has_as_many_vehicles_and_one_tick_a_step(scene_name, cheapest):
    scene, (peer, seed) = make_scene(f"{scene_name}-v0"), timing.peer(scene_name, cheapest)
    peer.reset(seed=seed)
    peer.step(timing.IDLE)
    inner = peer.unwrapped
    assert (len(inner.road.vehicles), inner.steps, inner.time) == (scene.vehicles, 1, scene.dt)


@pytest.mark.slow
def test_speed_writes_a_row_for_each_contender(tmp_path):
    parts = ["steps", "roads", "observations", "planners", "judging", "profile", "work", "growth"]
    assert main(["bench", "speed", *parts, "--seconds", "0.001", "--out", str(tmp_path / "a")]) == 0
    text = (tmp_path / "a").read_text()
    assert all(
        part in text
        for part in (
            "lane-graph, 8",
            "× torch",
            "in the environment",
            "| 60 |",
            "× SUMO",
            "| lidar |",
        )
    )


@pytest.mark.slow
def test_paper_sets_ours_beside_theirs(tmp_path, monkeypatch):
    for constant, value in {"CHECK_ROLLOUTS": 2, "_CASES": 40, "_SITUATIONS": 20}.items():
        monkeypatch.setattr(f"closecall.recipes.threat.situations.{constant}", value)
    assert main(["bench", "paper", "--scale", "0.005", "--out", str(tmp_path)]) == 0
    text = (tmp_path / "tables.md").read_text(encoding="utf-8")
    assert all(part in text for part in ("(5.11)", "(235)", "Calibration", "(78%)", "(10.26)"))
    assert len(list(tmp_path.glob("*.png"))) == 4


def test_the_safe_policy_escapes_about_as_often_as_braking_or_more():
    from closecall.benchmarks.scenes import measure_scenes

    ordinary, escapes = measure_scenes(["crossing", "merge"], cases=150)
    assert all(row[2:] == ["150", "150", "0", "0"] for row in ordinary.rows)
    for _, crashes, safe, braking, either in escapes.rows:
        assert int(crashes) >= int(either) >= int(safe) >= 0.85 * int(braking) > 0
