"""Whose fault: the pieces against published outputs, and the rules on staged crashes."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from closecall import Lane, RoadMap, Status, StraightRoad
from closecall.envs.core.state import BODY, NOBODY
from closecall.envs.core.world import KINDS
from closecall.envs.maps.road_map import Signal, StopLine
from closecall.envs.physics.geometry import gap
from closecall.evaluation.storage.trajectories import Trajectory
from closecall.evaluation.verdicts.fault import examine
from closecall.evaluation.verdicts.fault.impact import body, classify, delta_v
from closecall.evaluation.verdicts.fault.rss import Rss

DT = 0.1
TIMES = np.arange(200) * DT


def test_contacts_are_classed_as_nuplan_does(data):
    rows = pl.read_csv(data / "standards" / "nuplan_classes.csv").to_dicts()
    assert len(rows) == 500
    for row in rows:
        ego = {
            "x": 0,
            "y": 0,
            "heading": 0,
            "length": 5.176,
            "width": 2.297,
            "speed": row["ego_speed"],
        }
        assert classify(ego, row) == row["kind"]
        assert delta_v(ego, row) == pytest.approx(row["delta_v"], abs=1e-3)


def test_safe_distances_are_those_of_intels_library(data):
    table = pl.read_csv(data / "standards" / "rss_distances.csv")
    v1, v2, w1, w2, *responses = (table[n].to_numpy() for n in table.columns[:6])
    assert len(table) == 400
    np.testing.assert_allclose(Rss().following(v1, v2, responses[0]), table["same"], atol=1e-4)
    np.testing.assert_allclose(Rss().oncoming(v1, v2, responses), table["opposite"], atol=1e-4)
    np.testing.assert_allclose(Rss().beside(w1, -w2, responses), table["lateral"], atol=1e-4)


@given(st.floats(0, 40), st.floats(0, 40))
def test_a_follower_at_the_safe_distance_stops_just_behind(follower, leader):
    rss, t = Rss(), np.arange(0, 15, 1e-3)
    own = np.where(t < 1, follower + 3.5 * t, follower + 3.5 - 4 * (t - 1)).clip(0)
    closed = (own - (leader - 8 * t).clip(0)).sum() * 1e-3
    assert rss.following(follower, leader) == pytest.approx(max(closed, 0), abs=0.05)


@dataclass(frozen=True, kw_only=True)
class Town(StraightRoad):
    """A main road along x, with two lanes east and one west, a side road, and a crossing."""

    lights: tuple = ()

    @cached_property
    def road_map(self):
        def lane(start, end, **fields):
            return Lane.from_centre([start, end], speed_limit=15.0, **fields)

        lanes = [
            *(lane((-300, y), (300, y), priority=1) for y in (0, -3.5)),
            lane((300, 3.5), (-300, 3.5), priority=1),
            lane((0, -200), (0, 200)),
            lane((-60, -6), (-60, 6), kind="crossing"),
        ]
        lines = [StopLine(0, 296.0, "signal", 0), StopLine(3, 193.0, "signal", 1)]
        signals = [Signal(((colour, 99.0),)) for colour in self.lights]
        return RoadMap(lanes, lines if signals else (), signals)

    def speed_limits(self, cars):
        return np.full(len(cars), 15.0)


def drive(x, y, heading, speed, *, brakes=(99, 0), shifts=(99, 0), kind="car"):
    """A track that brakes from a time on, and moves sideways over 2 s from another."""
    track = np.zeros(len(TIMES), [*BODY, ("kind", "i8")])
    speeds = speed - brakes[1] * (TIMES - brakes[0]).clip(0)
    track["speed"] = speeds.clip(0) if speed >= 0 else speeds
    along = (track["speed"].cumsum() - track["speed"][0]) * DT
    aside = shifts[1] * ((TIMES - shifts[0]) / 2).clip(0, 1)
    track["x"] = x + along * math.cos(heading) - aside * math.sin(heading)
    track["y"] = y + along * math.sin(heading) + aside * math.cos(heading)
    track["length"], track["width"] = (0.5, 0.5) if kind == "pedestrian" else (4.5, 1.8)
    track["heading"], track["kind"], track["present"], track["struck"] = (
        heading,
        KINDS.index(kind),
        True,
        NOBODY,
    )
    return track


def crash(one, other, scene=Town()):
    """Return the findings of both, whose tracks are cut at the first contact."""
    end = next(n for n in range(len(TIMES)) if gap(body(one[n]), body(other[n])) <= 0)
    vehicles = np.column_stack([one, other])[: end + 1]
    vehicles["status"][-1], vehicles["struck"][-1] = Status.COLLISION, (1, 0)
    return [examine(scene, Trajectory(0, vehicles), seat) for seat in (0, 1)]


NORTH = math.pi / 2
CRASHES = {
    "tailgating": (
        drive(-200, 0, 0, 15),
        drive(-189.5, 0, 0, 15, brakes=(5, 4)),
        "ego",
        "Rear-end: the ego hits",
        "followed 0.4 s behind, and did not brake",
    ),
    "late braking": (
        drive(-200, 0, 0, 15, brakes=(3, 8)),
        drive(-140, 0, 0, 0),
        "ego",
        "Rear-end: the ego hits a standing",
        "standing all along",
    ),
    "hit while standing": (
        drive(-150, 0, 0, 5, brakes=(0, 2)),
        drive(-200, 0, 0, 10),
        "other",
        "Rear-end: the ego is hit from behind while",
        "into the back of the ego, which had stood",
    ),
    "cut-in with no room": (
        drive(-200, 0, 0, 15),
        drive(-177, -3.5, 0, 7, shifts=(0.5, 3.5)),
        "other",
        "Rear-end: the ego hits",
        "cut in",
    ),
    "cut-in with time to brake": (
        drive(-200, 0, 0, 15),
        drive(-175, -3.5, 0, 10, shifts=(0, 3.5)),
        "shared",
        "Rear-end: the ego hits",
        "s to respond, but did not brake",
    ),
    "side-swipe": (
        drive(-200, 0, 0, 12, shifts=(3, -3.5)),
        drive(-199, -3.5, 0, 12),
        "ego",
        "Side-swipe",
        "sideways into the path",
    ),
    "both swerve": (
        drive(-200, 0, 0, 12, shifts=(3, -2)),
        drive(-199, -3.5, 0, 12, shifts=(3, 2)),
        "shared",
        "Side-swipe",
        "Both moved",
    ),
    "from a side road": (
        drive(0, -40, NORTH, 10),
        drive(-56, 0, 0, 14),
        "ego",
        "Crossing paths with a vehicle from the left",
        "without giving way",
    ),
    "standing in the way": (
        drive(-70, 0, 0, 10),
        drive(0, -10, NORTH, 6, brakes=(0.7, 3)),
        "shared",
        "Crossing paths with a vehicle from the right",
        "to respond",
    ),
    "pulling away with priority": (
        drive(-14, 0, 0, 0, brakes=(1.5, -3)),
        drive(0, -34, NORTH, 8),
        "shared",
        "Crossing paths",
        "sped up when it could have waited",
    ),
    "speeding with priority": (
        drive(-88, 0, 0, 21),
        drive(0, -40, NORTH, 10),
        "shared",
        "Crossing paths",
        "was speeding",
    ),
    "wrong side": (
        drive(-200, 0, 0, 12, shifts=(2.2, 3.5)),
        drive(-110, 3.5, math.pi, 12),
        "ego",
        "Head-on",
        "wrong side",
    ),
    "reversing": (drive(-200, 0, 0, -1), drive(-208, 0, 0, 0), "ego", "Rear-end", "reversed into"),
    "on a crossing": (
        drive(-100, 0, 0, 10),
        drive(-60, -5, NORTH, 1.3, kind="pedestrian"),
        "ego",
        "Collision with a pedestrian",
        "pedestrian crossing",
    ),
    "stepping out": (
        drive(-200, 0, 0, 10),
        drive(-160, -5.5, NORTH, 1.3, kind="pedestrian"),
        "other",
        "Collision with a pedestrian",
        "stepped into the road",
    ),
}


@pytest.mark.parametrize("name", CRASHES)
def test_a_staged_crash_and_the_same_from_the_other_seat(name):
    one, other, at_fault, mode, words = CRASHES[name]
    ours, theirs = crash(one, other)
    assert ours.at_fault == at_fault and ours.mode.startswith(mode) and words in ours.reason, ours
    assert theirs.at_fault == {"ego": "other", "other": "ego"}.get(at_fault, "shared"), theirs
    assert ours.delta_v == pytest.approx(theirs.delta_v)


@pytest.mark.parametrize(
    ("lights", "at_fault"),
    [(("red", "green"), "other"), (("green", "red"), "ego"), (("red", "red"), "shared")],
)
def test_a_red_light_comes_before_the_right_of_way(lights, at_fault):
    finding, _ = crash(*CRASHES["from a side road"][:2], replace(Town(), lights=lights))
    assert finding.at_fault == at_fault and "red light" in finding.reason


def test_delta_v_is_half_the_closing_speed_between_cars_and_nearly_all_for_a_pedestrian():
    assert crash(*CRASHES["hit while standing"][:2])[0].delta_v == pytest.approx(5)
    closing = math.hypot(10, 1.3)
    assert crash(*CRASHES["on a crossing"][:2])[0].delta_v == pytest.approx(closing * 2000 / 2075)
