"""Train one network in many styles by self-play, and choose sets of styles from it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import safetensors.torch
import torch
from stable_baselines3.common.logger import configure

from closecall.agents.intersection.guarded import Guarded
from closecall.agents.learned.network import Networks
from closecall.agents.making import make_scene
from closecall.agents.road_map.diverse import Diverse
from closecall.envs.core.driver import Driver
from closecall.envs.core.scene import Scene
from closecall.envs.errors import InputError
from closecall.envs.jit.rng import stream
from closecall.envs.scenes.intersection import Intersection
from closecall.envs.scenes.road_map import RoadScene
from closecall.evaluation.execution.journal import Journal, Result, open_journal
from closecall.evaluation.execution.launch import open_workers
from closecall.evaluation.execution.progress import progress_bar
from closecall.evaluation.metrics.diversity import Behaviours
from closecall.evaluation.storage.files import write_file
from closecall.recipes.diverse.intersection_arena import IntersectionArena
from closecall.recipes.diverse.road_arena import RoadArena
from closecall.recipes.diverse.runs import train_runs
from closecall.recipes.diverse.selection import farthest, nearest
from closecall.recipes.diverse.self_play import Arena, Learner, Samples
from closecall.recipes.settings import DiverseSettings
from closecall.recipes.utilities import deliver, open_folder, run_seed, training_roads

_LESSONS, _LESSON_RATE = 8, 3e-3  # the first updates, in which the network copies a rule
_CHECKPOINT = 20  # updates


class _Course(NamedTuple):
    """How one kind of scene is trained for: in which arena, on which scenes, for which driver."""

    arena: type[Arena]
    scenes: list[Scene]
    driver: Callable[[Any, Networks], Driver]


def train_diverse(
    settings: DiverseSettings,
    out: Path,
    *,
    resume: bool = False,
    ray: str | None = None,
    progress: bool = False,
) -> dict[str, Networks]:
    """Train, write a set of varied policies and one of similar ones, and return them by name."""
    if settings.as_published:
        return train_runs(settings, out, resume=resume, ray=ray, progress=progress)
    plan, scene = settings.effective(), make_scene(settings.scene)
    course = _course(scene)
    with open_workers(ray) as workers:
        open_folder(out, "diverse", settings, resume)
        learner = _train(course, plan, out, progress)
        random = np.random.default_rng(run_seed(plan.seed, "styles", 0))
        styles = course.arena.draw_styles(plan.candidates, random)
        candidates = learner.policies(styles)
        with open_journal(out / "judging", vars(plan), True, workers, progress) as journal:
            seen = _judge(journal, scene, course, candidates, plan)
    rates = seen.succeeded.mean(axis=1)
    if len(kept := np.flatnonzero(rates >= plan.success)) < plan.size:
        raise InputError(
            f"only {len(kept)} styles succeed in {plan.success:.0%} of scenarios, and a set needs "
            f"{plan.size}: train with more updates, or judge more candidates"
        )
    seen, first, sets = seen.take(kept), int(rates[kept].argmax()), {}
    for name, picks in (
        ("diverse", farthest(seen.distances, first, plan.size, np.arange(len(kept)), 1)),
        ("less-diverse", nearest(seen.distances, first, plan.size)),
    ):
        chosen, traits = candidates.take(kept[picks]), course.arena.named(styles[kept[picks]])
        unseen = Behaviours.measure(
            scene, course.driver(scene, chosen), plan.scenarios, plan.seed, "score"
        )
        scores: dict[str, Any] = {"candidates": len(kept), **unseen.scores()}
        scores["styles"] = {name: " ".join(f"{x:.2f}" for x in own) for name, own in traits.items()}
        sets[f"{scene.name}-{name}"] = chosen, scores
    return deliver(out, "diverse", settings, sets)


def _course(scene: Scene) -> _Course:
    if isinstance(scene, Intersection):
        return _Course(IntersectionArena, [scene], Guarded)
    if not isinstance(scene, RoadScene) or scene.ego_only:
        raise InputError(
            f"the recipe diverse trains on intersections and maps, not on {scene.name}"
        )
    return _Course(RoadArena, training_roads(scene), Diverse)


def _train(course: _Course, plan: DiverseSettings, out: Path, progress: bool) -> Learner:
    """Return the trained network. Each update depends only on its number and on the one before."""
    torch.manual_seed(run_seed(plan.seed, "network", 0))
    learner, done = Learner(course.arena), 0
    if (file := out / "checkpoints" / "learner.safetensors").exists():
        stored = safetensors.torch.load_file(file)
        done = int(stored.pop("updates"))
        learner.restore(stored)
    log, total = configure(str(out / "tensorboard"), ["tensorboard"]), _LESSONS + plan.updates
    with progress_bar("Training", total, progress) as advance:
        advance(done)
        for update in range(done, total):
            torch.manual_seed(seed := run_seed(plan.seed, "self-play", update))
            random, taught, parts = np.random.default_rng(seed), update < _LESSONS, []
            for number, scene in enumerate(course.scenes):
                keys = stream(seed, f"self-play {number}", np.arange(course.arena.worlds))
                samples, figures = learner.play(course.arena(scene, keys, random), taught)
                parts.append(samples)
                for name, value in figures.items():
                    log.record_mean(f"rollout/{name}", value)
            rate = _LESSON_RATE if taught else plan.learning_rate * (1 - 0.9 * update / total)
            learner.learn(Samples(*map(torch.cat, zip(*parts, strict=True))), rate, taught)
            log.dump(update)
            if (update + 1) % _CHECKPOINT == 0 or update + 1 == total:
                stored = learner.tensors() | {"updates": torch.tensor(update + 1)}
                write_file(file, safetensors.torch.save(stored))
            advance(1)
    log.close()
    return learner


def _judge(
    journal: Journal, scene: Scene, course: _Course, candidates: Networks, plan: DiverseSettings
) -> Behaviours:
    """Return how the vehicles that a planner would meet drive in each candidate's style."""
    tasks = (
        (1, (scene, course.driver, candidates.take([number]), plan))
        for number in range(len(candidates))
    )
    parts = journal.run("Judging styles", _watch, tasks, len(candidates))
    tables = [part.table("paths") for part in parts]
    succeeded, paths, lengths = (
        np.stack([table[name].to_numpy() for table in tables]) for name in tables[0].columns
    )
    return Behaviours(succeeded, paths.reshape(*lengths.shape, -1, 2), lengths)


def _watch(
    scene: Scene, driver: Callable[[Any, Networks], Driver], one: Networks, plan: DiverseSettings
) -> Result:
    seen = Behaviours.measure(
        scene, driver(scene, one), plan.scenarios, plan.seed, "selection", of_traffic=True
    )
    paths = seen.paths[0].reshape(seen.paths.shape[1], -1)
    return {"paths": pl.DataFrame({"ok": seen.succeeded[0], "xy": paths, "n": seen.lengths[0]})}
