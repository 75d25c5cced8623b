"""The drivers of the merge."""

from dataclasses import replace

from closecall.agents.entry import Entry, Maker, common_planners
from closecall.agents.learned.network import shipped
from closecall.agents.merge.blocking import Blocking
from closecall.agents.merge.level_k import LevelK
from closecall.agents.merge.planners import ThreeStage, WidestGap
from closecall.agents.merge.yielding import Yielding
from closecall.envs.scenes.merge import Merge


def _levels(name: str, *levels: int) -> Maker:
    return lambda scene: LevelK(scene, shipped("level-k") if any(levels) else None, levels, name)


_PAPER = Entry(
    Merge,
    planners={
        "design-2": lambda scene: ThreeStage(scene, 2),
        "design-1": lambda scene: ThreeStage(scene, 1),
        "widest-gap": WidestGap,
        **common_planners("merge"),
    },
    traffic={
        **{f"level-{level}": _levels(f"level-{level}", level) for level in (1, 0, 2)},
        "levels": _levels("levels", 0, 1, 2),
    },
    nominal="level-0",
    adversarial="levels",
    trained=lambda scene, networks, name: LevelK(scene, networks, (1, 2), name),
)
_PHYSICAL = replace(
    _PAPER,
    planners={"yielding": Yielding, **_PAPER.planners, **common_planners("merge", 1)},
    traffic={"blocking": Blocking, **_PAPER.traffic},
    adversarial="blocking",
    searched="level-1",
    options={"physical": True, "dt": 0.25, "max_steps": 120, "failure_penalty": 100.0},
)
ENTRIES = {"merge-v0": _PAPER, "merge-v1": _PHYSICAL}
