"""A road learnt from tracks, as a probabilistic lane graph."""

from closecall.envs.lane_graph.graph import Graph
from closecall.envs.lane_graph.scene import LaneGraph

__all__ = ["Graph", "LaneGraph"]
