"""The roundabout of docs/new-scene.md, from a file outside the package."""

import re
import shlex
import sys
from pathlib import Path

import gymnasium as gym
import pettingzoo
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, parallel_api_test

import closecall
from closecall.agents.catalog import REGISTERED
from closecall.cli import main

PAGE = (Path(__file__).parent.parent / "docs" / "new-scene.md").read_text(encoding="utf-8")
ID = "mine/Roundabout-v0"


def test_it_gets_everything_with_no_edit_to_closecall(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setitem(REGISTERED, "roundabout", None)  # so that it is gone afterwards
    (code,), (commands,) = (
        re.findall(f"```{k}\n(.*?)```", PAGE, re.DOTALL) for k in ("python", "sh")
    )
    assert len(code.splitlines()) < 155 and "closecall.envs" not in code
    Path("roundabout.py").write_text(code, encoding="utf-8")
    for line in commands.splitlines():
        assert main(shlex.split(line)[1:]) == 0

    run = closecall.Run.load("runs/round")
    assert run.summary["ends"]["goal"] > 500 and run.summary["verdicts"]["planner_specific"] > 10
    assert (
        run.summary["fix"]["holds"]
        and "What goes wrong" in Path("runs/round/report.html").read_text()
    )
    assert closecall.Run.load("runs/roundabout-subset-1").summary["fmc"] > 0
    assert closecall.export_run(run, "openscenario")

    check_env(gym.make(ID).unwrapped)
    envs = gym.make_vec(ID, 3, radius=15)
    assert envs.reset(seed=0)[0].shape == envs.step(envs.action_space.sample())[0].shape == (3, 15)
    parallel_api_test(pettingzoo.make("parallel", ID), 50)
    api_test(pettingzoo.make("aec", ID), 20)
