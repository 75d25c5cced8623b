"""The forms that keep no state of their own: functions, batched functions and drivers."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from closecall.agents.user.forms.form import Form, Guard, PythonForm, RowForm
from closecall.agents.user.forms.outputs import read_batch
from closecall.agents.user.observation import Sight
from closecall.agents.user.requests import About, Answers, Request
from closecall.envs.core.actions import check_actions
from closecall.envs.core.driver import Driver
from closecall.envs.core.scene import Scene
from closecall.envs.core.world import Worlds
from closecall.envs.jit.arrays import Ints

BATCH = 128  # rows in every call of a batched function


class Function(PythonForm, RowForm):
    def _calls(self, request: Request, sight: Sight, guard: Guard) -> Iterator[Callable[[], Any]]:
        rows = zip(request.observations, self._thetas(request), strict=True)
        for row, (observation, theta) in enumerate(rows):
            seen = observation.view(self._named)
            seen._source = sight, row
            yield partial(self._planner, seen, **theta)


class Batched(PythonForm):
    """BLAS picks its order of summation by the batch's size, so every call gets the same size."""

    def _answer(self, request: Request, sight: Sight, guard: Guard) -> Answers:
        def drive(answers: Answers, wanted: Ints) -> None:
            for first in range(0, len(wanted), BATCH):
                rows = wanted.take(np.arange(first, first + BATCH), mode="clip")
                seen = request.observations.take(rows, axis=0).view(self._named)
                seen._source = sight, rows
                theta = {name: request.thetas[rows, n] for n, name in enumerate(self.parameters)}
                read_batch(self.scene, self.name, self._planner(seen, **theta), rows, answers)

        return self._together(request, guard, drive)


class DriverForm(Form):
    """A user's own `Driver`, for isolation. Its memory comes with each request."""

    def __init__(self, scene: Scene, driver: Driver) -> None:
        self.scene, self.driver = scene, driver
        self.about = About(
            driver.name,
            dict(driver.parameters),
            driver.capacity,
            variants=driver.variants,
            card=dict(driver.card),
            is_driver=True,
            reads_world=driver.reads_world,
        )

    def _answer(self, request: Request, sight: Sight, guard: Guard) -> Answers:
        def drive(answers: Answers, rows: Ints) -> None:
            part = request.take(rows)  # a copy, which a fault may spoil
            assert part.memory is not None and answers.memory is not None
            if part.worlds is None:
                chosen = self.driver.act(part.observations, part.memory)
            else:
                worlds = Worlds(self.scene, *part.worlds)
                chosen = self.driver.act_in_world(worlds, part.observations, part.memory)
            answers.controls[rows] = check_actions(chosen, (len(rows), len(self.scene.actions)))
            answers.memory[rows] = part.memory

        return self._together(request, guard, drive)
