"""The ordinary traffic of the intersections' `-v1`: trained policies, kept from crashing."""

import math

from closecall.agents.intersection.idm import steer_to
from closecall.agents.intersection.policy_set import PolicySet
from closecall.envs.core.world import Worlds
from closecall.envs.jit.arrays import Ints, Record, Records, Singles
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.jit.threads import parallel_for
from closecall.envs.physics import giving_way as w
from closecall.envs.physics.bicycle import pedal_for
from closecall.envs.physics.geometry import clip
from closecall.envs.scenes.intersection import Intersection
from closecall.envs.scenes.intersection.roads import route_pose

LEEWAY = 0.25  # of the room in its lane, by which a policy may stray from the centre line
BRISK = 2.5  # m/s; the papers' vehicles go at 2
WAITING = 6.0  # m within which a vehicle does not speed up toward a place where it must wait
REACTION = 0.3  # s


class Ordinary(PolicySet):
    """Its policies keep their lanes, never reverse, and stop for whoever is in their way.

    They give way by rule, to each other and to the ego. How they meet an ego that crosses their
    way faster than `BRISK` is left to their policies, which never met one.
    """

    reads_world = True

    def act_in_world(self, worlds: Worlds, observations: Singles, memory: Records) -> Singles:
        scene, actions = worlds.scene, self.act(observations, memory)
        assert isinstance(scene, Intersection)
        arguments = worlds.vehicles, worlds.seats, observations, scene.rules, actions
        parallel_for(_protect, len(worlds.vehicles), 16, *arguments)
        return actions


@inner
def _write_way(car: Record, own: Record, rules: Record) -> None:
    way, own.claim = own.way, w.claim(car, -rules.min_acceleration)
    own.known = min(own.claim + 2, w.PIECES)
    way[0, w.X], way[0, w.Y], way[0, w.COS], way[0, w.SIN] = car.x, car.y, car.cos, car.sin
    for n in range(1, own.known):
        x, y, heading = route_pose(car.arm, car.turn, car.progress + n * w.STEP, rules)
        cos, sin = math.cos(heading), math.sin(heading)
        way[n, w.X], way[n, w.Y] = x - car.offset * sin, y + car.offset * cos
        way[n, w.COS], way[n, w.SIN] = cos, sin


@kernel
def _protect(
    first: int,
    end: int,
    vehicles: Records,
    seats: Ints,
    observations: Singles,
    rules_array: Records,
    actions: Singles,
) -> None:
    rules, outlooks = rules_array[0], w.new_outlooks(vehicles.shape[1])
    braking = -rules.min_acceleration
    for world in range(first, end):
        cars = vehicles[world]
        for index, car in enumerate(cars):
            if car.present:
                _write_way(car, outlooks[index], rules)
        outlooks[0].overlooked = cars[0].speed > BRISK
        w.give_way(cars, outlooks, braking)
        for place, seat in enumerate(seats):
            car, own, row = cars[seat], outlooks[seat], world * len(seats) + place
            fastest = w.safe_speed(own.gap, own.speed, braking, REACTION + rules.dt)
            if own.gap < WAITING and own.speed == 0.0:
                fastest = min(fastest, max(car.speed, 0.0))
            halt = pedal_for(-car.speed / rules.dt, rules)
            most = pedal_for((fastest - car.speed) / rules.dt, rules)
            actions[row, 0] = clip(actions[row, 0], halt, most)
            aside, seen = LEEWAY * (rules.lane_width - car.width) / 2, observations[row]
            right, left = steer_to(seen, -aside, rules), steer_to(seen, aside, rules)
            actions[row, 1] = clip(actions[row, 1], right, left)
