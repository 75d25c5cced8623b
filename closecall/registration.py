"""Put scenes and their default traffic together, under ids in Gymnasium and PettingZoo.

Importing this loads nothing heavy: the simulator is imported when an environment is made.
"""

import sys
from typing import TYPE_CHECKING, Any

import gymnasium
import pettingzoo

from closecall.envs.errors import InputError, check_integer, needs_extra
from closecall.envs.scenes import BUILT_IN

if TYPE_CHECKING:
    from collections.abc import Mapping

    from gymnasium.vector import AutoresetMode

    from closecall.agents.entry import Maker
    from closecall.agents.making import DriverLike
    from closecall.envs.adapters.gymnasium import EgoEnv, EgoVectorEnv
    from closecall.envs.adapters.pettingzoo import TrafficEnv
    from closecall.envs.adapters.sb3 import SceneVecEnv
    from closecall.envs.core.scene import Scene
    from closecall.evaluation.additions import Additions


class UnknownKeywordError(InputError, TypeError):
    """No such option. Libraries try keywords, and know a refusal by Python's type and words."""


def register() -> None:
    """Register every id."""
    for scene in BUILT_IN:
        _register_id(scene.key, scene.env_id)


def register_scene(
    scene: "type[Scene]",
    env_id: str,
    *,
    planners: "Mapping[str, Maker]",
    traffic: "Mapping[str, Maker]",
    additions: "Additions | None" = None,
) -> None:
    """Give a scene of your own a name in closecall, and an id in Gymnasium and PettingZoo.

    Args:
        scene: The class. If its `name` is that of a built-in scene, the name now means this one.
        env_id: Such as "mine/Roundabout-v0".
        planners: By name, functions or classes that make a `Driver`, given the scene. The first is
            the default. One called "greedy-safe" drives the generic counterfactual.
        traffic: Likewise. The first is the default and, for the recipes, the ordinary traffic. The
            last is the adversarial one.
        additions: What it adds to a run and its report.
    """
    from closecall.agents.catalog import REGISTERED
    from closecall.agents.entry import Entry

    if any(env_id == each.env_id or scene.name == each.key for each in BUILT_IN):
        raise InputError(f"{scene.name} or {env_id} is built in: choose another name and id")
    if not planners or not traffic:
        raise InputError("a scene needs at least one planner and one traffic")
    names = list(traffic)
    REGISTERED[scene.name] = Entry(
        scene, planners, traffic, names[0], names[-1], additions=additions
    )
    if env_id not in gymnasium.registry:  # its file may run more than once
        _register_id(scene.name, env_id)


def _register_id(scene: str, env_id: str) -> None:
    options = {"scene": scene}
    gymnasium.register(
        env_id, f"{__name__}:ego_env", vector_entry_point=f"{__name__}:vector_env", kwargs=options
    )
    pettingzoo.register("parallel", env_id, f"{__name__}:parallel_env", kwargs=options)
    pettingzoo.register("aec", env_id, f"{__name__}:aec_env", kwargs=options)


def _scene(scene: "str | Scene", limit: int | None, options: dict[str, Any]) -> "Scene":
    """Return the scene of a name or an id. `limit` is a library's own word for `max_steps`."""
    from closecall.agents.making import make_scene

    names: dict[object, str] = {each.env_id: each.key for each in BUILT_IN}
    limits = {} if limit is None else {"max_steps": limit}
    try:
        return make_scene(
            names.get(scene, scene) if isinstance(scene, str) else scene, **options | limits
        )
    except InputError as error:
        for name in options:
            if str(error).startswith("unknown ") and f" option {name!r}" in str(error):
                message = f"got an unexpected keyword argument {name!r}: {error}"
                raise UnknownKeywordError(message) from None
        raise


def _limited(scene: "Scene", limit: int | None, options: dict[str, Any]) -> "Scene":
    """Return the scene under Gymnasium's `max_episode_steps`, where -1 means no limit."""
    from closecall.envs.core.scene import MAX_STEPS

    if limit is None or (limit == -1 and "max_steps" in options):
        return scene
    steps = MAX_STEPS if limit == -1 else check_integer("max_episode_steps", limit, 1, MAX_STEPS)
    if "max_steps" in options and steps > scene.max_steps:
        raise InputError(
            f"max_steps={scene.max_steps} would end episodes before max_episode_steps={limit}: "
            "give only one of them"
        )
    return scene if steps == scene.max_steps else _scene(scene, steps, {})


def _limit_given_to_make() -> int | None:
    """Return the `max_episode_steps` of the `gymnasium.make` that called our entry point.

    It is not passed on, but only put in a `TimeLimit`, which cannot lengthen an episode.
    """
    caller = sys._getframe(2)
    if caller.f_code is not gymnasium.make.__code__:
        return None
    limit, spec = (caller.f_locals.get(name) for name in ("max_episode_steps", "env_spec"))
    return getattr(spec, "max_episode_steps", None) if limit is None else limit


def _in_spec(scene: "str | Scene") -> "str | Scene":
    """Return what a spec's scene means. Those of the first release have `-v0` under a bare name."""
    from closecall.agents.catalog import REGISTERED

    bare = any(scene == each.name for each in BUILT_IN) and scene not in REGISTERED
    return f"{scene}-v0" if bare else scene


def ego_env(
    scene: "str | Scene",
    traffic: "DriverLike | None" = None,
    render_mode: str | None = None,
    **options: Any,
) -> "EgoEnv":
    from closecall.agents.making import make_traffic
    from closecall.envs.adapters.gymnasium import EgoEnv
    from closecall.envs.adapters.infos import is_numeric

    made = _scene(_in_spec(scene), None, options)
    if is_numeric(made):
        made = _limited(made, _limit_given_to_make(), options)
    return EgoEnv(made, make_traffic(made, traffic), render_mode)


def vector_env(
    scene: "str | Scene",
    num_envs: int = 1,
    traffic: "DriverLike | None" = None,
    render_mode: str | None = None,
    max_episode_steps: int | None = None,
    autoreset_mode: "AutoresetMode | str" = "NextStep",
    **options: Any,
) -> "EgoVectorEnv":
    from closecall.agents.making import make_traffic
    from closecall.envs.adapters.gymnasium import EgoVectorEnv
    from closecall.envs.adapters.infos import is_numeric

    made = _scene(_in_spec(scene), None, options)
    if is_numeric(made):
        made = _limited(made, max_episode_steps, options)
    elif max_episode_steps is not None and max_episode_steps < made.max_steps:  # as TimeLimit does
        made = _scene(made, max_episode_steps, {})
    return EgoVectorEnv(made, make_traffic(made, traffic), num_envs, render_mode, autoreset_mode)


def parallel_env(
    scene: "str | Scene",
    render_mode: str | None = None,
    max_cycles: int | None = None,
    **options: Any,
) -> "TrafficEnv":
    from closecall.envs.adapters.pettingzoo import TrafficEnv

    return TrafficEnv(_scene(_in_spec(scene), max_cycles, options), render_mode)


def aec_env(scene: "str | Scene", **options: Any) -> "pettingzoo.AECEnv[str, Any, Any]":
    from closecall.envs.adapters.pettingzoo import to_aec

    return to_aec(parallel_env(scene, **options))


def make_sb3_env(
    scene: "str | Scene",
    worlds: int = 64,
    *,
    shared: bool = False,
    traffic: "DriverLike | None" = None,
    render_mode: str | None = None,
    **options: Any,
) -> "SceneVecEnv":
    """Return a native Stable-Baselines3 `VecEnv`. It needs the `train` extra.

    Args:
        scene: A scene, its name or its id.
        worlds: The number of worlds.
        shared: One policy drives every vehicle, a slot each. Otherwise it drives the egos.
        traffic: What drives the other vehicles, unless `shared`.
        render_mode: None, "rgb_array" or "human".
        options: The scene's options.
    """
    from closecall.agents.making import make_traffic

    with needs_extra("train"):
        from closecall.envs.adapters.sb3 import SceneVecEnv

    if shared and traffic is not None:
        raise InputError("with shared=True the policy drives every vehicle, so there is no traffic")
    made = _scene(scene, None, options)
    if shared and made.ego_only:
        raise InputError(f"only the ego of {made.name} takes actions, so there is none to share")
    others = None if shared else make_traffic(made, traffic)
    return SceneVecEnv(made, others, worlds, render_mode, full_info=True)


# Gymnasium reads an entry point's render modes before it calls it.
ego_env.metadata = {"render_modes": ["human", "rgb_array"]}  # type: ignore[attr-defined]
