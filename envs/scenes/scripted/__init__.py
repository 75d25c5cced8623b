"""Scripted scenarios on any map, written in plain Python."""

from closecall.envs.scenes.scripted.actors import Actor
from closecall.envs.scenes.scripted.declaring import scenario
from closecall.envs.scenes.scripted.scene import ScriptedScene

__all__ = ["Actor", "ScriptedScene", "scenario"]
