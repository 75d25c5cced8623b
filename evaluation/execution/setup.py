"""What is tested, as the user gave it: enough to build the simulator here or on another machine."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from closecall.agents import making
from closecall.agents.catalog import built_in_base
from closecall.agents.making import DriverLike
from closecall.agents.sensors import Sensed, Sensors
from closecall.agents.user.driver import UserDriver
from closecall.agents.user.isolation import IsolatedPlanner
from closecall.agents.user.sources import (
    changed_files,
    file_of,
    found_near,
    hashes_of,
    import_object,
    reference_to,
)
from closecall.envs.core.cases import Cases
from closecall.envs.core.scene import Scene
from closecall.envs.core.simulator import Simulator
from closecall.envs.errors import InputError
from closecall.envs.jit.threads import threads
from closecall.evaluation.options import Options
from closecall.evaluation.storage.plain import plain
from closecall.evaluation.storage.run import Run
from closecall.evaluation.verdicts.counterfactual import Judge

CONDITIONS = ("fail_if", "end_if")


@dataclass(frozen=True, eq=False)
class Setup:
    """A scene, its drivers and a run's options. As a context, it ends the planner's processes."""

    scene: Scene
    planner: DriverLike | None = None
    traffic: DriverLike | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    options: Options = field(default_factory=Options)

    @cached_property
    def simulator(self) -> Simulator:
        if not isinstance(self.parameters, Mapping):
            raise InputError(f"parameters must be a dict, got {self.parameters!r:.60}")
        traffic = making.make_traffic(self.scene, self.traffic)
        planner = making.make_isolated(self.scene, self.planner, self.options.timeout, threads())
        planner = Sensors(**self.options.sensors()).around(self.scene, planner)
        return Simulator(self.scene, planner, traffic, theta=self.parameters)

    @cached_property
    def judge(self) -> Judge:
        options, safe = self.options, making.make_safe_driver(self.scene)
        return Judge(self.simulator, safe, options.rewind, options.trials, options.hindsight)

    @property
    def isolated(self) -> IsolatedPlanner | None:
        """The planner, if it is the user's own."""
        planner = self.simulator.planner
        planner = planner.planner if isinstance(planner, Sensed) else planner
        return planner if isinstance(planner, IsolatedPlanner) else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if "simulator" in vars(self):
            for driver in (self.isolated, self.simulator.traffic):
                if isinstance(driver, UserDriver) and driver is not self.traffic:
                    driver.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Setup, (self.scene, self.planner, self.traffic, self.parameters, self.options)

    @cached_property
    def description(self) -> dict[str, Any]:
        """The summary's entries on the scene and the drivers."""
        scene, simulator = self.simulator.scene, self.simulator
        middle = np.full((1, scene.start_size), 0.5)
        start = simulator.start(Cases(middle, np.zeros(1, np.int64), np.zeros(1, np.uint64)))
        conditions = {name: getattr(scene, name) for name in CONDITIONS if getattr(scene, name)}
        overrides = {name: float(value) for name, value in self.parameters.items()}
        return {
            "scene": scene.name,
            "scene_source": making.scene_source(scene),
            "built_in": built_in_base(scene),
            "options": {name: plain(value) for name, value in scene.option_values().items()},
            "conditions": {name: reference_to(function) for name, function in conditions.items()},
            "scene_files": _scene_files(
                [making.scene_source(scene), *map(reference_to, conditions.values())]
            ),
            "planner": self._about("planner", start.planner) | {"set": overrides},
            "sensors": self.options.sensors() if isinstance(simulator.planner, Sensed) else None,
            "traffic": self._about("traffic", start.traffic),
        }

    def _about(self, role: str, memory: Any) -> dict[str, Any]:
        given, made = getattr(self, role), getattr(self.simulator, role)
        source = making.source_of(role, self.scene, given, made)
        return {
            "name": made.name,
            "source": source,
            **hashes_of(source),
            "variants": made.variants,
            "parameters": {n: float(memory[n].flat[0]) for n in made.parameters if memory.size},
            "card": dict(made.card),
        }

    @classmethod
    def of_run(
        cls,
        run: Run,
        planner: DriverLike | None = None,
        parameters: Mapping[str, float] | None = None,
        **options: Any,
    ) -> Self:
        """Rebuild a run's set-up, perhaps with another planner. This runs the code it names."""
        summary, near = run.summary, run.summary["folder"]
        scene_files = summary.get("scene_files") or {}

        def found(what: str, source: str | None) -> str:
            if source is None:
                remedy = "pass the planner" if what == "planner" else "give it a name in a module"
                raise InputError(f"the {what} of {run.path} has no name to find it by: {remedy}")
            here = found_near(source, near or "")
            stored = summary[what] if what in ("planner", "traffic") else scene_files.get(source)
            _check_unchanged(run, what, here, stored)
            return here

        values = dict(summary["options"])
        values |= {n: import_object(found(n, name)) for n, name in summary["conditions"].items()}
        kind, _ = making.scene_class(found("scene", summary["scene_source"]))
        scene = kind.from_options(kind.stored_options(values, run.path))
        if planner is None:
            planner = found("planner", summary["planner"]["source"])
            # The defaults in a user's file are part of its code, and a replay must see them change.
            own = summary["planner"]["set" if summary["planner"]["sha256"] else "parameters"]
            parameters = {**own, **(parameters or {})}
        stored = {name: summary["settings"][name] for name in Options().settings()}
        stored |= summary.get("sensors") or {}
        traffic = found("traffic", summary["traffic"]["source"])
        return cls(scene, planner, traffic, parameters or {}, Options(**stored | options))


def _scene_files(sources: list[str | None]) -> dict[str, Any] | None:
    """Return the hashes of a scene's class and conditions, by name, if they are a user's."""
    hashes = {source: hashes_of(source) for source in sources if source and ":" in source}
    return {source: own for source, own in hashes.items() if own["sha256"]} or None


def _check_unchanged(run: Run, what: str, source: str, stored: Mapping[str, Any] | None) -> None:
    """Say which code has changed since a run, before it is run. Refuse to unpickle what has."""
    if not (stored and stored.get("sha256") and file_of(source)):
        return
    changed = changed_files(source, stored)
    if pickles := [name for name in changed if name.endswith((".zip", ".pkl"))]:
        raise InputError(
            f"{pickles[0]} has changed since {run.path} was made, and loading it can run any code: "
            + ("if you trust it, name it with --planner" if what == "planner" else "put it back")
        )
    if changed:
        logging.getLogger("closecall").warning(
            "closecall: the %s has changed since %s was made: %s",
            what,
            run.path,
            ", ".join(changed),
        )
