"""Make scenes and drivers of whatever a user names or passes."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from closecall.agents.catalog import built_in_key, entry_for_file, entry_named, entry_of
from closecall.agents.entry import BASELINES
from closecall.agents.learned.network import Networks
from closecall.agents.learned.policies import Ego, LeastThreat
from closecall.agents.reference.regulation import REFERENCE_DRIVERS
from closecall.agents.reference.simple import RECKLESS, ConstantSpeed
from closecall.agents.user.driver import LocalPlanner, UserDriver
from closecall.agents.user.forms.adapting import adapt, class_of, product_of
from closecall.agents.user.forms.form import Form
from closecall.agents.user.forms.onnx import onnx_form
from closecall.agents.user.forms.program import ProgramForm
from closecall.agents.user.forms.sb3 import is_model, model_form, saved_model_form
from closecall.agents.user.forms.stateful import build
from closecall.agents.user.isolation import IsolatedPlanner
from closecall.agents.user.policy import Policy
from closecall.agents.user.sources import Reference, import_object, reference_to
from closecall.envs.core.driver import Driver, check_drives
from closecall.envs.core.scene import Scene
from closecall.envs.core.simulator import Simulator
from closecall.envs.errors import InputError, check_choice

DriverLike = str | Path | Driver | Callable[..., Any] | object


def make_scene(scene: str | Scene | type[Scene], /, **options: Any) -> Scene:
    """Return the scene of a name, a map's file, a class or `file.py:name`. A `Scene` is kept."""
    if isinstance(scene, Scene):
        return scene.from_options(scene.option_values() | options) if options else scene
    if isinstance(scene, type) and issubclass(scene, Scene):
        return scene.from_options(options)
    kind, defaults = scene_class(scene)
    return kind.from_options({**defaults, **options})


def scene_class(name: str) -> tuple[type[Scene], Mapping[str, Any]]:
    """Return the class of a name or of `file.py:Class`, and the options that the name implies."""
    if (found := entry_for_file(name)) is not None:
        return found.scene, found.options
    if not isinstance(name, str) or ":" not in name:
        entry = entry_named(name)
        return entry.scene, entry.options
    kind = import_object(name)
    if not (isinstance(kind, type) and issubclass(kind, Scene)):
        raise InputError(f"{name} is no subclass of closecall.Scene, nor a @closecall.scenario")
    return kind, {}


def make_planner(scene: str | Scene, planner: DriverLike | None = None) -> Driver:
    """Return a driver for the ego.

    Args:
        scene: Where it will drive.
        planner: A function, a `batched` function, a class or object with state, a `Driver` or an
            SB3 model, or a factory of one. Or a built-in name, `file.py:name` or `module:name` with
            any arguments in brackets, `exec:COMMAND`, a `.safetensors` file from a recipe, an
            `.onnx` model, or an SB3 `.zip`, which is unpickled. None is the scene's default.
    """
    return _make("planner", make_scene(scene), planner)


def make_traffic(scene: str | Scene, traffic: DriverLike | None = None) -> Driver:
    """Return a driver for the other vehicles. It is named as in `make_planner`."""
    return _make("traffic", make_scene(scene), traffic)


def make_isolated(scene: Scene, planner: DriverLike | None, timeout: float, workers: int) -> Driver:
    """Return a driver for the ego, in processes of its own if its code is the user's."""
    if isinstance(planner, str | Path):
        ours = Reference.of(planner).is_built_in
    else:
        kind = planner if isinstance(planner, type) else type(planner)
        ours = issubclass(kind, Driver) and kind.__module__.startswith("closecall.")
        ours = planner is None or (ours and not issubclass(kind, UserDriver))
    if ours:
        return make_planner(scene, planner)
    make, named = partial(make_planner, scene, planner), isinstance(planner, str | Path)
    return IsolatedPlanner(scene, make, timeout, workers, named)


def make_simulator(
    scene: str | Scene, planner: DriverLike | None = None, traffic: DriverLike | None = None
) -> Simulator:
    """Return a scene with its planner and its traffic, each by name or by default."""
    scene = make_scene(scene)
    return Simulator(scene, make_planner(scene, planner), make_traffic(scene, traffic))


def make_safe_driver(scene: Scene) -> Driver:
    """Return the driver of the generic counterfactual: greedy-safe, or else full braking."""
    makers = _makers(scene)
    return makers.get("greedy-safe", makers["brake"])(scene)


def source_of(role: str, scene: Scene, given: DriverLike | None, made: Driver) -> str | None:
    """Return the text from which a driver can be made again, if there is any."""
    if isinstance(given, str | Path):
        return str(given)
    if given is None:
        return _default(role, scene)
    if isinstance(given, Driver) and type(given).__module__.startswith("closecall."):
        return made.name if made.name in _makers(scene) else None
    return reference_to(given)


def scene_source(scene: Scene) -> str | None:
    """Return the text from which a scene's class can be found again, if there is any."""
    return built_in_key(scene) or reference_to(type(scene))


def _makers(scene: Scene) -> Mapping[str, Callable[[Any], Driver]]:
    entry = entry_of(scene)
    return {
        **BASELINES,
        ConstantSpeed.name: ConstantSpeed,
        **RECKLESS,
        **REFERENCE_DRIVERS,
        **(entry.planners if entry else {}),
        **(entry.traffic if entry else {}),
    }


def _default(role: str, scene: Scene) -> str:
    if (entry := entry_of(scene)) is None:
        raise InputError(f"the scene {scene.name} has no default {role}: name one")
    return next(iter(entry.planners if role == "planner" else entry.traffic))


def _make(role: str, scene: Scene, given: Any) -> Driver:
    given = _default(role, scene) if given is None else given
    if not isinstance(given, Path | str):
        return _from_object(scene, given)
    reference = Reference.of(given)
    if reference.command:
        return _driver_of(ProgramForm(scene, reference))
    if reference.is_model:
        return _from_file(scene, reference)
    if (text := str(given)).endswith(".py"):
        raise InputError(f"say what in {text} is the {role}, as in {text}:name")
    if not reference.place:
        return _makers(scene)[check_choice(role, text, _makers(scene))](scene)
    found = import_object(f"{reference.place}:{reference.name}")
    return _from_object(scene, _bound(found, reference), reference.label)


def _bound(found: Any, reference: Reference) -> Any:
    """Return a class or a function with the arguments that its reference gives it."""
    if not reference.called:
        return found
    try:
        bound = partial(found, *reference.arguments, **reference.keywords)
        inspect.signature(found).bind_partial(*reference.arguments, **reference.keywords)
    except (TypeError, ValueError) as error:
        raise InputError(f"cannot make {reference.label}: {error}") from None
    if inspect.isfunction(found):
        vars(bound).update(vars(found))  # such as `batched`
    return bound


def _from_object(scene: Scene, given: Any, name: str | None = None) -> Driver:
    """Return the driver of an object. One with a `name` was loaded by closecall."""
    factory = None
    if (product := product_of(scene, given, name)) is not None:
        factory, given = given, product
    if issubclass(class_of(given) or object, Driver):
        given = _construct(given, scene)
    if not isinstance(given, Driver):
        if is_model(given):
            return _driver_of(model_form(scene, given, name or type(given).__name__))
        form = adapt(scene, given, name, factory)
        if not form.about.remembers if factory else name and not class_of(given):
            form.owned = given
        return _driver_of(form)
    check_drives(given, scene)
    fields = given.memory(np.zeros(1, np.uint64), np.zeros(1, np.int64)).dtype.names or ()
    if missing := [name for name in given.parameters if name not in fields]:
        raise InputError(f"the memory of {given.name} has no field {missing[0]!r}: see Tunable")
    return given


def _driver_of(form: Form) -> Driver:
    interface = form.scene.interface
    return LocalPlanner(form) if interface is None else Policy(form, interface)


def _construct(maker: Any, scene: Scene) -> Any:
    kind: Any = class_of(maker)
    check_drives(kind, scene)
    try:
        if maker is not kind:
            return build(maker, scene)
        return kind(scene) if inspect.signature(kind).parameters else kind()
    except TypeError as error:
        raise InputError(f"cannot make {kind.__name__} from the scene alone: {error}") from error


def _from_file(scene: Scene, reference: Reference) -> Driver:
    if (file := Path(reference.place)).suffix == ".zip":
        return _driver_of(saved_model_form(scene, reference))
    if file.suffix == ".onnx":
        return _driver_of(onnx_form(scene, file))
    networks, entry = Networks.load(file), entry_of(scene)
    if networks.card.get("recipe") == "ego":
        return Ego(scene, networks, file.name)
    if networks.card.get("recipe") == "threat":
        return (entry.safe if entry else LeastThreat)(scene, networks)
    if entry is None or entry.trained is None:
        raise InputError(f"no recipe trains a driver such as {file} for {scene.name}")
    return entry.trained(scene, networks, file.name)
