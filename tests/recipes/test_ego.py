import json

import numpy as np
import pytest

from closecall import Cases, InputError, Simulator, make_planner, make_scene, make_traffic
from closecall.agents.learned.network import Networks
from closecall.cli import main
from closecall.recipes import settings
from closecall.recipes.ego.mixed import Mixed
from closecall.recipes.ego.two_scales import at_two_scales, reading_the_vector
from closecall.recipes.tuning import run_study


@pytest.mark.slow
def test_quick_training_learns_and_its_file_is_a_planner(tmp_path):
    assert main(["train", "ego", "--scene", "merge", "--quick", "--out", str(tmp_path)]) == 0
    cards = json.loads((tmp_path / "cards.json").read_text())
    assert list(cards) == ["merge-ego-plain", "merge-ego"]
    scores = cards["merge-ego"]["scores"]
    assert scores["ordinary"][0]["goals"] > 70
    assert 0 < scores["learning"][0]["environment_share"] < 1
    assert len(scores["learning"][0]["return"]) > 10
    assert make_planner("merge", tmp_path / "merge-ego.safetensors").card == cards["merge-ego"]


def test_a_policy_of_two_scales_gives_the_same_from_the_vector():
    random, which = np.random.default_rng(0), np.zeros(50, np.int64)
    weights = [random.normal(size=(1, *shape)).astype("f4") for shape in ((10, 8), (8, 2))]
    policy = Networks(tuple(weights), tuple(layer[:, 0] for layer in weights))
    seen = random.normal(size=(50, 5)).astype("f4") * 2
    folded = reading_the_vector(policy)(seen, which)
    np.testing.assert_allclose(folded, policy(at_two_scales(seen), which), atol=1e-4)


def test_mixed_traffic_is_one_or_the_other():
    scene = make_scene("lane-graph")
    drivers = make_traffic(scene, "human"), make_traffic(scene, "adversary")
    cases = Cases.grid(scene, 2, np.arange(8), 0)

    def ends(traffic):
        simulator = Simulator(scene, make_planner(scene), traffic)
        return simulator.run(simulator.start(cases)).vehicles

    mixed = ends(Mixed(*drivers))
    for side, driver in enumerate(drivers):
        assert mixed[side::2].tobytes() == ends(driver)[side::2].tobytes()


def test_a_study_starts_from_the_settings_finds_better_and_resumes(tmp_path):
    trained = []

    def train(plan, out, resume):
        if len(trained) == 8 and not (tmp_path / "stopped").exists():
            (tmp_path / "stopped").touch()
            raise KeyboardInterrupt
        trained.append(plan)
        out.mkdir()
        rate = {"corner_case_rate": -abs(np.log(plan.learning_rate / 3e-4))}
        (out / "cards.json").write_text(json.dumps({"adversary": {"scores": {"adversary": rate}}}))

    start = settings.AdversarySettings()
    with pytest.raises(KeyboardInterrupt):
        run_study(train, start, 15, tmp_path / "a")
    with pytest.raises(InputError, match="already exists"):
        run_study(train, start, 15, tmp_path / "a")
    study = run_study(train, start, 15, tmp_path / "a", resume=True)
    assert trained[0] == start and len(trained) == 15
    assert study["best"]["settings"]["learning_rate"] == pytest.approx(3e-4, rel=0.2)
    assert study == run_study(train, start, 15, tmp_path / "b")


def test_tune_runs_a_real_recipe(tmp_path):
    small = "--scene merge-v0 --samples 6000 --rollouts 1 --epochs 15 --tune 2 --out"
    assert main(["train", "threat", *small.split(), str(tmp_path)]) == 0
    study = json.loads((tmp_path / "study.json").read_text())
    assert study["best"]["merit"] == max(trial["merit"] for trial in study["trials"]) > 0
    file = tmp_path / study["best"]["folder"] / "merge-threat.safetensors"
    assert make_planner("merge", file).name == "greedy-safe"


@pytest.mark.parametrize(
    ("kind", "name", "file"),
    [
        (settings.DiverseSettings, "crossing-diverse", None),
        (settings.ThreatSettings, "threat", None),
        (settings.LevelKSettings, "level-k", None),
        (settings.AdversarySettings, "adversary", None),
        (settings.EgoSettings, "merge-ego", None),
        (settings.LaneGraphSettings, "graph", "lane-graph"),
    ],
)
def test_every_recipes_merit_reads_its_cards(kind, name, file):
    from closecall.agents.learned.network import shipped

    card = make_scene(file).lanes.card if file else shipped(name).card
    assert 0.3 < kind.merit({name: card}) < 10


def test_a_bare_name_trains_the_newest_version_and_its_card_says_so(tmp_path):
    command = f"train threat --scene merge --samples 1400 --epochs 1 --out {tmp_path}".split()
    assert main(command) == 0 and main([*command, "--resume"]) == 0
    card = json.loads((tmp_path / "cards.json").read_text())["merge-threat"]
    assert "--scene merge-v1" in card["command"] and card["scores"]["baseline"] == "brake"
