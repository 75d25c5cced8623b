"""A planner on a scene with another observation or action: it drives as in the environment."""

from typing import Any

import numpy as np

from closecall.agents.user.forms.form import Form
from closecall.agents.user.forms.stateless import BATCH, Batched, Function
from closecall.envs.core.driver import Driver
from closecall.envs.core.interface import Interface, Seats, take_rows
from closecall.envs.core.world import Worlds
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Ints, Keys, Records, Singles


class Policy(Driver):
    """Gives a function what `env.step` would return, and takes from it what `env.step` takes."""

    reads_world = True

    def __init__(self, form: Form, interface: Interface) -> None:
        self.name, self._scene, self._interface = form.about.name, form.scene, interface
        if not isinstance(form, Function | Batched) or form.parameters or form.about.interval > 1:
            form.close()
            raise InputError(
                f"{self.name} cannot drive with another observation or action than the default: "
                "that takes an SB3 or ONNX model, a Driver, or a function with no state, "
                "parameters or replan_every"
            )
        self._function, self._is_batched = form.function, isinstance(form, Batched)

    def memory(self, keys: Keys, variants: Ints) -> Records:
        return self._interface.memory(len(keys))

    def act(self, observations: Singles, memory: Records) -> Singles:
        raise InputError(f"{self.name} needs the world view, and has only an observation")

    def act_in_world(self, worlds: Worlds, observations: Singles, memory: Records) -> Singles:
        seats = Seats(np.ascontiguousarray(worlds.vehicles), worlds.steps, worlds.seats)
        seen, rows = self._interface.observe(seats, observations, memory), np.arange(len(memory))
        commands = np.empty((len(rows), len(self._scene.actions)), np.float32)
        parts: Any = rows.tolist()
        if self._is_batched:  # always as many rows, as for any batched function
            parts = [rows.take(range(n, n + BATCH), mode="clip") for n in rows[::BATCH]]
        for part in parts:
            commands[part] = self._ask(take_rows(seen, part), np.shape(part))
        return self._interface.controls(seats, observations, commands, memory)

    def _ask(self, seen: Any, batch: tuple[int, ...]) -> Singles:
        return self._scene.decode(self._function(seen), batch, f"the action of {self.name}")
