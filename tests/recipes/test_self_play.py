import json

import numpy as np
import pytest
import torch

from closecall import InputError, State, make_traffic, train
from closecall.envs.core.state import LONE_BODY
from closecall.recipes.diverse import train as recipe
from closecall.recipes.diverse.self_play import Arena, Learner, Trait
from closecall.recipes.settings import DiverseSettings


class Dial(Arena):
    """The best control is what a vehicle sees plus what its style wishes."""

    traits = {"wish": Trait(-0.4, 0.4)}  # noqa: RUF012
    noise, decisions, inputs, worlds = (0.2,), 4, 1, 1_000

    def __init__(self, scene, keys, random):
        self.state = State(np.zeros((self.worlds, 1), LONE_BODY), *[None] * 4)
        self.styles = self.draw_styles(self.worlds, random)
        self.seen = random.uniform(-0.4, 0.4, (self.worlds, 1)).astype(np.float32)

    def look(self):
        return self.seen

    def teach(self):
        return -self.seen

    def advance(self, controls):
        return -10 * ((controls - self.seen)[:, 0] - self.named(self.styles)["wish"]) ** 2


def test_it_copies_the_rule_and_then_learns_each_styles_best_control():
    torch.manual_seed(0)
    torch.set_num_threads(1)
    learner, random = Learner(Dial), np.random.default_rng(0)
    seen, styles = np.float32([[-0.3], [0.3], [0.3]]), np.array([[0.5], [0.125], [0.875]])
    for taught, updates, best in ((True, 8, [0.3, -0.3, -0.3]), (False, 40, [-0.3, 0.0, 0.6])):
        for _ in range(updates):
            learner.learn(learner.play(Dial(None, None, random), taught)[0], 3e-3, taught)
        assert learner.policies(styles)(seen, np.arange(3))[:, 0] == pytest.approx(best, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("scene", ["crossing", "junction"])
def test_a_training_that_is_cut_short_resumes_to_the_same_traffic(tmp_path, monkeypatch, scene):
    for arena in (recipe.IntersectionArena, recipe.RoadArena):
        monkeypatch.setattr(arena, "worlds", 2)
        monkeypatch.setattr(arena, "decisions", 10)
    monkeypatch.setattr(recipe, "_CHECKPOINT", 3)
    monkeypatch.setattr(recipe, "_LESSONS", 3)
    settings = {
        "scene": scene,
        "updates": 2,
        "candidates": 3,
        "size": 2,
        "scenarios": 2,
        "success": 0,
    }
    whole, learn = train("diverse", tmp_path / "whole", **settings), Learner.learn

    def interrupted(self, samples, rate, taught):
        if not taught:
            raise KeyboardInterrupt
        learn(self, samples, rate, taught)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Learner, "learn", interrupted)
        train("diverse", tmp_path / "cut", **settings)
    cut, name = train("diverse", tmp_path / "cut", resume=True, **settings), f"{scene}-diverse"
    assert (cut / f"{name}.safetensors").read_bytes() == (
        whole / f"{name}.safetensors"
    ).read_bytes()
    traffic = make_traffic(scene, cut / f"{name}.safetensors")
    assert traffic.variants == 2
    assert traffic.card == json.loads((cut / "cards.json").read_text())[name]


def test_the_papers_flags_choose_the_papers_recipe(tmp_path):
    assert DiverseSettings(scene="right-turn", runs=3).scene == "right-turn-v0"
    with pytest.raises(InputError, match="--runs does not apply with --scene junction"):
        DiverseSettings(scene="junction", runs=3)
    with pytest.raises(InputError, match="not on merge"):
        train("diverse", tmp_path / "out", scene="merge")
