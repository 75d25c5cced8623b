"""The drivers of the crossing and of the right turn."""

from closecall.agents.entry import Entry, Maker, common_planners, ppo
from closecall.agents.intersection.guarded import Guarded
from closecall.agents.intersection.idm import IDM
from closecall.agents.intersection.ordinary import Ordinary
from closecall.agents.intersection.policy_set import PolicySet
from closecall.agents.intersection.threat import GreedySafe
from closecall.agents.learned.network import shipped
from closecall.envs.scenes.intersection import Crossing, Intersection, RightTurn

_PHYSICAL = {"physical": True, "start_lead": 7.0, "max_steps": 335, "failure_penalty": 60.0}


def _entry(scene: type[Intersection], physical: bool) -> Entry:
    def policies(name: str, kind: type[PolicySet] = PolicySet) -> Maker:
        return lambda made: kind(made, shipped(f"{scene.name}-{name}"), name)

    return Entry(
        scene,
        planners={
            "idm": IDM,
            **common_planners(scene.name, physical),
            **ppo(f"{scene.name}-v1" if physical else scene.name),
            "greedy-safe": lambda made: GreedySafe(
                made, shipped("threat-v1" if physical else "threat")
            ),
        },
        traffic={
            "diverse": (lambda made: Guarded(made, shipped(f"{scene.name}-v1-diverse"), "diverse"))
            if physical
            else policies("diverse"),
            "less-diverse": policies("less-diverse", Ordinary if physical else PolicySet),
        },
        nominal="less-diverse",
        adversarial="diverse",
        trained=lambda made, networks, name: (
            GreedySafe(made, networks)
            if networks.sizes[-1] == 1
            else (Guarded if physical else PolicySet)(made, networks, name)
        ),
        safe=GreedySafe,
        options=_PHYSICAL if physical else {},
    )


ENTRIES = {
    f"{scene.name}-v{version}": _entry(scene, version == 1)
    for scene in (Crossing, RightTurn)
    for version in (0, 1)
}
