"""The drivers of the lane graph."""

from closecall.agents.entry import Entry, common_planners
from closecall.agents.lane_graph.drivers import Adversary, Cautious, Human
from closecall.agents.learned.network import shipped
from closecall.envs.scenes.lane_graph import LaneGraph

ENTRIES = {
    "lane-graph-v0": Entry(
        LaneGraph,
        planners={"cautious": Cautious, **common_planners("lane-graph")},
        traffic={"human": Human, "adversary": lambda scene: Adversary(scene, shipped("adversary"))},
        nominal="human",
        adversarial="adversary",
        trained=lambda scene, networks, name: Adversary(scene, networks),
    )
}
