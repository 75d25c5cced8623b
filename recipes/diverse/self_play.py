"""PPO for one network that drives every vehicle, each in a style of its own.

Vehicles come and go within an episode, which SB3's rectangular buffers cannot skip.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch

from closecall.agents.learned.network import Networks
from closecall.envs.core.state import DRIVING, State
from closecall.envs.jit.arrays import Floats, Ints, Keys, Mask, Singles
from closecall.recipes.utilities import to_networks

DECISION = 0.4  # s for which an action lasts in training. The trained policy acts on every tick.
_WIDTH, _BATCH, _EPOCHS = 64, 2_048, 2
_GAMMA, _LAMBDA, _CLIP = 0.95, 0.9, 0.2
_VALUE_SCALE = 10.0


class Trait(NamedTuple):
    """The range of one entry of a style. A `power` over 1 makes the low end likelier."""

    low: float
    high: float
    power: float = 1.0


class Arena(ABC):
    """A batch of worlds in which the network drives. Rows are vehicles, world by world.

    Attributes:
        traits: What a style is made of: the weights and wishes of a vehicle's own reward.
        noise: The standard deviation of each control while it explores.
        decisions: The length of an episode.
        inputs: How many of the network's inputs are not the style.
        worlds: How many worlds of one scene an update learns from.
    """

    traits: ClassVar[Mapping[str, Trait]]
    noise: ClassVar[tuple[float, ...]]
    decisions: ClassVar[int]
    inputs: ClassVar[int]
    worlds: ClassVar[int]
    state: State
    styles: Floats

    @abstractmethod
    def __init__(self, scene: Any, keys: Keys, random: np.random.Generator) -> None:
        """Start a world for each key, and give each vehicle a random style."""

    @classmethod
    def draw_styles(cls, count: int, random: np.random.Generator) -> Floats:
        """Return random styles, with each trait as a share of its range."""
        powers = np.array([trait.power for trait in cls.traits.values()])
        return np.asarray(random.random((count, len(powers))) ** powers)

    @classmethod
    def named(cls, styles: Floats) -> dict[str, Floats]:
        """Return the traits of some styles by name, in their own units."""
        pairs = zip(cls.traits.items(), styles.T, strict=True)
        return {name: low + (high - low) * share for (name, (low, high, _)), share in pairs}

    def driving(self) -> Mask:
        """Tell which rows the network drives now."""
        return np.asarray(self.state.vehicles["status"] == DRIVING).ravel()

    @abstractmethod
    def look(self) -> Singles:
        """Return what each row sees."""

    @abstractmethod
    def teach(self) -> Singles:
        """Return the controls of the plain rule that the network first learns to copy."""

    @abstractmethod
    def advance(self, controls: Singles) -> Floats:
        """Drive for `DECISION`, and return the rewards."""


class Samples(NamedTuple):
    """Decisions of single vehicles, and what came of them."""

    inputs: torch.Tensor
    means: torch.Tensor
    controls: torch.Tensor
    advantages: torch.Tensor
    returns: torch.Tensor


class Learner(torch.nn.Module):
    """The actor, which is the traffic, and its critic."""

    def __init__(self, kind: type[Arena]) -> None:
        super().__init__()
        inputs = kind.inputs + len(kind.traits)
        self.actor, self.critic = _network(inputs, len(kind.noise)), _network(inputs, 1)
        self.noise = torch.tensor(kind.noise)
        self.optimiser = torch.optim.Adam(self.parameters(), fused=True)

    def play(self, arena: Arena, taught: bool = False) -> tuple[Samples, dict[str, float]]:
        """Drive an episode, and return its samples and some figures. If `taught`, the rule does."""
        steps = list[tuple[Ints, Singles, Singles, Singles]]()
        values, rewards = np.zeros((2, arena.decisions + 1, len(arena.styles)))
        styles, drove = (2 * arena.styles - 1).astype(np.float32), arena.driving().sum()
        for step in range(arena.decisions + 1):
            rows = np.flatnonzero(arena.driving())
            inputs = np.hstack([arena.look()[rows], styles[rows]])
            # A crash ends all reward. One who arrives is worth what it was, so it has no wish to.
            values[step] = values[step - 1] * ~arena.state.vehicles["failed"].ravel()
            with torch.no_grad():
                values[step, rows] = _VALUE_SCALE * self.critic(torch.tensor(inputs))[:, 0].numpy()
                if step == arena.decisions:
                    break
                means = arena.teach()[rows] if taught else self.actor(torch.tensor(inputs)).numpy()
            controls = np.zeros((len(styles), means.shape[1]), np.float32)
            controls[rows] = means + (self.noise * torch.randn(means.shape)).numpy()
            steps.append((rows, inputs, means, controls[rows]))
            rewards[step] = arena.advance(controls.clip(-1, 1))

        ahead, advantages, returns = np.zeros(len(styles)), list[Floats](), list[Floats]()
        for step, (rows, *_) in reversed(list(enumerate(steps))):
            surprise = rewards[step, rows] + _GAMMA * values[step + 1, rows] - values[step, rows]
            ahead[rows] = surprise + _GAMMA * _LAMBDA * ahead[rows]
            advantages.insert(0, ahead[rows])
            returns.insert(0, ahead[rows] + values[step, rows])
        columns = [*list(zip(*steps, strict=True))[1:], advantages, returns]
        samples = Samples(*(torch.tensor(np.concatenate(c), dtype=torch.float32) for c in columns))
        crashes = arena.state.vehicles["failed"].sum()
        return samples, {"crash_rate": crashes / drove, "value": samples.returns.mean().item()}

    def learn(self, samples: Samples, rate: float, taught: bool = False) -> None:
        """Make PPO's update, or if `taught`, copy the rule that drove."""
        for group in self.optimiser.param_groups:
            group["lr"] = rate
        spread = samples.advantages.std() + 1e-6
        samples = samples._replace(
            advantages=(samples.advantages - samples.advantages.mean()) / spread
        )
        for batch in _batches(samples, _BATCH // 4 if taught else _BATCH):
            means = self.actor(batch.inputs)
            if taught:
                loss = ((means - batch.means) / self.noise).square().mean()
            else:
                before, now = (
                    ((batch.controls - m) / self.noise) ** 2 for m in (batch.means, means)
                )
                ratios = ((before - now).sum(dim=1) / 2).clamp(max=5).exp()
                gains = (r * batch.advantages for r in (ratios, ratios.clamp(1 - _CLIP, 1 + _CLIP)))
                # Past its limits a control does nothing, so nothing else would bring it back.
                loss = (means.abs() - 1.2).relu().square().mean() - torch.minimum(*gains).mean()
            misfit = self.critic(batch.inputs)[:, 0] - batch.returns / _VALUE_SCALE
            self.optimiser.zero_grad()
            (loss + misfit.square().mean()).backward()
            torch.nn.utils.clip_grad_norm_(self.actor.parameters(), 1.0)
            self.optimiser.step()

    def policies(self, styles: Floats) -> Networks:
        """Return the actor once for each style, which is folded into the first layer's biases."""
        one = to_networks(self.actor).take([0] * len(styles))
        seen, told = np.split(one.weights[0], [-styles.shape[1]], axis=1)
        first = one.biases[0] + ((2 * styles - 1)[:, :, None] * told).sum(axis=1)
        return Networks(
            (seen.copy(), *one.weights[1:]), (first.astype(np.float32), *one.biases[1:])
        )

    def tensors(self) -> dict[str, torch.Tensor]:
        """Return all that training needs in order to go on."""
        moments = self.optimiser.state_dict()["state"]
        named = {f"adam {n} {k}": value for n, own in moments.items() for k, value in own.items()}
        return self.state_dict() | named

    def restore(self, tensors: dict[str, torch.Tensor]) -> None:
        """Undo `tensors`."""
        moments: dict[int, dict[str, Any]] = {}
        for name in [name for name in tensors if name.startswith("adam ")]:
            _, number, key = name.split()
            moments.setdefault(int(number), {})[key] = tensors.pop(name)
        self.load_state_dict(tensors)
        self.optimiser.load_state_dict(self.optimiser.state_dict() | {"state": moments})


def _network(inputs: int, outputs: int) -> torch.nn.Sequential:
    linear, relu = torch.nn.Linear, torch.nn.ReLU
    return torch.nn.Sequential(
        linear(inputs, _WIDTH), relu(), linear(_WIDTH, _WIDTH), relu(), linear(_WIDTH, outputs)
    )


def _batches(samples: Samples, size: int) -> Iterator[Samples]:
    for _ in range(_EPOCHS):
        for rows in torch.randperm(len(samples.inputs)).tensor_split(
            len(samples.inputs) // size + 1
        ):
            yield Samples(*(column[rows] for column in samples))
