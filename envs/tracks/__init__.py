"""Vehicle tracks as users have them, read into one table in SI units."""

from typing import TYPE_CHECKING, Any

from closecall.envs.tracks.layout import Layout

if TYPE_CHECKING:
    from closecall.envs.tracks.read import Tracks, read_tracks

__all__ = ["Layout", "Tracks", "read_tracks"]


def __getattr__(name: str) -> Any:
    # The command line needs `Layout` at start-up, and should not wait for polars.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from closecall.envs.tracks import read

    return getattr(read, name)
