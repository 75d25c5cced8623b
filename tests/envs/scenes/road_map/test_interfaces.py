"""The other observations and actions, against plain NumPy, and through every adapter."""

import gymnasium as gym
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import closecall
from closecall import Cases, InputError, Pilot, Status, batched, make_scene
from closecall.agents.making import make_simulator
from closecall.envs.core.interface import take_rows
from closecall.envs.maps.road_map import LANE_KINDS

ID = "closecall/Junction-v0"
OBSERVATIONS = ("vector", "sets", "lidar", "birds-eye")
LEFT, IDLE, RIGHT, FASTER, SLOWER = range(5)


def moments(observation, **options):
    """Yield the ego's observation, the vehicles and the environment, along some drives."""
    env = gym.make(ID, observation=observation, **options).unwrapped
    for seed in range(3):
        pilot, (seen, _) = Pilot(env.scene), env.reset(seed=seed)
        for step in range(100):
            if step % 33 == 0:
                yield seen, env.episodes.state.vehicles[0], env
            seen = env.step(pilot(seen, env))[0]


def in_frame(car, points):
    """Return complex points as seen from a vehicle: ahead is real, and left imaginary."""
    return (points - (car["x"] + 1j * car["y"])) * np.exp(-1j * car["heading"])


def depth_in(cars, points, least=0.0):
    """Return how far each point is inside each body, which is negative outside."""
    local = in_frame(cars, points[..., None])
    length, width = (np.maximum(cars[side], least) / 2 for side in ("length", "width"))
    return np.minimum(length - abs(local.real), width - abs(local.imag))


def others_of(cars):
    return cars[1:][cars["present"][1:]]


def test_lidar_is_where_each_beam_first_crosses_the_side_of_a_body():
    hits = 0
    for seen, cars, env in moments("lidar"):
        ego, others, named = cars[0], others_of(cars), env.scene.named(seen)
        ways = np.exp(1j * (ego["heading"] + np.arange(128) * 2 * np.pi / 128))
        # Where each beam crosses each of the four sides of each body, as two lines do.
        corners = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])[:, None] / 2
        corners = corners.real * others["length"] + 1j * corners.imag * others["width"]
        corners = corners * np.exp(1j * others["heading"]) + others["x"] + 1j * others["y"]
        start, side = corners - (ego["x"] + 1j * ego["y"]), np.roll(corners, 1, axis=0) - corners
        with np.errstate(all="ignore"):
            slant = (ways.conj()[:, None, None] * side).imag
            far = (start.conj() * side).imag / slant
            share = (start.conj() * ways[:, None, None]).imag / slant
        far = np.where((far > 0) & (share >= 0) & (share <= 1), far, np.inf).min(axis=1)
        met, hit = others[far.argmin(axis=1)], far.min(axis=1) < 128
        relative = ego["speed"] * np.exp(1j * ego["heading"])
        relative -= met["speed"] * np.exp(1j * met["heading"])
        wanted = far.min(axis=1).clip(0, 128), (relative * ways.conj()).real * hit
        for name, values in zip(("distance", "closing_speed"), wanted, strict=True):
            got = [named[f"beam_{n}_{name}"] for n in range(128)]
            np.testing.assert_allclose(got, values, atol=1e-4)
        assert named["speed"] == pytest.approx(ego["speed"], abs=1e-5)
        hits += hit.sum()
    assert hits > 100


def test_the_sets_hold_the_nearest_road_users_and_points_of_lanes():
    for seen, cars, env in moments("sets"):
        ego, others = cars[0], others_of(cars)
        at = in_frame(ego, others["x"] + 1j * others["y"])
        turn = others["heading"] - ego["heading"]
        sizes = (others[name] / 4 for name in ("width", "kind", "length"))
        pose = np.ones(len(at)), at.real / 32, at.imag / 32, np.cos(turn), np.sin(turn)
        table = np.column_stack([*pose, others["speed"] / 16, *sizes])
        table = table[np.argsort(abs(at))[: min((abs(at) < 128).sum(), 16)]]
        np.testing.assert_allclose(seen["vehicles"][: len(table)], table, atol=1e-5)
        assert not seen["vehicles"][len(table) :].any()

        rows = []
        for lane in env.scene.road_map.lanes:
            ends = lane.point_at(np.linspace(0, lane.length, int(np.ceil(lane.length / 4)) + 1))
            ends = in_frame(ego, ends @ (1, 1j))
            for a, b in zip(ends[:-1:2], ends[1::2], strict=True):
                if lane.kind in ("driving", "cycle", "crossing") and abs(a + b) / 2 < 64:
                    way, about = (b - a) / abs(b - a), (lane.speed_limit / 16, lane.widths[0] / 4)
                    pose = 1, (a + b).real / 64, (a + b).imag / 64, way.real, way.imag
                    rows.append((*pose, *about, LANE_KINDS.index(lane.kind) / 4))
        rows, got = np.array(rows), seen["lanes"][: len(rows)]
        nearest = np.sort(np.hypot(rows[:, 1], rows[:, 2]))[:128]
        np.testing.assert_allclose(np.hypot(got[:, 1], got[:, 2]), nearest, atol=1e-5)
        assert abs(got[:, None] - rows).max(axis=2).min(axis=1).max() < 0.02  # ties in any order


def distances_to(line, points):
    start, step = line[:-1], np.diff(line)
    share = ((points[..., None] - start) / step).real.clip(0, 1)
    return abs(points[..., None] - start - share * step).min(axis=-1)


def test_the_image_shows_the_lanes_the_route_and_the_bodies_under_each_pixel():
    rows, columns = np.mgrid[:64, :64]
    dimmed = False
    for seen, cars, env in moments("birds-eye", signals=True, pixel_size=0.75):
        ego, (road, route, users) = cars[0], seen
        local = 0.75 * (47.5 - rows + 1j * (31.5 - columns))
        points = local * np.exp(1j * ego["heading"]) + ego["x"] + 1j * ego["y"]
        bodies = cars[cars["present"]]
        inside = depth_in(bodies, points, 0.75 * np.sqrt(2)) >= 0
        assert (users == (inside * (64 + 4 * bodies["speed"]).astype(int)).max(axis=2)).all()

        line = closecall.world_of(env).route @ (1, 1j)
        off = distances_to(line, points)
        assert route[(off < 0.4) & (abs(local) < 40)].all() and not route[off > 0.8].any()
        vector = env.scene.named(env.episodes.observations[0, 0])
        if vector["light"] == 2 and 3 < vector["line"] < 25:
            beyond = abs(local[route == 85]).min() - ego["length"] / 2
            assert beyond == pytest.approx(vector["line"], abs=1.5)
            dimmed = True

        some, lanes = points[::3, ::3], env.scene.road_map.lanes
        paved = [lane for lane in lanes if lane.kind != "sidewalk"]
        depths = [one.widths.max() / 2 - distances_to(one.centre @ (1, 1j), some) for one in paved]
        driving = np.max([d for d, one in zip(depths, paved) if one.kind == "driving"], axis=0)  # noqa: B905
        assert (road[::3, ::3][driving > 0.4] >= 170).all()
        assert not road[::3, ::3][np.max(depths, axis=0) < -0.5].any()
    assert dimmed


def alone_on_the_motorway():
    env = gym.make("closecall/Motorway-v0", action="meta", vehicles=1).unwrapped
    start = np.full(env.scene.start_size, 0.5)
    start[0] = 0.3  # the middle lane
    return env, env.scene.named(env.reset(seed=0, options={"start": start})[0])


@pytest.mark.parametrize(
    ("actions", "lanes"),
    [([LEFT], 1), ([RIGHT], -1), ([LEFT] * 80, 1), ([LEFT, IDLE, RIGHT], 0), ([IDLE], 0)],
)
def test_one_trigger_completes_a_lane_change_and_none_leaves_the_road(actions, lanes):
    env, _ = alone_on_the_motorway()
    before = closecall.world_of(env).ego
    for action in actions + [IDLE] * (100 - len(actions)):
        seen = env.scene.named(env.step(action)[0])
    after = closecall.world_of(env).ego
    assert after.y - before.y == pytest.approx(lanes * seen["lane_width"], abs=0.05)
    assert after.speed == before.speed and seen["target_side"] == 0


def test_the_target_speed_persists_and_is_followed_as_by_a_plain_controller():
    env, seen = alone_on_the_motorway()
    speed = target = closecall.world_of(env).ego.speed
    assert seen["target_speed"] == pytest.approx(target)
    for action in [FASTER] * 3 + [IDLE] * 30 + [SLOWER] * 25 + [IDLE] * 30 + [FASTER]:
        target = max(target + {FASTER: 2, SLOWER: -2, IDLE: 0}[action], 0)
        speed += 0.1 * np.clip((target - speed) / 0.5, -8, 3)
        seen = env.scene.named(env.step(action)[0])
        assert (seen["target_speed"], seen["speed"]) == pytest.approx((target, speed), abs=1e-4)
    seen = env.scene.named(env.reset()[0])
    assert seen["target_speed"] == seen["speed"]


@pytest.mark.filterwarnings("ignore:.*WARN")
@pytest.mark.parametrize("observation", OBSERVATIONS)
def test_a_batch_gives_the_bits_of_single_worlds_and_snapshots_are_exact(observation):
    options = {"observation": observation, "action": "meta", "max_steps": 6}
    check_env(gym.make(ID, **options).unwrapped, skip_render_check=True)
    envs = gym.make_vec(ID, 3, autoreset_mode="SameStep", **options)
    env, actions = (
        gym.make(ID, **options).unwrapped,
        np.random.default_rng(0).integers(5, size=(9, 3)),
    )
    assert data_equivalence(take_rows(envs.reset(seed=4)[0], 2), env.reset(seed=6)[0], exact=True)
    steps, snapshots = [], []
    for action in actions:
        snapshots.append(envs.snapshot())
        steps.append(envs.step(action))
        (seen, *_, info), (alone, _, _, over, _) = steps[-1], env.step(action[2])
        if over:
            assert data_equivalence(info["final_obs"][2], alone, exact=True)
            alone = env.reset()[0]
        assert data_equivalence(take_rows(seen, 2), alone, exact=True)
        assert seen in envs.observation_space
    assert data_equivalence(envs.restore(snapshots[3]), steps[2][0], exact=True)
    assert data_equivalence([envs.step(action)[0] for action in actions[3:]][-1], seen, exact=True)
    with pytest.raises(InputError, match="kind of action"):
        gym.make_vec(ID, 3, max_steps=6).restore(snapshots[3])


@pytest.mark.parametrize("observation", OBSERVATIONS)
def test_every_agent_gets_the_same_from_pettingzoo_and_from_sb3(observation):
    pytest.importorskip("stable_baselines3")
    options = {"observation": observation, "action": "meta", "max_steps": 4, "vehicles": 8}
    zoo = pettingzoo.make("parallel", ID, **options)
    envs = closecall.make_sb3_env(ID, 2, shared=True, **options)
    envs.seed(5)
    each, batch = zoo.reset(seed=6)[0], envs.reset()
    for actions in np.random.default_rng(0).integers(5, size=(4, 16)):
        for agent in zoo.agents:
            assert each[agent] in zoo.observation_space(agent)
            assert data_equivalence(each[agent], take_rows(batch, 8 + int(agent[4:])), exact=True)
        each = zoo.step({agent: actions[8 + int(agent[4:])] for agent in zoo.agents})[0]
        batch, *_, infos = envs.step(actions)
    assert data_equivalence(each["car_3"], infos[11]["terminal_observation"], exact=True)


def wary(seen):
    return np.where(seen[..., 23] < 0.3, SLOWER, np.where(seen[..., 21] < 0.6, FASTER, IDLE))


@pytest.mark.parametrize("planner", [wary, batched(lambda seen: wary(seen))])
def test_a_policy_drives_a_test_as_it_drives_the_environment(planner):
    env = gym.make(ID, observation="lidar", action="meta").unwrapped
    seen, _ = env.reset(seed=1)
    simulator, live = make_simulator(env.scene, planner), env.episodes.state
    _, start = simulator.hand_over(live, simulator.planner)
    for _ in range(40):
        seen = env.step(int(wary(seen)))[0]
    assert simulator.run(start, until=np.array([40])).vehicles.tobytes() == live.vehicles.tobytes()


def test_built_in_planners_drive_as_ever():
    ends = []
    for options in ({}, {"observation": "birds-eye", "action": "meta"}):
        simulator = make_simulator(make_scene("junction", **options))
        ends.append(simulator.run(simulator.start(Cases.grid(simulator.scene, 1, np.arange(4), 0))))
    assert ends[0] == ends[1] and (ends[0].vehicles["status"][:, 0] == Status.GOAL).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "observation"), [("MultiInputPolicy", "sets"), ("CnnPolicy", "birds-eye")]
)
def test_sb3_trains_on_them_and_its_model_is_a_planner(policy, observation):
    ppo = pytest.importorskip("stable_baselines3").PPO
    envs = closecall.make_sb3_env("junction", 2, observation=observation, action="meta")
    model = ppo(policy, envs, n_steps=4, batch_size=8, n_epochs=1, seed=0, device="cpu").learn(8)
    simulator = make_simulator(envs.scene, model)
    start = simulator.start(Cases.grid(envs.scene, 1, np.arange(2), 0))
    assert simulator.run(start, until=np.full(2, 2)).planner["is_set"].all()
    with pytest.raises(InputError, match="does not fit junction"):
        closecall.make_planner("junction", model)


class Remembering:
    def act(self, seen):
        return IDLE


def test_what_cannot_work_is_refused():
    with pytest.raises(InputError, match="did you mean 'birds-eye'"):
        gym.make(ID, observation="birdseye")
    with pytest.raises(InputError, match="unknown action 'discrete'"):
        gym.make(ID, action="discrete")
    env = gym.make(ID, action="meta").unwrapped
    seen, _ = env.reset(seed=0)
    with pytest.raises(InputError, match="from 0 to 4"):
        env.step(5)
    with pytest.raises(InputError, match="no meta-action"):
        Pilot("junction")(seen, env)
    with pytest.raises(InputError, match="no state"):
        closecall.make_planner(env.scene, Remembering)
    with pytest.raises(InputError, match="number of worlds"):
        gym.make_vec(ID, 100_000, observation="birds-eye")
