"""What the catalogue holds for one scene: its class, and the drivers that come with it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from closecall.agents.baselines import Brake, Random
from closecall.agents.learned.network import WEIGHTS, Networks, shipped
from closecall.agents.learned.policies import Ego, LeastThreat
from closecall.envs.core.driver import Driver
from closecall.envs.core.scene import Scene

Maker = Callable[[Any], Driver]  # from a scene
BASELINES: dict[str, Maker] = {"brake": Brake, "random": Random}


@dataclass(frozen=True)
class Entry:
    """A scene and its drivers. The first planner and the first traffic are the defaults.

    Attributes:
        nominal: The name of its ordinary traffic.
        adversarial: The name of its hardest traffic.
        trained: Makes a driver of a file from the scene's own recipes, given the scene, the
            file's networks and its name.
        safe: Makes the greedy-safe policy, given the scene and networks from the recipe `threat`.
        options: This version's defaults, where they are not those of the class.
        additions: What a user's scene adds to a run.
        searched: The name of the default traffic of a search, if that is not the first.
    """

    scene: type[Scene]
    planners: Mapping[str, Maker]
    traffic: Mapping[str, Maker]
    nominal: str
    adversarial: str
    trained: Callable[[Any, Networks, str], Driver] | None = None
    safe: Callable[[Any, Networks], Driver] = LeastThreat
    options: Mapping[str, Any] = field(default_factory=dict)
    additions: Any = None
    searched: str | None = None


def common_planners(weights: str, version: int = 0) -> dict[str, Maker]:
    """Return the baselines, and the planners of the shipped files whose names begin so.

    A later version of a scene has files of its own only where the first ones no longer work.
    """

    def networks(kind: str) -> Networks:
        own = f"{weights}-v{version:d}-{kind}"
        return shipped(own if (WEIGHTS / f"{own}.safetensors").exists() else f"{weights}-{kind}")

    return {
        "ppo": lambda scene: Ego(scene, networks("ego")),
        "greedy-safe": lambda scene: LeastThreat(scene, networks("threat")),
        **BASELINES,
    }


def ppo(weights: str) -> dict[str, Maker]:
    """Return the planner `ppo` of the shipped file whose name begins so."""
    return {"ppo": lambda scene: Ego(scene, shipped(f"{weights}-ego"))}
