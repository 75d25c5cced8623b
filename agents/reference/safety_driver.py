"""The safety driver: an attentive human who watches the planner, and takes over when it must.

It knows nothing of what is to come. Whatever it sees, it acts on `REACTION` seconds later, also
once it has the wheel, which it then keeps. docs/verdicts.md describes it.
"""

import math

import numpy as np

from closecall.agents.reference.following import (
    POINTS,
    WorldDriver,
    lay_route,
    lookahead,
    offset_from,
    speed_for_bends,
    steer,
)
from closecall.agents.reference.manoeuvres import (
    CRUISE,
    Manoeuvre,
    Situation,
    acceleration_for,
    think_through,
)
from closecall.agents.reference.prediction import (
    FORECAST,
    STEPS,
    Sight,
    drift_from,
    in_line,
    predict,
)
from closecall.agents.reference.signals import colours_at, lights_of, red_light_ahead
from closecall.envs.core.scene import Scene
from closecall.envs.core.world import ROAD_USER, Worlds
from closecall.envs.jit.arrays import Floats, Ints, Keys, Record, Records
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.jit.threads import parallel_for
from closecall.envs.maps.lane_index import LaneIndex, PlainIndex, index_of
from closecall.envs.physics.geometry import clip

REACTION = 0.75  # s, as for the careful and competent human of UN Regulation 157
GLANCE = 0.4  # s over which it judges how someone moves
RELIEF = 0.2  # s without danger after which it does not reach for the wheel after all
SPARE = 0.3  # s that it wants in hand, beyond that
FIRM = 0.8  # the share of the brakes on which it counts
SPEEDING = 1.15  # times the speed limit
TAILGATING = 1.0  # s for which it puts up with following too closely

# Why it took over.
REASONS = (None, "expected a crash", "too close to stop", "too fast")
CALM, EXPECTS_CRASH, TOO_CLOSE, TOO_FAST = range(len(REASONS))

# What it can do with the pedals, and what each costs: a share of the engine or of the brakes, the
# seconds that it lasts, and the share after that.
_PEDALS = np.array(
    [
        (CRUISE, math.inf, 0.0, 0.0),
        (0.0, math.inf, 0.0, 2.0),
        (CRUISE, 1.5, -0.4, 3.0),
        (0.0, 1.0, -0.4, 4.0),
        (-0.25, math.inf, 0.0, 5.0),
        (-0.5, math.inf, 0.0, 7.0),
        (1.0, 3.0, 0.0, 10.0),
        (-1.0, math.inf, 0.0, 12.0),
    ]
)
# And with the wheel: metres to the left of its route, where NaN is where it is now, and the cost.
_WHEELS = np.array(
    [
        (0.0, 0.0),
        (np.nan, 4.0),
        (0.7, 6.0),
        (-0.7, 6.0),
        (1.8, 25.0),
        (-1.8, 25.0),
        (3.5, 35.0),
        (-3.5, 35.0),
        (7.0, 45.0),
        (-7.0, 45.0),
    ]
)


class SafetyDriver(WorldDriver):
    """Show it each tick with `watch`. Once `takes_over` holds, let it drive with that memory."""

    name = "safety-driver"

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.delay = math.ceil(round(REACTION / scene.dt, 9))  # ticks
        self._glance = max(round(GLANCE / scene.dt), 1)
        self._surroundings = index_of(scene.road_map), lights_of(scene.road_map), self._abilities

    def memory(self, keys: Keys, variants: Ints) -> Records:
        seen = (
            "seen",
            ROAD_USER,
            (self.delay + self._glance + 1, self._scene.vehicles),
        )  # the last ticks, as a ring
        return np.zeros(len(keys), [("mind", _MIND), seen])

    def watch(self, worlds: Worlds, memory: Records) -> None:
        """Let it see a tick in which the planner drives."""
        self._drive(*self.look(worlds), memory, np.zeros((0, 2)))

    def takes_over(self, memory: Records) -> Records:
        """Tell in which rows it has the wheel in the next tick."""
        mind = memory["mind"]
        return (mind["reason"] != CALM) & (mind["ticks"] >= mind["alarmed_at"] + self.delay)

    def _drive(self, views: Records, routes: Floats, memory: Records, wishes: Floats) -> None:
        scene, frames = self._scene, memory["seen"]
        frames[np.arange(len(views)), memory["mind"]["ticks"] % frames.shape[1]] = views["users"]
        limits = np.array(scene.speed_limits(views["own"]), np.float64)
        colours = colours_at(scene.road_map, views["signal_time"])
        own = memory["mind"].copy()  # of one type on every scene, so that one compilation serves
        rows = np.ascontiguousarray(frames), own, views["seat"].copy(), routes, limits, colours
        parallel_for(_attend, len(views), 2, *rows, *self._surroundings, self._glance, wishes)
        memory["mind"] = own


_MIND = np.dtype(
    [
        *((n, "i8") for n in ("ticks", "reason", "alarmed_at", "last_alarm", "wheel")),
        ("too_close", "f8"),
    ]
)


@kernel
def _attend(
    first: int,
    end: int,
    frames: Records,
    minds: Records,
    seats: Ints,
    routes: Floats,
    limits: Floats,
    colours: Ints,
    plain: PlainIndex,
    lights: Records,
    abilities: Records,
    glance: int,
    wishes: Floats,
) -> None:
    """Watch the planner, or if there is room for `wishes`, drive."""
    index, can, drives, ring = LaneIndex(*plain), abilities[0], len(wishes) > 0, frames.shape[1]
    path, speeds = np.empty((POINTS, 4)), np.empty(POINTS)
    forecasts = np.empty(2 * frames.shape[2], FORECAST)
    for row in range(first, end):
        mind, seat, tick = minds[row], seats[row], minds[row].ticks
        mind.ticks += 1
        if tick == 0:  # it has yet to see anyone move
            continue
        ego, speed = frames[row, tick % ring, seat], abs(frames[row, tick % ring, seat].speed)
        horizon = clip(REACTION + speed / can.braking + 2.0, 4.0, 10.0)
        fastest = max(
            speed, min(speed + can.acceleration * horizon, can.max_speed, 1.3 * limits[row])
        )
        reach = fastest * horizon + lookahead(fastest) + ego.length
        spacing, step = reach / (POINTS - 1), horizon / STEPS
        goal = lay_route(routes[row], ego, spacing, path)
        speed_for_bends(path, spacing, min(limits[row], can.max_speed), can, speeds)
        stopping = speed**2 / can.braking if drives else math.inf
        red_light = red_light_ahead(path, spacing, ego, lights, colours[row], stopping)

        noticed = max(tick - (ring - glance - 1) * drives, 0)
        span = min(glance, noticed)
        users, earlier = frames[row, noticed % ring], frames[row, (noticed - span) % ring]
        age = (tick - noticed) * can.dt
        sight = Sight(users, earlier, span * can.dt, age, seat)
        count = predict(index, sight, step, reach, can.braking, drives, forecasts)
        now = Situation(path, speeds, spacing, goal, red_light, step, forecasts[:count])
        if drives:
            wishes[row, 0], wishes[row, 1] = _choose(mind, ego, now, index, can)
            continue
        mind.too_close = mind.too_close + can.dt if _too_close(users, seat, can) else 0.0
        before = frames[row, (tick - 1) % ring, seat]  # it feels its own car's motion at once
        if _expects_crash(ego, before, now, index, can):
            _feel(mind, tick, EXPECTS_CRASH, can.dt)
        elif mind.too_close > TAILGATING:
            _feel(mind, tick, TOO_CLOSE, can.dt)
        else:
            speeding = speed > SPEEDING * limits[row] and ego.acceleration >= 0.0
            _feel(mind, tick, TOO_FAST if speeding else CALM, can.dt)


@inner
def _feel(mind: Record, tick: int, reason: int, dt: float) -> None:
    """Raise the alarm, keep it up, or let it pass."""
    if reason != CALM:
        mind.last_alarm = tick
        if mind.reason == CALM:
            mind.reason, mind.alarmed_at = reason, tick
    elif (tick - mind.last_alarm) * dt > RELIEF - 1e-9:
        mind.reason = CALM


@inner
def _too_close(users: Records, seat: int, can: Record) -> bool:
    """Tell whether the ego could not stop if the vehicle ahead did, and does nothing about it."""
    ego = users[seat]
    for number, other in enumerate(users):
        ahead, aside = in_line(ego, other)
        if number != seat and other.present and ahead > 0.0 and aside < 0.0:
            needed = ego.speed * REACTION + (ego.speed**2 - other.speed**2) / (2 * can.braking)
            falls_back = ego.speed < other.speed - 0.5 or ego.acceleration < -0.1 * can.braking
            if ahead - (ego.length + other.length) / 2 < needed and not falls_back:
                return True
    return False


@kernel
def _expects_crash(
    ego: Record, before: Record, now: Situation, index: LaneIndex, can: Record
) -> bool:
    """Tell whether going on like this ends badly, and this is the last moment to brake for it."""
    offset, drift = offset_from(now.path, ego), drift_from(now.path, ego, before)
    waits, settles = REACTION + SPARE, offset + drift * (REACTION + SPARE)
    later = min(ego.acceleration, 0.0)
    going_on = Manoeuvre(ego.acceleration, offset, drift, waits, later, settles)
    _, trouble = think_through(going_on, ego, now, index, can, False)
    if trouble > waits + max(abs(ego.speed) / (FIRM * can.braking) + 1.0, 2.0):
        return False
    braking = Manoeuvre(ego.acceleration, offset, drift, waits, -FIRM * can.braking, offset)
    return think_through(braking, ego, now, index, can, False)[1] < math.inf


@kernel
def _choose(
    mind: Record, ego: Record, now: Situation, index: LaneIndex, can: Record
) -> tuple[float, float]:
    """Return the acceleration and the steering angle of the manoeuvre that costs least."""
    least, best, chosen = math.inf, Manoeuvre(0.0, 0.0, 0.0, 0.0, 0.0, 0.0), 0
    for wheel in range(len(_WHEELS) if can.steers else 1):
        offset, effort = _WHEELS[wheel]
        offset = offset_from(now.path, ego) if math.isnan(offset) else offset
        effort *= 0.5 if wheel == mind.wheel else 1.0  # it sees a swerve through
        for share, lasts, later, bother in _PEDALS:
            if effort + bother < least:
                wish = share * (can.acceleration if share > 0.0 else can.braking)
                plan = Manoeuvre(wish, offset, 0.0, lasts, later * can.braking, offset)
                cost = effort + bother + think_through(plan, ego, now, index, can, True)[0]
                if cost < least:
                    least, best, chosen = cost, plan, wheel
    mind.wheel = chosen
    for_the_road = now.speeds[min(int(abs(ego.speed) * 0.7 / now.spacing), POINTS - 1)]
    acceleration = acceleration_for(best.acceleration, ego.speed, for_the_road, can)
    never_back = max(acceleration, -ego.speed / can.dt)
    return never_back, steer(now.path, now.spacing, ego, best.offset, can)
