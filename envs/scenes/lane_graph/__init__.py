"""A road learnt from tracks, as a probabilistic lane graph."""

from closecall.envs.scenes.lane_graph.graph import Graph
from closecall.envs.scenes.lane_graph.scene import LaneGraph

__all__ = ["Graph", "LaneGraph"]
