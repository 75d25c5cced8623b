from closecall.benchmarks import speed
from closecall.cli import main


def test_the_peer_has_three_vehicles_and_one_tick_of_a_tenth():
    peer = speed._peer()
    peer.reset(seed=speed._seed_with_vehicles(peer, 3))
    peer.step(1)
    inner = peer.unwrapped
    assert (len(inner.road.vehicles), inner.steps, inner.time) == (3, 1, 0.1)


def test_speed_writes_a_row_for_each_contender(tmp_path):
    assert main(["bench", "speed", "--seconds", "0.01", "--out", str(tmp_path / "a.md")]) == 0
    text = (tmp_path / "a.md").read_text()
    assert "highway-env intersection" in text and "RightTurn-v0, make_vec of 1,024" in text


def test_paper_sets_ours_beside_theirs(tmp_path):
    assert main(["bench", "paper", "--scale", "0.005", "--out", str(tmp_path)]) == 0
    text = (tmp_path / "tables.md").read_text(encoding="utf-8")
    assert all(part in text for part in ("(5.11)", "(235)", "Calibration", "(78%)", "(10.26)"))
    assert len(list(tmp_path.glob("*.png"))) == 4
