"""Find a scene's entry: among those that users registered, and then among the built-in ones."""

import importlib
import os
from dataclasses import replace

from closecall.agents.entry import Entry
from closecall.envs.core.scene import Scene
from closecall.envs.errors import InputError, check_choice
from closecall.envs.scenes import BY_NAME

REGISTERED: dict[str, Entry] = {}  # users' scenes, whose names hide those of built-in ones


def built_in_entry(name: str) -> Entry:
    """Return a built-in scene's entry. This imports its drivers, and no other scene's."""
    listed = BY_NAME[name]
    entry: Entry = importlib.import_module(f"closecall.agents.{listed.folder}").ENTRIES[listed.key]
    return entry


def entry_named(name: object) -> Entry:
    """Return the entry of a name, with or without its version."""
    known = check_choice("scene", name, {**BY_NAME, **REGISTERED})
    return REGISTERED.get(known) or built_in_entry(known)


def entry_for_file(name: object) -> Entry | None:
    """Return the entry of the scene that drives a file, if a name is a file's and no scene's."""
    if not isinstance(name, str | os.PathLike) or name in BY_NAME or name in REGISTERED:
        return None
    text = os.fspath(name)
    looks_like_one = ":" not in text and bool(set(text) & set("./,"))
    if not (looks_like_one or os.path.isfile(text)):  # noqa: PTH113  (it never raises)
        return None
    if text.endswith(".py"):
        raise InputError(f"say what in {text} is the scene, as in {text}:Class")
    key, option = next(
        (each.key, each.file_option) for each in BY_NAME.values() if each.file_option
    )
    entry = built_in_entry(key)
    return replace(entry, options={**entry.options, option: text})


def built_in_base(scene: Scene) -> str | None:
    """Return the name and version of the built-in scene that this is, or is a subclass of."""
    key = f"{scene.name}-v{scene.version}"
    return key if key in BY_NAME and isinstance(scene, built_in_entry(key).scene) else None


def built_in_key(scene: Scene) -> str | None:
    """Return the name and version of a built-in scene, or None for a user's own class."""
    key = built_in_base(scene)
    return key if key and type(scene) is built_in_entry(key).scene else None


def entry_of(scene: Scene) -> Entry | None:
    """Return a scene's entry. A subclass that is not registered has that of its base."""
    if scene.name in REGISTERED and built_in_key(scene) is None:
        return REGISTERED[scene.name]
    if key := built_in_base(scene):
        return built_in_entry(key)
    return (
        importlib.import_module(f"closecall.agents.{scene.drivers}").ENTRY
        if scene.drivers
        else None
    )


def traffic_names(scene: Scene) -> tuple[str, str]:
    """Return the names of a scene's nominal and of its adversarial traffic."""
    if (entry := entry_of(scene)) is None:
        raise InputError(f"the scene {scene.name} has no traffic: see register_scene")
    return entry.nominal, entry.adversarial
