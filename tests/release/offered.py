"""What a version of closecall offers, as plain data. It uses public names only.

Run this file under a release to record what every later version must still offer:
`python tests/release/offered.py tests/release/0.1`.
"""

import dataclasses
import enum
import inspect
import json
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pettingzoo

import closecall
from closecall import kit
from closecall.cli import app

IDS = [
    f"closecall/{name}-v0"
    for name in ("Crossing", "RightTurn", "Merge", "StraightRoad", "Convoy", "LaneGraph")
]


def arguments(function):
    """Return each argument's name, kind and default. Only plain defaults are compared."""
    function = getattr(function, "py_func", function)
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, int | float | str | tuple | None) else "optional"

    return [[each.name, each.kind.name, default(each.default)] for each in found]


def members(kind):
    """Return the public attributes that closecall gives a class, with the methods' arguments."""
    if issubclass(kind, enum.Enum):
        return {f"{member.name}={member.value}": [] for member in kind}
    ours = [base for base in kind.__mro__ if base.__module__.startswith("closecall")]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    names |= {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    values = {name: getattr(kind, name, None) for name in sorted(names)}
    return {n: arguments(v) if inspect.isroutine(v) else [] for n, v in values.items()}


def names():
    found = {}
    for module in (closecall, kit):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            is_enum = isinstance(value, enum.EnumType)
            found[path] = arguments(value) if callable(value) and not is_enum else []
            if isinstance(value, type):
                found |= {f"{path}.{member}": own for member, own in members(value).items()}
    return found


def flags(group=app, path=()):
    found = {}
    for name in (name for name in group if not name.startswith("-")):
        command = group[name]
        if command.default_command is None:
            found |= flags(command, (*path, name))
        else:
            leaves = (each for each in command.assemble_argument_collection() if not each.children)
            found[" ".join((*path, name))] = sorted(n for each in leaves for n in each.names)
    return found


def rollout(env_id):
    """Return observations and rewards of seeded episodes, by both libraries, as one array."""
    env, numbers = gym.make(env_id), []
    pilot = closecall.Pilot(env.unwrapped.scene)
    env.action_space.seed(0)
    for seed, policy in enumerate([pilot, lambda _: env.action_space.sample()]):
        seen, _ = env.reset(seed=seed)
        for step in range(300):
            seen, reward, terminated, truncated, _ = env.step(policy(seen))
            numbers += [*seen[:8], reward] if step % 10 == 0 or terminated or truncated else []
            if terminated or truncated:
                break
    every = pettingzoo.make("parallel", env_id)
    every.reset(seed=2)
    for _ in range(12):
        if every.agents:
            rewards = every.step(dict.fromkeys(every.agents, env.unwrapped.scene.action(1.0)))[1]
            numbers.append(sum(rewards.values()))
    return np.array([*numbers, *every.state()], float)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    rollouts = {env_id: rollout(env_id).round(6).tolist() for env_id in IDS}
    for stem, content in {"names": names(), "flags": flags(), "rollouts": rollouts}.items():
        lines = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in content.items())
        (folder / f"{stem}.json").write_text(f"{{\n{lines}\n}}\n")
