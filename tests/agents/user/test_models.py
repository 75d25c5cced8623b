"""Saved networks as planners: Stable-Baselines3 under `VecNormalize`, and ONNX."""

import numpy as np
import pytest

import closecall
from closecall import InputError, Pilot, make_planner

pytestmark = pytest.mark.usefixtures("no_report")


def trained(algorithm, normalized):
    import stable_baselines3
    from stable_baselines3.common.vec_env import VecNormalize

    env = closecall.make_sb3_env("crossing-v0", 2)
    env = VecNormalize(env) if normalized else env
    small = {"n_steps": 8} if algorithm == "A2C" else {"buffer_size": 99}
    model = getattr(stable_baselines3, algorithm)("MlpPolicy", env, seed=0, **small)
    return model.learn(16), env


@pytest.mark.parametrize("algorithm", ["A2C", "SAC"])
@pytest.mark.slow
def test_a_model_gets_the_statistics_that_it_was_trained_with(algorithm, write, tmp_path):
    model, env = trained(algorithm, normalized=True)
    model.save("model.zip"), env.save("kept.pkl")
    raw = env.get_original_obs()[0]
    expected, _ = model.predict(env.normalize_obs(raw), deterministic=True)
    unscaled, _ = model.predict(raw, deterministic=True)
    assert expected != pytest.approx(unscaled, abs=1e-4)

    def action(planner):
        return pytest.approx(Pilot("crossing-v0", planner)(raw), abs=1e-6)

    for lacking in ("model.zip", type(model).load("model.zip")):
        with pytest.raises(InputError, match="trained under VecNormalize"):
            action(lacking)
    assert action(model) == expected and action("model.zip(statistics='kept.pkl')") == expected
    assert action("model.zip(statistics=None)") == unscaled
    (tmp_path / "kept.pkl").rename("vecnormalize.pkl")
    assert action("model.zip") == expected
    for bad in ("model.zip('model.zip')", "model.zip('gone.pkl')", "model.zip(stats='a')"):
        with pytest.raises(InputError, match=r"cannot load|one argument"):
            action(bad)

    trained(algorithm, normalized=False)[0].save("plain.zip")
    plain = type(model).load("plain.zip").predict(raw, deterministic=True)[0]
    assert action("plain.zip") == plain


def test_a_replay_does_not_unpickle_a_model_that_has_changed(write):
    trained("A2C", normalized=False)[0].save("model.zip")
    quick = {"cases": 2, "hindsight": 0, "timeout": 0, "out": "run"}
    run = closecall.run_campaign("crossing-v0", "model.zip", **quick)
    write("model.zip", "something else")
    with pytest.raises(InputError, match=r"model\.zip has changed since"):
        closecall.replay_run(run)


def linear(file, rows, **weights):
    """Write a model whose outputs are each a product of the input and a matrix."""
    from onnx import TensorProto, helper, numpy_helper, save

    width = len(next(iter(weights.values())))
    graph = helper.make_graph(
        [helper.make_node("MatMul", ["seen", f"{name} weights"], [name]) for name in weights],
        "linear",
        [helper.make_tensor_value_info("seen", TensorProto.FLOAT, [*rows, width])],
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in weights],
        [numpy_helper.from_array(np.float32(w), f"{name} weights") for name, w in weights.items()],
    )
    save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8), file)
    return file


@pytest.mark.parametrize("rows", [["rows"], [1], [5], []])
def test_an_onnx_model_gives_actions_or_scores(rows, tmp_path):
    rng = np.random.default_rng(0)
    for name, outputs in (("crossing", 2), ("merge", 7)):
        scene = closecall.make_scene(name)
        weights = rng.normal(0, 0.1, (len(scene.features), outputs))
        driver = make_planner(scene, linear(tmp_path / "model.onnx", rows, out=weights))
        seen = rng.standard_normal((9, len(weights)), "f4")
        expected = seen @ weights if outputs == 2 else scene.controls[(seen @ weights).argmax(1)]
        memory = driver.memory(np.zeros(9, np.uint64), np.zeros(9, int))
        assert driver.act(seen, memory) == pytest.approx(expected, abs=1e-5)


def test_an_onnx_model_gives_a_control_in_isolation(tested, tmp_path):
    weights = -np.eye(7)[0]  # speed is scaled by 16
    file = linear(tmp_path / "model.onnx", ["rows"], acceleration=weights)
    same = tested(lambda seen: closecall.Control(-seen.speed / 16), timeout=0)
    assert (tested(str(file))["digest"] == same["digest"]).all()
    with pytest.raises(InputError, match="does not fit crossing"):
        make_planner("crossing", file)
    file.write_bytes(file.read_bytes()[:40])
    with pytest.raises(InputError, match="cannot read an ONNX model"):
        make_planner("merge", file)
