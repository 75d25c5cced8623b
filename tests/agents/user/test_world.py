"""`seen.world` in every form of planner, wherever it runs."""

import copy
import pickle
import threading

import gymnasium as gym
import numpy as np
import pettingzoo
import pytest

import closecall
from closecall import Cases, InputError, Merge, Pilot
from closecall.agents.user.processes.children import CAN_FORK
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.options import Options
from closecall.evaluation.verdicts.counterfactual import with_parameters

pytestmark = pytest.mark.usefixtures("no_report")

CASES = Cases.grid(Merge(), 1, np.arange(6), 0)


def rule(speed, time, other_x):
    return int(speed + 10 * time + other_x) % 7


def by_world(world):
    return rule(world.ego.speed, world.time, world.others[0].x if world.others else 0)


class Reference(closecall.Driver):
    """The same rule, straight from the simulator's records."""

    reads_world = True

    def act(self, observations, memory):
        raise AssertionError

    def act_in_world(self, worlds, observations, memory):
        (seat,), scene = worlds.seats, worlds.scene
        own, other = worlds.vehicles[:, seat], worlds.vehicles[:, 1 - seat]
        columns = own["speed"], worlds.steps * scene.dt, np.where(other["present"], other["x"], 0)
        return scene.controls[list(map(rule, *columns))]


def function(seen):
    return by_world(seen.world)


@closecall.batched
def batch(seen):
    return [by_world(world) for world in seen.world]


class Stateful:
    def __call__(self, seen):
        return by_world(copy.deepcopy(seen).world)


class Locked(Stateful):
    def __init__(self):
        self.lock = threading.Lock()


def finish(simulator):
    halfway = simulator.run(simulator.start(CASES), until=np.full(len(CASES), 4))
    return simulator.run(pickle.loads(pickle.dumps(halfway))).vehicles.tobytes()


@pytest.mark.parametrize("timeout", [0, 10])
@pytest.mark.parametrize(
    "planner", [function, batch, Stateful, Reference(), *[Locked()] * CAN_FORK]
)
def test_every_form_sees_the_world(planner, timeout, threads):
    threads(2)
    with Setup(Merge(), planner, "level-0", options=Options(timeout=timeout)) as setup:
        expected = closecall.Simulator(setup.scene, Reference(), setup.simulator.traffic)
        assert finish(setup.simulator) == finish(expected)


@pytest.mark.parametrize("traffic", [function, batch, Stateful])
def test_traffic_sees_it_from_its_own_seat(traffic):
    scene = Merge()
    ego, ours = closecall.make_planner(scene, "level-0"), closecall.make_traffic(scene, traffic)
    assert finish(closecall.Simulator(scene, ego, ours)) == finish(
        closecall.Simulator(scene, ego, Reference())
    )


def test_a_rewind_shows_worlds_that_were_not_read_the_first_time():
    class Late:
        parameters = {"reads": (0, 1)}  # noqa: RUF012

        def __init__(self, reads=0.0):
            self.reads, self.kept = reads, []

        def __call__(self, seen):
            self.kept.append(seen)
            if self.reads:
                times = [each.world.time for each in self.kept]
                assert times == pytest.approx(np.arange(len(times)) * seen.scene.dt)
            return 4

    with Setup(Merge(), Late, "level-0") as setup:
        simulator = setup.simulator
        halfway = simulator.run(simulator.start(CASES), until=np.full(len(CASES), 4))
        assert halfway == simulator.run(simulator.start(CASES), until=np.full(len(CASES), 4))
        final = simulator.run(with_parameters(halfway, [{"reads": 1}] * len(CASES)))
    assert (final.steps > 4).all() and not final.planner["fault"].any()


KEPT = []


def test_a_kept_observation_shows_the_world_of_its_own_moment():
    scene = Merge()
    planner = closecall.make_planner(scene, lambda seen: KEPT.append(seen) or 4)
    simulator = closecall.Simulator(scene, planner)
    simulator.run(simulator.start(Cases.grid(scene, 1, np.arange(1), 0)), until=np.array([3]))
    assert [seen.world.time for seen in KEPT] == pytest.approx(np.arange(3) * scene.dt)


@pytest.mark.parametrize("planner", [lambda seen: 4, closecall.batched(lambda seen: [4] * 128)])
def test_no_view_is_made_unless_it_is_read(planner, monkeypatch):
    monkeypatch.setattr("closecall.envs.core.world.Worlds.views", lambda _: 1 / 0)
    with Setup(Merge(), planner, "level-0") as setup:
        assert not setup.simulator.run(setup.simulator.start(CASES)).planner["fault"].any()


@pytest.mark.parametrize("planner", [function, Stateful, Reference()])
def test_a_pilot_takes_the_world_from_the_environment(planner):
    env = closecall.VerdictWrapper(gym.make("closecall/Merge-v0", max_steps=6), planner)
    pilot, (seen, info) = Pilot(Merge(), planner), env.reset(seed=0)
    while info["status"] == "driving":
        action = pilot(seen, env)
        assert action == by_world(closecall.world_of(env))
        seen, *_, info = env.step(action)


def test_an_agent_of_pettingzoo_has_a_world_too():
    env = pettingzoo.make("parallel", "closecall/Merge-v0")
    env.reset(seed=0)
    assert closecall.world_of(env, "car_1").others == (closecall.world_of(env).ego,)


@pytest.mark.parametrize("planner", [function, batch, Stateful])
def test_without_a_world_the_remedy_is_named(planner):
    seen, _ = gym.make("closecall/Merge-v0").reset(seed=0)
    with pytest.raises(InputError, match=r"pilot\(observation, env\)"):
        Pilot(Merge(), planner)(seen)


@pytest.mark.parametrize(
    ("planner", "warnings"),
    [(lambda seen: 1.0, 1), (closecall.batched(lambda seen: np.ones(128)), 1), (lambda seen: 1, 0)],
)
def test_a_float_for_a_numbered_action_gets_one_warning(planner, warnings, tmp_path, caplog):
    run = closecall.run_campaign("merge", planner, cases=20, hindsight=0, out=tmp_path)
    assert caplog.text.count("seen.scene.action(") == warnings and not run.summary["errors"]
