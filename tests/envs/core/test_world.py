import numpy as np

from closecall import Cases, World
from closecall.agents.making import make_simulator
from closecall.envs.core.world import Worlds


def test_a_view_shows_the_state_and_outlives_it(scene_name):
    simulator = make_simulator(scene_name)
    scene = simulator.scene
    start = simulator.start(Cases.grid(scene, simulator.variants, np.arange(3) * 50, 0))
    state = simulator.run(start, until=np.full(3, 2))
    cars, views = (
        state.vehicles[2].copy(),
        Worlds(scene, state.vehicles, state.steps, np.arange(2)).views(),
    )
    simulator.step(state)
    for seat in range(2):
        world = World(scene, views, 4 + seat)
        everyone = sorted([world.ego, *world.others])
        assert world.ego.id == seat and world.time == 2 * scene.dt
        assert [user.id for user in everyone] == np.flatnonzero(cars["present"]).tolist()
        names = list(world.ego._fields[2:])
        assert [user[2:] for user in everyone] == cars[cars["present"]][names].tolist()
        assert world.route.shape[1] == 2 and np.diff(world.route, axis=0).any(axis=1).all()
