"""One planner for every scene: follow the route, as fast as leaves room for the others."""

import numpy as np

import closecall

TIMES = np.linspace(0.25, 3, 12)


def drive(seen):
    world, scene = seen.world, seen.scene
    ego, route = world.ego, world.route @ [1, 1j]  # points as complex numbers
    route = np.append(route, route[-1] + 200 * np.exp(1j * np.angle(route[-1] - route[-2])))
    lengths = np.append(0, abs(np.diff(route)).cumsum())
    s = np.arange(0, lengths[-1], 0.25)
    start = s[abs(np.interp(s, lengths, route) - complex(ego.x, ego.y)).argmin()]

    # Candidates: steady accelerations along the route, from the quickest to the hardest braking.
    accelerations = np.linspace(scene.max_acceleration / 2, scene.min_acceleration, 13)
    speeds = (ego.speed + np.outer(accelerations, np.append(0, TIMES))).clip(0, None)
    speeds = speeds.clip(None, max(world.speed_limit, ego.speed))
    ahead = start + ((speeds[:, 1:] + speeds[:, :-1]) / 2 * 0.25).cumsum(axis=1)
    paths = np.interp(ahead, lengths, route)
    facing = np.exp(1j * np.angle(np.interp(ahead + 1, lengths, route) - paths))
    cost = (abs(np.angle(facing[:, 1:] / facing[:, :-1])) * speeds[:, 2:] / 0.25 > 3).sum(axis=1)

    for other in world.others:  # who is expected to drive straight on
        way = np.exp(1j * other.heading)
        apart = (complex(other.x, other.y) + other.speed * TIMES * way - paths) / facing
        along, across = abs((way / facing).real), abs((way / facing).imag)
        length = (ego.length + other.length * along + other.width * across) / 2
        width = (ego.width + other.length * across + other.width * along) / 2
        near = (-length < apart.real) & (apart.real < length + 2 + 0.5 * speeds[:, 1:])
        near &= abs(apart.imag) < width + 0.3
        if apart.real[0, 0] > 0 or abs(apart.imag[0, 0]) > width[0, 0]:  # and is no follower
            cost = cost + 10 * (near * (1 + speeds[:, 1:] ** 2)) @ (1 / TIMES)
    best = paths[cost.argmin()]
    return closecall.Waypoints(TIMES, np.column_stack([best.real, best.imag]))
