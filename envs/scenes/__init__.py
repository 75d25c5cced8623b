"""The built-in scenes, a folder each, and the one list of them. Importing it loads none."""

from typing import NamedTuple


class BuiltIn(NamedTuple):
    """One version of a built-in scene.

    Attributes:
        name: What commands call it. Without `-vN`, a name means its newest version.
        env_id: Its id in Gymnasium and PettingZoo, which ends in the version.
        folder: Where its code is. `agents/FOLDER` lists its drivers in `ENTRIES`, by `key`. If it
            adds anything to a run, `evaluation/scenes/FOLDER` has that as `ADDITIONS`.
        file_option: If set, a file's name also names this scene, and is given to this option.
    """

    name: str
    env_id: str
    folder: str
    file_option: str | None = None

    @property
    def key(self) -> str:
        """Its name with its version, such as `merge-v0`."""
        return f"{self.name}-{self.env_id.rpartition('-')[2]}"


# Older versions come first.
BUILT_IN = (
    BuiltIn("crossing", "closecall/Crossing-v0", "intersection"),
    BuiltIn("right-turn", "closecall/RightTurn-v0", "intersection"),
    BuiltIn("merge", "closecall/Merge-v0", "merge"),
    BuiltIn("straight-road", "closecall/StraightRoad-v0", "straight_road"),
    BuiltIn("convoy", "closecall/Convoy-v0", "straight_road"),
    BuiltIn("lane-graph", "closecall/LaneGraph-v0", "lane_graph"),
    BuiltIn("crossing", "closecall/Crossing-v1", "intersection"),
    BuiltIn("right-turn", "closecall/RightTurn-v1", "intersection"),
    BuiltIn("merge", "closecall/Merge-v1", "merge"),
    BuiltIn("straight-road", "closecall/StraightRoad-v1", "straight_road"),
    BuiltIn("convoy", "closecall/Convoy-v1", "straight_road"),
    BuiltIn("lane-graph", "closecall/LaneGraph-v1", "lane_graph"),
    BuiltIn("junction", "closecall/Junction-v0", "road_map"),
    BuiltIn("roundabout", "closecall/Roundabout-v0", "road_map"),
    BuiltIn("motorway", "closecall/Motorway-v0", "road_map"),
    BuiltIn("map", "closecall/Map-v0", "road_map", file_option="file"),
    BuiltIn("r157-cut-in", "closecall/R157CutIn-v0", "standards"),
    BuiltIn("r157-cut-out", "closecall/R157CutOut-v0", "standards"),
    BuiltIn("r157-braking", "closecall/R157Braking-v0", "standards"),
    BuiltIn("ncap", "closecall/Ncap-v0", "standards"),
)
NEWEST = {scene.name: scene for scene in BUILT_IN}
BY_NAME = NEWEST | {scene.key: scene for scene in BUILT_IN}
