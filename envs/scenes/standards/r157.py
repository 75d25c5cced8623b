"""The three families of UN Regulation 157, as the JRC ran them (Mattas et al., 2022)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from closecall.envs.core.scene import MAX_STEPS, option
from closecall.envs.errors import check_choice
from closecall.envs.jit.arrays import Floats, Records
from closecall.envs.maps.built_in.straight import LANE
from closecall.envs.scenes.scripted import Actor, ScriptedScene

KMH, G = 1 / 3.6, 9.81
LENGTH, WIDTH, PARKED_LENGTH = 4.3, 1.9, 5.0
_START = 100.0  # m along the road
_BUILD_UP = 1.5  # m/s² sideways, in a cut-in
_STEP = 0.1  # s of the JRC's program
_RHO = 0.75  # s of response time

# The bumper gap at which each reference driver follows, by its speed.
FOLLOWING = {
    "careful-human": lambda v: 2 * v,
    "fsm": lambda v: v * _RHO + v**2 / 8 - v**2 / 14 + 4,
    "rss": lambda v: (
        v * _RHO + 4.5 * _RHO**2 + ((v + 3 * _RHO) ** 2 - max(v - 6 * _RHO, 0) ** 2) / 12
    ),
}


def _car(s: float, speed: float, **more: Any) -> Actor:
    return Actor(lane="right", s=_START + s, speed=speed, length=LENGTH, width=WIDTH, **more)


def _ego(speed: float) -> Actor:
    return _car(0.0, speed, speed_limit=speed)


@dataclass(frozen=True, kw_only=True)
class _OnStraight(ScriptedScene):
    """A scenario on the straight road."""

    def routes(self, cars: Records, seat: int, ahead: float = math.inf) -> Floats:
        """Give built-in drivers, who ask for a stretch at every tick, only its two ends."""
        if math.isinf(ahead):
            return super().routes(cars, seat, ahead)
        lines = np.empty((len(cars), 2, 2))
        lines[..., 0] = cars["x"][:, None] + (-1.0, ahead)
        lines[..., 1] = self.ground.thinned[1]["y"][cars["point"], None]
        return lines


@dataclass(frozen=True, kw_only=True)
class CutIn(_OnStraight):
    """A slower car comes in from the next lane.

    Its speed sideways builds up to `lateral_mps`. At that moment it is in the middle of its own
    lane, and `gap_m` ahead of the ego's bumper if the ego has held its speed.

    Attributes:
        turning: The car points the way that it moves. In the JRC's program it slides across.
    """

    name = "r157-cut-in"
    ranges = MappingProxyType(
        {"ego_kmh": (10, 130), "other_kmh": (0, 130), "gap_m": (0, 120), "lateral_mps": (0, 3)}
    )

    max_steps: int = option(360, 1, MAX_STEPS)
    turning: bool = False

    def script(
        self, ego_kmh: float, other_kmh: float, gap_m: float, lateral_mps: float
    ) -> list[Actor]:
        ego, speed, build_up = _ego(ego_kmh * KMH), other_kmh * KMH, lateral_mps / _BUILD_UP
        then = _STEP * math.ceil(build_up / _STEP - 1e-9)  # it ends on one of the program's steps
        ahead = gap_m + LENGTH + (ego.speed - speed) * then
        other = _car(ahead, speed, offset=LANE + lateral_mps * build_up / 2, turns=self.turning)
        return [ego, other.shift(0.0, lateral_mps, _BUILD_UP, at=max(then - build_up, 0.0))]

    def rows(self) -> Iterator[dict[str, float]]:
        for ego in (*range(20, 61, 10), *range(70, 131, 20)):
            slower = range(10, ego, 10 if ego <= 60 else 30)
            gaps = range(1, 60, 2) if ego <= 60 else range(1, 118, 4)
            for other, gap, tenths in product(slower, gaps, range(18)):
                yield dict(zip(self.ranges, (ego, other, gap, tenths / 10), strict=True))


@dataclass(frozen=True, kw_only=True)
class _Following(_OnStraight):
    """The ego starts behind a lead car, at that car's speed.

    Attributes:
        following: The reference driver whose gap it starts at. By default each of those starts at
            its own, and every other planner at the 2 s of `careful-human`.
    """

    max_steps: int = option(350, 1, MAX_STEPS)
    following: str | None = None

    def __post_init__(self) -> None:
        if self.following is not None:
            check_choice("driver to follow like", self.following, FOLLOWING)
        super().__post_init__()

    def for_drivers(self, planner: str | None, traffic: str | None) -> Self:
        scene = super().for_drivers(planner, traffic)
        if self.following is not None or planner is None:
            return scene
        return replace(scene, following=planner if planner in FOLLOWING else "careful-human")

    def lead_at(self, speed: float) -> float:
        """Return how far the lead's centre starts ahead of the ego's."""
        return float(FOLLOWING[self.following or "careful-human"](speed)) + LENGTH


@dataclass(frozen=True, kw_only=True)
class CutOut(_Following):
    """The lead car leaves the lane at `lateral_mps`, and uncovers a car that stands in it.

    That one stands `front_gap_m` ahead of the lead. If the lead hits it, the lead stops dead.

    Attributes:
        turning: The lead points the way that it moves. In the JRC's program it slides across.
    """

    name = "r157-cut-out"
    ranges = MappingProxyType({"ego_kmh": (5, 130), "front_gap_m": (1, 150), "lateral_mps": (0, 3)})

    turning: bool = False

    def script(self, ego_kmh: float, front_gap_m: float, lateral_mps: float) -> list[Actor]:
        ego = _ego(ego_kmh * KMH)
        lead = _car(self.lead_at(ego.speed), ego.speed, turns=self.turning)
        s = lead.s + LENGTH + front_gap_m
        standing = Actor("parked", lane="right", s=s, length=PARKED_LENGTH, width=WIDTH)
        return [ego, lead.shift(LANE, lateral_mps), standing]

    def rows(self) -> Iterator[dict[str, float]]:
        for ego, gap, tenths in product(range(10, 131, 10), range(2, 148, 5), range(1, 30, 2)):
            yield dict(zip(self.ranges, (ego, gap, tenths / 10), strict=True))


@dataclass(frozen=True, kw_only=True)
class LeadBraking(_Following):
    """The lead car brakes to a stop at once, at `decel_g`."""

    name = "r157-braking"
    ranges = MappingProxyType({"ego_kmh": (5, 130), "decel_g": (0.05, 1)})

    def script(self, ego_kmh: float, decel_g: float) -> list[Actor]:
        ego, braking = _ego(ego_kmh * KMH), decel_g * G
        # The program moves it by its new speed at each step, which is braking half a step sooner.
        lead = _car(self.lead_at(ego.speed), ego.speed - braking * _STEP / 2)
        return [ego, lead.change_speed(0.0, braking)]

    def rows(self) -> Iterator[dict[str, float]]:
        for ego, twentieths in product(range(12, 129, 2), range(1, 20)):
            yield {"ego_kmh": ego, "decel_g": twentieths / 20}
