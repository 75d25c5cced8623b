"""Run any recipe by its name."""

import importlib
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from closecall.envs.errors import InputError, check_choice, needs_extra
from closecall.envs.scenes import BY_NAME, NEWEST
from closecall.recipes import settings as s

# Each recipe's settings, its function, and what that takes beside them.
RECIPES: dict[str, tuple[Any, str, tuple[str, ...]]] = {
    "diverse": (s.DiverseSettings, "diverse.train:train_diverse", ("ray",)),
    "threat": (s.ThreatSettings, "threat.train:train_threat", ()),
    "level-k": (s.LevelKSettings, "level_k.train:train_level_k", ()),
    "lane-graph": (s.LaneGraphSettings, "lane_graph.train:train_lane_graph", ("data", "layout")),
    "adversary": (s.AdversarySettings, "adversary.train:train_adversary", ("ray",)),
    "ego": (s.EgoSettings, "ego.train:train_ego", ()),
}


def train(
    recipe: str,
    out: Path | str | None = None,
    *,
    resume: bool = False,
    tune: int | None = None,
    progress: bool = False,
    **settings: Any,
) -> Path:
    """Run a recipe, and return its directory, which holds `cards.json` or else `study.json`.

    Args:
        recipe: A name from `closecall list`.
        out: A new directory. By default, one under `runs` that is named after the recipe.
        resume: Go on with the training in that directory.
        tune: Train this many times, in an Optuna study over the recipe's main settings.
        progress: Show progress bars on stderr.
        settings: The recipe's flags, with underscores.
    """
    kind, home, extras = RECIPES[check_choice("recipe", recipe, RECIPES)]
    settings = s.with_current_names(settings)
    for name in settings:
        check_choice(f"{recipe} setting", name, [*(item.name for item in fields(kind)), *extras])
    if "data" in extras and "data" not in settings:
        raise InputError(f"the recipe {recipe} needs data: files of tracks")
    given = {name: settings.pop(name) for name in extras if name in settings}
    plan, (module, function) = kind(**settings), home.split(":")
    with needs_extra("train"):
        run = getattr(importlib.import_module(f"closecall.recipes.{module}"), function)

    named = hasattr(plan, "scene") and (recipe != "adversary" or not plan.as_published)
    scene = f"-{Path(plan.scene).stem}" if named else ""
    folder = Path("runs", recipe + scene) if out is None else Path(out)
    if isinstance(plan, s.DiverseSettings | s.ThreatSettings | s.AdversarySettings | s.EgoSettings):
        plan = replace(plan, scene=_with_version(plan.scene, folder if resume else None))
    run = partial(run, progress=progress, **given)
    if tune is None:
        run(plan, folder, resume=resume)
    else:
        from closecall.recipes.tuning import run_study

        run_study(run, plan, tune, folder, resume)
    return folder


def _with_version(scene: str, resumed: Path | None) -> str:
    """Return a built-in scene's name with its version, so that cards and folders keep their sense.

    That is the newest, unless a folder is resumed that was begun on another.
    """
    from closecall.agents.catalog import REGISTERED
    from closecall.evaluation.storage.files import read_json

    if not isinstance(scene, str) or scene not in NEWEST or scene in REGISTERED:
        return scene
    for file in [resumed / "settings.json", resumed / "study.json"] if resumed else []:
        if file.exists():
            record = read_json(file, "the training")
            settings = record.get("settings", record)
            stored = str(settings.get("scene")) if isinstance(settings, dict) else ""
            key = f"{scene}-v0" if stored == scene else stored
            if key in BY_NAME and BY_NAME[key].name == scene:
                return key
    return NEWEST[scene].key
