"""A user's planner: each form, its state, and its faults."""

import copy
import ctypes
import dataclasses
import functools
import os
import pickle
import queue
import random
import signal
import threading
import time

import gymnasium as gym
import numpy as np
import pytest

import closecall
from closecall import Cases, InputError, Merge, Pilot, make_planner, run_campaign
from closecall.agents.user.isolation import host
from closecall.envs.scenes import NEWEST
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.options import Options
from closecall.evaluation.storage.case_table import measure
from closecall.evaluation.verdicts.counterfactual import with_parameters

pytestmark = pytest.mark.usefixtures("no_report")


needs_posix = pytest.mark.skipif(os.name == "nt", reason="needs fork and signals")


def tested(planner, cases=12, **options):
    with Setup(Merge(), planner, "level-0", options=Options(**options)) as setup:
        return measure(setup.simulator, Cases.grid(setup.scene, 1, np.arange(cases), 0))


tested.__test__ = False


def steady(seen):
    return 5 if seen.speed < 28 else 4


@closecall.batched
def steady_batch(seen):
    return np.where(seen["speed"] < 28, 5, 4)


class Counting:
    """Its action depends on all that it has seen."""

    parameters = {"gain": (0.0, 2.0)}  # noqa: RUF012

    def __init__(self, gain=1.0):
        self.gain, self.total = gain, 0.0

    def __call__(self, seen):
        self.total += self.gain * seen.other_speed
        return 4 + int(self.total) % 3


class Uncopyable(Counting):
    def __init__(self, gain=1.0):
        super().__init__(gain)
        self.lock, self.ticks = threading.Lock(), iter(n for n in range(10**6))

    def __call__(self, seen):
        next(self.ticks)
        return super().__call__(seen)


class Resetting(Counting):
    def reset(self):
        self.total = 0.0

    act = Counting.__call__


def used():
    (planner := Resetting()).total = 17.0
    return planner


def test_names_give_si_units_beside_the_flat_vector(scene_name):
    scene, got = closecall.make_scene(scene_name), queue.Queue()
    env = gym.make(NEWEST[scene_name].env_id)
    flat, _ = env.reset(seed=1)
    Pilot(scene, lambda seen: got.put(seen) or scene.action(1.0))(flat)
    seen = got.get()
    assert seen.speed == pytest.approx(env.unwrapped.episodes.state.vehicles["speed"][0, 0])
    assert {name: seen[name] for name in seen.names} == scene.named(flat)
    assert np.array_equal(seen, flat) and seen[0] == flat[0]
    assert type(seen[:2]) is type(seen * 2) is type(pickle.loads(pickle.dumps(seen))) is np.ndarray
    assert copy.deepcopy(seen).speed == seen.speed and isinstance(seen.sum(), np.floating)
    with pytest.raises(AttributeError, match="did you mean 'speed'"):
        _ = seen.sped


@pytest.mark.parametrize("timeout", [0, 10])
@pytest.mark.parametrize("planner", [steady, steady_batch])
def test_a_function_drives_as_the_built_in_rule_does(planner, timeout):
    assert (
        tested(planner, 200, timeout=timeout)["digest"] == tested("level-0", 200)["digest"]
    ).all()


def with_nonlocal():
    total = 0.0

    def planner(seen, gain=1.0):
        nonlocal total
        total += gain * seen.other_speed
        return 4 + int(total) % 3

    planner.parameters = Counting.parameters
    return planner


def with_a_list():
    speeds = []

    def planner(seen, *, gain=1.0):
        speeds.append(gain * seen.other_speed)
        return 4 + int(functools.reduce(float.__add__, speeds)) % 3

    planner.parameters = Counting.parameters
    return planner


class WithAttributes(Counting):
    def __init__(self):
        super().__init__()
        self.act = "an activation, say, and not the planner's method"


@dataclasses.dataclass(frozen=True)
class Frozen:
    gain: float = 1.0
    parameters = Counting.parameters

    def __post_init__(self):
        vars(self)["inner"] = Counting(self.gain)

    def __call__(self, seen):
        return self.inner(seen)


class ByKeyword(Counting):
    def step(self, seen, gain=1.0):
        self.total += gain * seen.other_speed
        return 4 + int(self.total) % 3


def with_partial():
    planner = functools.partial(ByKeyword.step, ByKeyword(), gain=1.0)
    planner.parameters = Counting.parameters
    return planner


@needs_posix
@pytest.mark.parametrize(
    "make",
    [
        *(Counting, Uncopyable, Frozen, used, with_nonlocal, with_a_list, with_partial),
        *(lambda: Counting, lambda: Uncopyable, lambda: WithAttributes, lambda: ByKeyword().step),
    ],
)
def test_state_is_rewound_and_branched(make):
    scene, env = Merge(), gym.make("closecall/Merge-v0", traffic="level-0").unwrapped
    cases = Cases.grid(scene, 1, np.arange(3), 0)
    with Setup(scene, make(), "level-0") as setup:
        simulator = setup.simulator
        halfway = simulator.run(simulator.start(cases), until=np.full(3, 5))
        branches = with_parameters(
            halfway.take([2, 0, 2, 2]), [{"gain": g} for g in (1, 1, 1, 0.3)]
        )
        final = simulator.run(branches)

    for row, (case, gain) in enumerate([(2, 1), (0, 1), (2, 1), (2, 0.3)]):
        before, after = Counting(), Counting(gain)  # the plain loop that its author would write
        seen, info = env.reset(options={"start": cases.starts[case]})
        while info["status"] == "driving":
            named = type("Seen", (), {k: float(v) for k, v in scene.named(seen).items()})
            actions = before(named), after(named)
            seen, *_, info = env.step(actions[int(env.episodes.state.steps[0] >= 5)])
        assert env.episodes.state.vehicles.tobytes() == final.vehicles[row].tobytes()


def deaf():
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    time.sleep(60)


def stubborn():
    try:
        time.sleep(60)
    except BaseException:
        return 5


FAULTS = {
    "ZeroDivisionError: division by zero (test_planners.py, line": lambda: 1 / 0,
    "must be finite, got nan": lambda: float("nan"),
    "must be numbers": lambda: None,
    "whole number from 0 to 6, got 9": lambda: 9,
    "SystemExit": lambda: exit(3),
    "no action within 0.5 s (": lambda: time.sleep(60),
    "no action within 0.5 s": stubborn,
    "gave no action": deaf,
    "died: exit status 3": lambda: os._exit(3),
    "died: Killed": lambda: ctypes.CDLL(None).kill(os.getpid(), signal.SIGKILL),
}


def faulty(form, fault):
    """Return a planner that breaks down in mid-episode, in the case with the fastest POV."""
    fastest = 20 + 20 * Cases.grid(Merge(), 1, np.arange(12), 0).starts[:, 1].max() - 0.01

    def one(seen):
        return fault() if seen.other_speed > fastest and seen.speed > 20 else steady(seen)

    @closecall.batched
    def many(seen):
        hit = (seen.other_speed > fastest) & (seen.speed > 20)
        return np.where(hit, fault(), 5) if hit.any() else steady_batch(seen)

    class Stateful:
        def __call__(self, seen):
            return one(seen)

    class Locked(Stateful):
        def __init__(self):
            self.lock = threading.Lock()

    return {"function": one, "batched": many, "class": Stateful, "uncopyable": Locked()}[form]


@needs_posix
@pytest.mark.parametrize(
    ("form", "cause"),
    [("function", cause) for cause in FAULTS]
    + [(form, list(FAULTS)[n]) for form in ("batched", "class") for n in (0, 1, 5, 8)]
    + [("uncopyable", list(FAULTS)[n]) for n in (0, 6)],
)
def test_a_fault_costs_its_one_case(form, cause, monkeypatch):
    monkeypatch.setattr(host, "GRACE", 0.2)
    ours, sound = tested(faulty(form, FAULTS[cause]), timeout=0.5), tested("level-0")
    (broken,) = np.flatnonzero(ours["digest"] != sound["digest"])
    assert ours["failed"][broken] and ours["status"][broken] == closecall.Status.ERROR
    assert cause in ours["error"][broken] and np.count_nonzero(ours["error"]) == 1


def test_a_planner_that_only_hangs_stops_the_run(monkeypatch):
    monkeypatch.setattr(host, "PATIENCE", 0.1)
    with pytest.raises(InputError, match="times in a row"):
        tested(lambda seen: time.sleep(60), 100, timeout=0.05)


@needs_posix
def test_a_planner_that_cannot_be_made_is_refused_at_once(monkeypatch):
    class NeedsMore(Counting):
        def __init__(self, config):
            pass

    class Slow(Counting):
        def __init__(self):
            time.sleep(60)

    monkeypatch.setattr(host, "LOADING", 0.2)
    with pytest.raises(InputError, match=r"cannot make .*'config'"):
        tested(NeedsMore)
    with pytest.raises(InputError, match="did not load within"):
        tested(Slow, timeout=0.5)


def test_parameters_that_change_nothing_are_pointed_out(tmp_path):
    class Derived:
        parameters = Counting.parameters

        def __init__(self, gain=1.0):
            self.gain, self.action = gain, 4 + round(gain)

        def __call__(self, seen):
            return self.action

    quick = {"cases": 100, "trials": 0, "hindsight": 0, "fix_trials": 10, "out": tmp_path}
    assert run_campaign("merge", Derived(), "level-0", **quick).summary["fix"]["inert"]


def test_an_error_is_no_escape_and_no_success(tmp_path):
    def fragile(seen, gain=1.0):
        return steady(seen) if gain == 1 and seen.other_speed < 38 else {}["key"]

    fragile.parameters = {"gain": (0, 1)}
    run = run_campaign("merge", fragile, "level-0", cases=100, trials=10, out=tmp_path)
    errors, summary = run.failures.filter(status="error"), run.summary
    assert 0 < len(errors) == summary["errors"] < summary["failures"]
    assert summary["failures"] == len(errors) + sum(summary["verdicts"].values())
    assert summary["verdicts"]["planner_specific"] == 0 and errors["verdict"].is_null().all()
    assert summary["fix"]["parameters"] is None
    again = closecall.replay_run(run, fragile, case=errors["case"][0]).cases.row(0, named=True)
    assert again["outcome"] == "remains" and '{}["key"]' in again["trace"]


CALLS = []


def with_a_global(seen):
    CALLS.append(None)
    return 4 + (len(CALLS) % 7 < 3)


@pytest.mark.parametrize("planner", [with_a_global, lambda seen: random.choice([4, 5])])
@pytest.mark.parametrize("cases", [2, 100])
def test_a_planner_that_is_not_repeatable_gets_no_verdicts(planner, cases, tmp_path):
    run = run_campaign("merge", planner, cases=cases, out=tmp_path)
    assert not run.summary["repeatable"] and run.cases["verdict"].is_null().all()
    assert len(closecall.gate_failures(run, "avoidable")) >= max(1, run.summary["failures"])


def test_a_batched_matrix_product_gives_the_same_bits_in_any_batch():
    scene, weights = closecall.Crossing(), np.random.default_rng(0).standard_normal((24, 2), "f4")
    driver = make_planner(scene, closecall.batched(lambda seen: seen @ weights))
    seen = np.random.default_rng(1).standard_normal((300, 24), "f4")
    memory = driver.memory(np.zeros(300, np.uint64), np.zeros(300, int))
    assert (driver.act(seen, memory)[[7, 299]] == driver.act(seen[[7, 299]], memory[:2])).all()


@needs_posix
def test_each_core_gets_a_process_and_none_is_left(tmp_path, threads):
    def noting(seen):
        (tmp_path / str(os.getpid())).touch()
        return steady(seen)

    threads(3)
    tested(noting, 30)
    pids = [int(file.name) for file in tmp_path.iterdir()]
    assert len(pids) == 3 and os.getpid() not in pids
    for pid in pids:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"gain": 3}, "needs .low, high"),
        ({"gain": (2, 1)}, "high end of gain"),
        ({"gain": (2, 3)}, "default of gain"),
        ({"other": (0, 1)}, "keyword argument 'other'"),
        ({"key": (0, 1)}, "cannot be called"),
    ],
)
def test_a_bad_parameter_space_is_named(parameters, message):
    with pytest.raises(InputError, match=message):
        tested(type("Bad", (Counting,), {"parameters": parameters}))


@pytest.mark.parametrize(("algorithm", "scene"), [("PPO", "crossing"), ("DQN", "merge")])
@pytest.mark.slow
def test_a_saved_model_drives_as_it_predicts(algorithm, scene, tmp_path, caplog):
    import stable_baselines3

    small = {"buffer_size": 10} if algorithm == "DQN" else {}
    env = closecall.make_sb3_env(scene, 1)
    model = getattr(stable_baselines3, algorithm)("MlpPolicy", env, seed=0, **small)
    model.save(file := tmp_path / "model.zip")
    (seen,) = env.reset()
    for given in (file, model):
        expected, _ = model.predict(seen, deterministic=True)
        assert Pilot(scene, given)(seen) == pytest.approx(expected, abs=1e-6)
    assert "unpickles" in caplog.text
    run = run_campaign(scene, str(file), cases=2, trials=0, hindsight=0, out=tmp_path / "run")
    assert run.summary["repeatable"] and not run.summary["errors"]
    with pytest.raises(InputError, match="does not fit convoy"):
        make_planner("convoy", file)
    file.write_bytes(file.read_bytes()[:500])
    with pytest.raises(InputError, match="cannot read an SB3 model"):
        make_planner(scene, file)
