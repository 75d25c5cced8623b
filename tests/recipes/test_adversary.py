import json

import numpy as np
import polars as pl
import pytest

from closecall import InputError, make_traffic, train
from closecall.agents.adversary.driver import CHOICES, INPUTS, promise
from closecall.cli import main
from closecall.recipes.adversary.fitting import fit, novelty
from closecall.recipes.adversary.sparring import NOTHING, PAID, RAMMED


def test_a_rare_mode_pays_more():
    pay = novelty(["common"] * 400 + ["rare"] * 100 + ["new"])
    assert (pay[0], pay[400], pay[-1]) == (1, 2, 4)


def test_the_fit_finds_the_chances_and_shuns_ramming():
    random, count = np.random.default_rng(0), 20_000
    inputs, manoeuvres = np.zeros((count, INPUTS), np.float32), random.integers(3, size=count)
    inputs[:, 0] = close = random.integers(2, size=count)
    # When close, manoeuvre 0 pays in 30%. So does 1, which rams in the rest, and 2 only rams.
    pays = close & (manoeuvres < 2) & (random.random(count) < 0.3)
    outcomes = np.select([pays > 0, (close & (manoeuvres > 0)) > 0], [PAID, RAMMED], NOTHING)
    begun = pl.DataFrame({"inputs": inputs, "manoeuvre": manoeuvres, "outcome": outcomes})
    allowed = np.tile(np.arange(CHOICES) < 3, (count, 1))
    choices = pl.DataFrame({"inputs": inputs, "allowed": allowed, "test": np.arange(count) // 50})
    networks = fit(begun.with_columns(mode=pl.lit("any")), choices, 1e-3, 0)
    outputs = networks(inputs[[close.argmax(), close.argmin()]], np.zeros(2, np.int64))
    assert 1 / (1 + np.exp(-outputs[0, :2])) == pytest.approx([0.3, 0.3], abs=0.05)
    near, far = np.exp(promise(outputs) + outputs[:, -1:])[:, :3]
    assert near[0] == pytest.approx(1, abs=1e-3) and near[1] < 0.2
    assert max(near[2], *far) < 0.01


@pytest.mark.slow
def test_it_trains_against_a_users_planner(tmp_path, capsys):
    (file := tmp_path / "mine.py").write_text(
        "import numpy as np, closecall\n"
        "@closecall.batched\n"
        "def plan(seen):\n"
        "    return np.where(seen.gap > 4 + 0.5 * seen.speed, 18, 0)\n"
    )
    flags = ["--scene", "lane-graph", "--planner", f"{file}:plan", "--quick", "--json"]
    assert main(["train", "adversary", *flags, "--out", str(out := tmp_path / "out")]) == 0
    card = json.loads(capsys.readouterr().out)["adversary"]
    assert "--scene lane-graph-v1 --planner" in card["command"]
    assert card["scores"]["adversary"]["paid"] > card["scores"]["ordinary"]["paid"]
    assert make_traffic("lane-graph", out / "adversary.safetensors").card == card


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"scene": "merge"}, "not on merge"),
        ({"planner": "ppo"}, "--planner does not apply with --scene lane-graph-v0"),
        ({"scene": "junction", "bound": 2}, "--bound does not apply"),
        ({"scene": "junction", "planner": "nobody"}, "unknown planner"),
        ({"scene": "junction", "rounds": 0}, "rounds"),
    ],
)
def test_bad_settings_are_refused_before_a_folder_is_made(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        train("adversary", tmp_path / "out", **settings)
    assert not (tmp_path / "out").exists()
