"""The settings of each recipe, which are also its command line. They import no torch."""

import shlex
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Annotated, Any, Self

from cyclopts import Parameter

from closecall.envs.errors import InputError, check_integer, check_number, check_seed

_RENAMED = {"unlikeness": "diversity_weight"}
_OF_RUNS = (
    *("base_samples", "runs", "gap_runs", "run_samples", "snapshots", "wave"),
    *("diversity_weight", "ramming", "per_run"),
)


def with_current_names(settings: dict[str, Any]) -> dict[str, Any]:
    """Return settings that a user gave or a release stored, under the names that they have now."""
    return {_RENAMED.get(name, name): value for name, value in settings.items()}


def as_stored(stored: dict[str, Any], settings: Any) -> dict[str, Any]:
    """Return a folder's settings as they would be written now, to compare them with `settings`.

    The first release stored a scene's name with no version, and meant `-v0`. Settings that are
    newer than the folder were at their defaults.
    """
    first = f"{stored.get('scene')}-v0"
    same = {"scene": first} if getattr(settings, "scene", None) == first else {}
    return (
        {item.name: item.default for item in fields(settings)} | with_current_names(stored) | same
    )


def _changed(settings: Any, names: tuple[str, ...]) -> list[str]:
    """Return those of some settings that are not at their defaults."""
    return [name for name in names if getattr(settings, name) != getattr(type(settings), name)]


def _refuse_idle(settings: Any) -> None:
    if changed := _changed(settings, settings.idle):
        raise InputError(
            f"--{changed[0].replace('_', '-')} does not apply with --scene {settings.scene}"
        )


def tuned(default: float, low: float, high: float) -> Any:
    """Declare one of a recipe's main settings, and the range in which `--tune` searches it."""
    return field(default=default, metadata={"tune": (low, high)})


@dataclass(frozen=True, kw_only=True)
class DiverseSettings:
    """Settings of the recipe `diverse`.

    Attributes:
        scene: An intersection, a built-in road or a map's file. The intersections' `-v0` have the
            paper's recipe, and with any of its own flags, so do their bare names.
        seed: The random seed.
        quick: Train for seconds, to try the pipeline. The policies drive badly.
        updates: Rounds of self-play, each followed by an update of PPO.
        candidates: Random styles, from which the sets are chosen.
        base_samples: On `-v0`, samples for the plain driver from which every run starts.
        runs: On `-v0`, runs, each with a style of its own, in which the ego keeps up with car 1.
        gap_runs: On `-v0`, runs in which the ego hangs back, and leaves car 2 a gap.
        run_samples: On `-v0`, samples in each run.
        snapshots: On `-v0`, candidates taken from the second half of each run.
        wave: On `-v0`, runs that train side by side, on a Ray cluster, and do not see each other.
        learning_rate: PPO's, at first. It falls to a tenth.
        diversity_weight: On `-v0`, the reward a second for acting unlike earlier runs.
        scenarios: Scenarios on which candidates are judged, and again on which sets are scored.
        success: The success rate that a candidate must reach. On `-v0`, with 99.9% confidence.
        ramming: On `-v0`, the greatest share of scenarios in which a candidate may crash with IDM.
        size: Policies in each set.
        per_run: On `-v0`, the most that the varied set takes from one run, while others have some.
    """

    scene: str = "crossing"
    seed: int = 0
    quick: bool = False
    updates: int = 120
    candidates: int = 500
    base_samples: int = 5_000_000
    runs: int = 32
    gap_runs: int = 20
    run_samples: int = 1_200_000
    snapshots: int = 12
    wave: int = 1
    learning_rate: float = tuned(1e-3, 2e-4, 3e-3)
    diversity_weight: Annotated[float, Parameter(alias="--unlikeness")] = tuned(0.02, 0.004, 0.1)
    scenarios: int = 300
    success: float = 0.9
    ramming: float = 0.5
    size: int = 50
    per_run: int = 3

    def __post_init__(self) -> None:
        if self.scene in ("crossing", "right-turn") and _changed(self, _OF_RUNS):
            object.__setattr__(self, "scene", f"{self.scene}-v0")
        _refuse_idle(self)
        check_seed(self.seed)
        check_integer("updates", self.updates, 1, 10**6)
        check_integer("candidates", self.candidates, 1, 10**4)
        for name in ("base_samples", "run_samples"):
            check_integer(name, getattr(self, name), 1, 10**10)
        for name in ("runs", "gap_runs", "snapshots", "scenarios", "size", "per_run", "wave"):
            check_integer(name, getattr(self, name), 1, 2_000)
        check_number("learning_rate", self.learning_rate, 1e-8, 1)
        check_number("diversity_weight", self.diversity_weight, 0, 100)
        check_number("success", self.success, 0, 1)
        check_number("ramming", self.ramming, 0, 1)

    @property
    def as_published(self) -> bool:
        """Whether it is the paper's recipe."""
        return self.scene in ("crossing-v0", "right-turn-v0")

    @property
    def idle(self) -> tuple[str, ...]:
        """The settings that make no difference on its scene."""
        return ("updates", "candidates") if self.as_published else _OF_RUNS

    def effective(self) -> Self:
        """Return the settings with `quick` applied."""
        if not self.quick:
            return self
        if not self.as_published:
            return replace(self, updates=2, candidates=8, scenarios=10, success=0.0, size=4)
        return replace(
            self,
            base_samples=400_000,
            runs=1,
            gap_runs=1,
            run_samples=60_000,
            snapshots=2,
            scenarios=20,
            success=0.0,
            ramming=1.0,
            size=4,
        )

    @staticmethod
    def merit(cards: dict[str, Any]) -> float:
        """Return what `--tune` raises: the diverse set's D_IP, times its success rate."""
        scores = next(iter(cards.values()))["scores"]
        return float(scores["d_ip"] * scores["success_rate"])


@dataclass(frozen=True, kw_only=True)
class ThreatSettings:
    """Settings of the recipe `threat`.

    Attributes:
        scene: The scene. The two intersections share one pair of networks.
        seed: The random seed.
        quick: Train for seconds, to try the pipeline. The networks are poor.
        samples: Pairs of state and action for each kind of obstacle.
        rollouts: Simulations from each pair, which tell how often it ends in a crash.
        epochs: Passes over the samples.
        learning_rate: Adam's, at first.
    """

    scene: str = "crossing"
    seed: int = 0
    quick: bool = False
    samples: int = 300_000
    rollouts: int = 12
    epochs: int = tuned(60, 15, 120)
    learning_rate: float = tuned(1e-2, 1e-3, 3e-2)

    def __post_init__(self) -> None:
        check_seed(self.seed)
        check_integer("samples", self.samples, 1, 10**8)
        check_integer("rollouts", self.rollouts, 1, 10**5)
        check_integer("epochs", self.epochs, 1, 10**5)
        check_number("learning_rate", self.learning_rate, 1e-8, 1)

    def effective(self) -> Self:
        """Return the settings with `quick` applied."""
        return (
            replace(self, samples=8_000, rollouts=4, epochs=min(self.epochs, 20))
            if self.quick
            else self
        )

    @staticmethod
    def merit(cards: dict[str, Any]) -> float:
        """Return what `--tune` raises: the least R² on fresh states."""
        scores = next(iter(cards.values()))["scores"].values()
        return float(min(fit["r_squared"] for fit in scores if isinstance(fit, dict)))


@dataclass(frozen=True, kw_only=True)
class LevelKSettings:
    """Settings of the recipe `level-k`.

    Attributes:
        seed: The random seed.
        quick: Train for seconds, to try the pipeline. The agents drive badly.
        samples: Steps of the environment for each driver on the highway.
        vut_samples: Steps for the driver on the ramp, whose best actions are closer in value.
        starts: Fresh starts on which the level-1 agents are compared with the optimum.
        learning_rate: DQN's, at first. It falls to a hundredth.
        exploration: The share of the training over which random actions die down.
    """

    seed: int = 0
    quick: bool = False
    samples: int = 1_000_000
    vut_samples: int = 2_500_000
    starts: int = 300
    learning_rate: float = tuned(2e-3, 3e-4, 6e-3)
    exploration: float = tuned(0.3, 0.1, 0.8)

    def __post_init__(self) -> None:
        check_seed(self.seed)
        check_integer("samples", self.samples, 1_000, 10**9)
        check_integer("vut_samples", self.vut_samples, 1_000, 10**9)
        check_integer("starts", self.starts, 1, 10**6)
        check_number("learning_rate", self.learning_rate, 1e-8, 1)
        check_number("exploration", self.exploration, 0.001, 1)

    def effective(self) -> Self:
        """Return the settings with `quick` applied."""
        if not self.quick:
            return self
        povs, vut = min(self.samples, 30_000), min(self.vut_samples, 30_000)
        return replace(self, samples=povs, vut_samples=vut, starts=20)

    @staticmethod
    def merit(cards: dict[str, Any]) -> float:
        """Return what `--tune` raises: the lesser share of its gap that a level-1 agent closes."""
        scores = cards["level-k"]["scores"].values()
        return float(min(agent["gap_closed"] for agent in scores if isinstance(agent, dict)))


@dataclass(frozen=True, kw_only=True)
class LaneGraphSettings:
    """Settings of the recipe `lane-graph`.

    Attributes:
        seed: The random seed.
        quick: Learn the human policy from few examples.
        radius: The least spacing of the nodes, in metres.
        min_tracks: A node that fewer tracks pass is dropped.
        examples: The most rows from which the human policy learns.
        hold_out: Recordings, numbered from 0, that are left out and scored on. Their vehicles are
            not learnt from in any other recording either.
        statistics_only: Store no recorded starts, so that the file holds no row of the data.
        credit: Whose data this is. Reports show it.
    """

    seed: int = 0
    quick: bool = False
    radius: float = tuned(2.5, 2.0, 3.2)
    min_tracks: int = tuned(2, 1, 5)
    examples: int = 100_000
    hold_out: tuple[int, ...] = ()
    statistics_only: bool = False
    credit: str = ""

    def __post_init__(self) -> None:
        check_seed(self.seed)
        check_number("radius", self.radius, 1, 10)
        check_integer("min_tracks", self.min_tracks, 1, 10**6)
        check_integer("examples", self.examples, 100, 10**7)

    def effective(self) -> Self:
        """Return the settings with `quick` applied."""
        return replace(self, examples=5_000) if self.quick else self

    @staticmethod
    def merit(cards: dict[str, Any]) -> float:
        """Return what `--tune` raises: the share of rows on the graph, less the policy's loss."""
        scores = cards["graph"]["scores"]
        on_graph = 1 - scores["rows_off_the_graph"] / scores["rows"]
        return float(on_graph - scores["training_log_loss"] / 10)


@dataclass(frozen=True, kw_only=True)
class AdversarySettings:
    """Settings of the recipe `adversary`.

    Attributes:
        scene: A built-in road, a map's file or `lane-graph`. The default has the paper's recipe.
        planner: The planner to train against. By default, traffic takes the ego's seat.
        graph: On the lane graph, a `graph.safetensors`. By default, the shipped graph.
        seed: The random seed.
        quick: Train for seconds, to try the pipeline.
        rounds: Rounds of driving, after each of which the network is fitted again.
        tests: Tests in each round.
        samples: On `-v0`, steps of single vehicles.
        bound: On `-v0`, the greatest KL divergence from the human policy in any state, in nats.
        cases: Fresh cases on which the card's scores are measured.
        learning_rate: Adam's, at first.
    """

    scene: str = "lane-graph-v0"
    planner: str | None = None
    graph: Path | None = None
    seed: int = 0
    quick: bool = False
    rounds: int = 10
    tests: int = 4_000
    samples: int = 2_000_000
    bound: float = 1.0
    cases: int = 1_000
    learning_rate: float = tuned(1e-3, 2e-4, 3e-3)

    def __post_init__(self) -> None:
        check_seed(self.seed)
        _refuse_idle(self)
        check_integer("rounds", self.rounds, 1, 1_000)
        check_integer("tests", self.tests, 10, 10**7)
        check_integer("samples", self.samples, 1_000, 10**10)
        check_number("bound", self.bound, 0.001, 100)
        check_integer("cases", self.cases, 1, 10**5)
        check_number("learning_rate", self.learning_rate, 1e-8, 1)

    @property
    def as_published(self) -> bool:
        """Whether it is the paper's recipe."""
        return self.scene == "lane-graph-v0"

    @property
    def idle(self) -> tuple[str, ...]:
        """The settings that make no difference on its scene."""
        return ("planner", "rounds", "tests") if self.as_published else ("samples", "bound")

    def effective(self) -> Self:
        """Return the settings with `quick` applied."""
        if self.quick and not self.as_published:
            return replace(self, rounds=min(self.rounds, 2), tests=min(self.tests, 60), cases=20)
        return replace(self, samples=190_000, cases=300) if self.quick else self

    @staticmethod
    def merit(cards: dict[str, Any]) -> float:
        """Return what `--tune` raises: the rate of crashes that pay, or on `-v0` of all."""
        own = cards["adversary"]["scores"]["adversary"]
        return float(own["paid"] / own["tests"] if "paid" in own else own["corner_case_rate"])


@dataclass(frozen=True, kw_only=True)
class EgoSettings:
    """Settings of the recipe `ego`.

    Attributes:
        scene: The scene to train on.
        seed: The random seed.
        quick: Train for seconds, to try the pipeline. The policies drive badly.
        samples: Steps of the environment for each policy.
        repeats: Pairs of policies, one among plain traffic and one among varied. The first is kept.
        cases: Fresh cases for each policy, with each of the ordinary and the adversarial traffic.
        learning_rate: PPO's, at first. It falls to a tenth.
        horizon: Seconds over which the discount falls to 1/e.
        traffic: Train among this traffic only, or among two, and skip the policy for comparison.
            `default` is the scene's.
        width: Units in each of the policy's two layers.
        reward_scale: What the learner's rewards are multiplied by. Large ones are slow to learn.
    """

    scene: str = "crossing"
    seed: int = 0
    quick: bool = False
    samples: int = 2_000_000
    repeats: int = 3
    cases: int = 2_000
    learning_rate: float = tuned(1e-3, 2e-4, 3e-3)
    horizon: float = tuned(10.0, 3.0, 30.0)
    traffic: tuple[str, ...] = ()
    width: int = 64
    reward_scale: float = 1.0

    def __post_init__(self) -> None:
        given: Any = self.traffic
        object.__setattr__(self, "traffic", (given,) if isinstance(given, str) else tuple(given))
        check_integer("the number of kinds of traffic", len(self.traffic), 0, 2)
        check_integer("width", self.width, 1, 4_096)
        check_number("reward_scale", self.reward_scale, 1e-6, 1e6)
        check_seed(self.seed)
        check_integer("samples", self.samples, 1_000, 10**10)
        check_integer("repeats", self.repeats, 1, 100)
        check_integer("cases", self.cases, 1, 10**5)
        check_number("learning_rate", self.learning_rate, 1e-8, 1)
        check_number("horizon", self.horizon, 0.1, 1e4)

    def effective(self) -> Self:
        """Return the settings with `quick` applied."""
        return replace(self, samples=80_000, repeats=1, cases=100) if self.quick else self

    @staticmethod
    def merit(cards: dict[str, Any]) -> float:
        """Return what `--tune` raises: the varied ego's goals, less five an avoidable crash."""
        scores = list(cards.values())[-1]["scores"]
        counts = [*scores["ordinary"], *scores["adversarial"]]
        points = sum(each["goals"] - 5 * each["avoidable"] for each in counts)
        return float(points / len(counts) / scores["cases"])


def card(recipe: str, settings: Any, scores: dict[str, Any]) -> dict[str, Any]:
    """Return the card of what was learnt: the command that makes it again, and its scores."""
    command = f"closecall train {recipe}"
    for item in fields(settings):
        value = getattr(settings, item.name)
        if value != item.default or item.name in ("scene", "seed"):
            for each in value if isinstance(value, tuple) else [value]:
                command += f" --{item.name.replace('_', '-')}"
                command += "" if each is True else f" {shlex.quote(str(each))}"
    return {
        "recipe": recipe.split()[0],
        "command": command,
        "seed": settings.seed,
        "scores": scores,
    }
