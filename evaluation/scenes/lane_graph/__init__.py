"""What the lane graph adds to a run: each corner case explained and drawn, and its roads."""

import math
from collections.abc import Iterable

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from closecall.envs.core.simulator import Simulator
from closecall.envs.scenes.lane_graph import Graph
from closecall.envs.scenes.lane_graph.scene import GRAPH_FILE
from closecall.evaluation.additions import Additions
from closecall.evaluation.export.opendrive import Network
from closecall.evaluation.scenes.lane_graph.corner_cases import corner_case_table, explain
from closecall.evaluation.scenes.lane_graph.figures import graph_plots
from closecall.evaluation.scenes.lane_graph.roads import graph_network
from closecall.evaluation.storage.case_table import cases_of
from closecall.evaluation.storage.run import Run
from closecall.evaluation.table import Table


class _LaneGraph(Additions):
    analysis = "corner_cases"

    def analyse(self, simulator: Simulator, tests: pl.DataFrame) -> pl.DataFrame:
        met = tests.filter("corner_case", pl.col("status") != "error")
        return explain(simulator, cases_of(met), met["case"].to_numpy())

    def tables(self, run: Run) -> Iterable[Table]:
        return [corner_case_table(_explained(run))] if self.analysis in run.summary else []

    def plots(self, run: Run) -> Iterable[tuple[str, str, Axes]]:
        return graph_plots(run, _explained(run)) if self.analysis in run.summary else []

    def roads(self, run: Run, reach: float) -> Network:
        width = np.median([math.dist(patch[0], patch[-1]) for patch in run.map.roads])
        return graph_network(Graph.load(run.path / GRAPH_FILE), round(float(width), 1))


ADDITIONS = _LaneGraph()


def _explained(run: Run) -> pl.DataFrame:
    """Return the explanations, without the vehicles' histories."""
    return run.scan("corner_cases").drop("parties").collect(engine="streaming")
