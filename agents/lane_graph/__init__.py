"""The drivers of the lane graph."""

from dataclasses import replace

from closecall.agents.adversary.driver import OUTPUTS
from closecall.agents.entry import Entry, common_planners
from closecall.agents.lane_graph.adversary import GraphAdversary
from closecall.agents.lane_graph.drivers import Adversary, Cautious, Human, Ordinary
from closecall.agents.learned.network import Networks, shipped
from closecall.envs.core.driver import Driver
from closecall.envs.scenes.lane_graph import LaneGraph


def _trained(scene: LaneGraph, networks: Networks, name: str) -> Driver:
    kind = GraphAdversary if networks.sizes[-1] == OUTPUTS else Adversary
    return kind(scene, networks)


_PAPER = Entry(
    LaneGraph,
    planners={"cautious": Cautious, **common_planners("lane-graph")},
    traffic={"human": Human, "adversary": lambda scene: Adversary(scene, shipped("adversary"))},
    nominal="human",
    adversarial="adversary",
    trained=_trained,
)
_PHYSICAL = replace(
    _PAPER,
    planners={**_PAPER.planners, **common_planners("lane-graph", 1)},
    traffic={
        "human": Ordinary,
        "adversary": lambda scene: GraphAdversary(scene, shipped("lane-graph-v1-adversary")),
    },
    options={"physical": True, "crash_ends_all": False, "failure_penalty": 20.0},
)
ENTRIES = {"lane-graph-v0": _PAPER, "lane-graph-v1": _PHYSICAL}
