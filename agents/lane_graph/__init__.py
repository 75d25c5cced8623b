"""The drivers of the lane graph."""

from dataclasses import replace

from closecall.agents.entry import Entry, common_planners
from closecall.agents.lane_graph.drivers import Adversary, Cautious, Human, Ordinary
from closecall.agents.learned.network import shipped
from closecall.envs.scenes.lane_graph import LaneGraph

_PAPER = Entry(
    LaneGraph,
    planners={"cautious": Cautious, **common_planners("lane-graph")},
    traffic={"human": Human, "adversary": lambda scene: Adversary(scene, shipped("adversary"))},
    nominal="human",
    adversarial="adversary",
    trained=lambda scene, networks, name: Adversary(scene, networks),
)
_PHYSICAL = replace(
    _PAPER,
    planners={**_PAPER.planners, **common_planners("lane-graph", 1)},
    traffic={**_PAPER.traffic, "human": Ordinary},
    options={"physical": True, "crash_ends_all": False, "failure_penalty": 20.0},
)
ENTRIES = {"lane-graph-v0": _PAPER, "lane-graph-v1": _PHYSICAL}
