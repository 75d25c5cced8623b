"""The drivers of the crossing and of the right turn."""

from closecall.agents.entry import Entry, Maker, common_planners
from closecall.agents.intersection.idm import IDM
from closecall.agents.intersection.policy_set import PolicySet
from closecall.agents.intersection.threat import GreedySafe
from closecall.agents.learned.network import shipped
from closecall.envs.scenes.intersection import Crossing, Intersection, RightTurn


def _entry(scene: type[Intersection]) -> Entry:
    def policies(name: str) -> Maker:
        return lambda made: PolicySet(made, shipped(f"{scene.name}-{name}"), name)

    return Entry(
        scene,
        planners={
            "idm": IDM,
            **common_planners(scene.name),
            "greedy-safe": lambda made: GreedySafe(made, shipped("threat")),
        },
        traffic={name: policies(name) for name in ("diverse", "less-diverse")},
        nominal="less-diverse",
        adversarial="diverse",
        trained=lambda made, networks, name: (
            GreedySafe(made, networks)
            if networks.sizes[-1] == 1
            else PolicySet(made, networks, name)
        ),
        safe=GreedySafe,
    )


ENTRIES = {"crossing-v0": _entry(Crossing), "right-turn-v0": _entry(RightTurn)}
