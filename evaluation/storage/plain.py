"""Settings as data for JSON. No private name of closecall's is stored, since those may change."""

from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from closecall.agents.user.sources import public_name
from closecall.envs.core.scene import describe


def plain(value: Any) -> Any:
    """Return a setting as it is, or for a function or another object, its name."""
    if value is None or isinstance(value, str | int | float | tuple):
        return value
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, np.generic):
        return value.item()
    return public_name(type(value)) or describe(value)


def plain_fields(settings: Any) -> dict[str, Any]:
    """Return a dataclass's fields. A function that was left at its default is named after those."""
    owner, values = plain(settings), dict[str, Any]()
    for item in fields(settings):
        value = getattr(settings, item.name)
        if callable(value) and value is item.default:
            values[item.name] = f"{owner}.{item.name}"
        else:
            values[item.name] = plain_fields(value) if is_dataclass(value) else plain(value)
    return values
