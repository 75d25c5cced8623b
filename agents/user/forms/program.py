"""A planner in another program, which is spoken to on its standard streams."""

import contextlib
import os
import signal
import subprocess
import sys
import weakref
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any, cast

from closecall.agents.user.faults import Fault, FaultError, Hang
from closecall.agents.user.forms import protocol
from closecall.agents.user.forms.form import LOADING, Guard, RowForm, interval_of, space_of
from closecall.agents.user.observation import NO_WORLD, Sight
from closecall.agents.user.processes.children import CAN_FORK, die_with_parent, ending
from closecall.agents.user.processes.printed import Printed, open_scratch
from closecall.agents.user.requests import About, Request, Theta
from closecall.agents.user.sources import Reference
from closecall.envs.core.scene import Scene
from closecall.envs.errors import InputError, check_number
from closecall.envs.jit.arrays import Singles

MOST_EPISODES = 64  # under way in a program with state: all are shown their past again if it dies
_LONGEST = 1 << 21  # bytes of a line
_EXITING = 2.0  # s that a program has to exit once its streams have closed


class Program:
    """A running program. If it fails in any way, it is ended, for its state cannot be trusted."""

    def __init__(self, command: tuple[str, ...]) -> None:
        self._printed, self._said, self._line = Printed(), "", b""
        errors = open_scratch(self._printed.path, os.O_WRONLY | os.O_APPEND)
        try:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                start_new_session=True,  # so that it can be killed with all that it starts
                preexec_fn=die_with_parent if sys.platform == "linux" else None,
            )
        except (OSError, ValueError) as error:
            hint = f": try ./{command[0]}" * os.path.isfile(command[0]) * ("/" not in command[0])  # noqa: PTH113
            raise InputError(f"cannot start {command[0]}: {error}{hint}") from error
        finally:
            os.close(errors)
        self._in, self._out = (
            cast(IO[bytes], self._process.stdin),
            cast(IO[bytes], self._process.stdout),
        )
        self._kill = weakref.finalize(self, _kill, self._process, os.getpid())

    @property
    def alive(self) -> bool:
        return bool(self._kill.alive)

    @contextlib.contextmanager
    def exchange(self, text: str) -> Iterator[None]:
        """Send some lines, and then let the answer be read. A `ValueError` means it is garbled."""
        self._said, self._line = "", b""
        try:
            self._in.write(text.encode())
            self._in.flush()
            yield
        except (EOFError, OSError):
            self._fail(self._death())
        except InputError as error:
            self._fail(f"said what cannot be: {error}")
        except ValueError:
            self._fail(f"wrote a garbled line, {self._line.decode(errors='replace').strip()!r:.80}")
        except Hang as hang:
            self._fail(str(hang))
        except BaseException:
            self._kill()
            raise
        self._listen()

    def read(self) -> list[str]:
        """Return the words of its next line that has any."""
        while True:
            self._line = self._out.readline(_LONGEST)
            if not self._line.endswith(b"\n"):
                raise ValueError if len(self._line) == _LONGEST else EOFError
            if words := self._line.decode().split():
                return words

    def fault(self, cause: str) -> FaultError:
        """Return an error that quotes what it has printed on stderr in this exchange."""
        self._listen()
        words = " | ".join(filter(None, map(str.strip, self._said.splitlines()[-3:])))[-300:]
        cause = f"the program {cause}" + f". Its last words: {words}" * bool(words)
        return FaultError(
            Fault(cause, "\n".join(filter(None, (cause, self._printed.last_words()))))
        )

    def close(self, farewell: str) -> None:
        """Send the last lines, close its input, and give it a moment to exit."""
        if self.alive:
            with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                self._process.communicate(farewell.encode(), _EXITING)
            self._kill()
            self._listen()

    def _listen(self) -> None:
        if text := self._printed.drain():
            self._said += text
            sys.stderr.write(text)

    def _death(self) -> str:
        try:
            return f"died: {ending(self._process.wait(_EXITING))}"
        except subprocess.TimeoutExpired:
            return "closed a standard stream"

    def _fail(self, cause: str) -> None:
        self._kill()
        raise self.fault(cause) from None


def _kill(process: "subprocess.Popen[bytes]", parent: int) -> None:
    if os.getpid() != parent:
        return
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL) if CAN_FORK else process.kill()
    with contextlib.suppress(OSError), process:  # which closes its streams, and reaps it
        pass


class ProgramForm(RowForm):
    """One program drives many episodes. One with state is rewound by being shown the past."""

    def __init__(self, scene: Scene, reference: Reference) -> None:
        self.scene, self.name, self._command = scene, reference.label, reference.command
        self._program: Program | None = None
        try:
            self._start()
        except FaultError as error:
            raise InputError(f"cannot start {self.name}: {error.fault.cause}") from None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_program": None}

    def _start(self) -> Program:
        """Send the map, and read what the program declares."""
        self._program = program = Program(self._command)
        self._routes: dict[int, bytes] = {}  # of the episodes under way, as last sent
        self._pending: list[str] = []
        spaces, defaults, interval, flags = {}, {}, 1, set()
        with program.exchange(protocol.opening(self.scene)):
            while (words := program.read())[0] != "ready":
                match words:
                    case ["parameter", name, *numbers]:
                        low, high, default = map(float, numbers)
                        spaces[name] = space_of(name, (low, high))
                        defaults[name] = check_number(f"the default of {name}", default, low, high)
                    case ["replan_every", seconds]:
                        interval = interval_of(float(seconds), self.scene)
                    case ["stateless" | "wants_observation" as flag]:
                        flags.add(flag)
                    case _:
                        raise ValueError
            if words != ["ready", str(protocol.VERSION)]:
                raise InputError(f"{' '.join(words)!r:.40}, not 'ready {protocol.VERSION}'")
        self.parameters, self._observes = spaces, "wants_observation" in flags
        remembers = "stateless" not in flags
        capacity = MOST_EPISODES if remembers else sys.maxsize
        self.about = About(
            self.name, spaces, capacity, defaults, interval=interval, remembers=remembers
        )
        return program

    def _calls(self, request: Request, sight: Sight, guard: Guard) -> Iterator[Callable[[], Any]]:
        if (views := sight.read()) is None:
            raise InputError(NO_WORLD)
        self._end(set(self._routes).difference(request.episodes, request.idle))
        now = protocol.Moments(self.scene, views)

        def call(row: int, theta: Theta) -> Any:
            if (program := self._program) is None or not program.alive:
                guard.beat(LOADING)
                program = self._start()
                guard.beat()
            # Without state, any episode will do, and the row's own most likely has the right route.
            episode = request.episodes[row] if self.about.remembers else row
            if episode not in self._routes:
                self._routes[episode] = b""
                self._pending.append(protocol.line("begin", episode))
                for seen, earlier in request.moments_before(row) if self.about.remembers else ():
                    assert earlier is not None
                    self._step(program, episode, theta, seen, protocol.Moments(self.scene, earlier))
                    guard.beat()
            return self._step(program, episode, theta, request.observations[row], now, row)

        for row, theta in enumerate(self._thetas(request)):
            yield partial(call, row, theta)

    def _step(
        self,
        program: Program,
        episode: int,
        theta: Theta,
        seen: Singles,
        moments: protocol.Moments,
        row: int = 0,
    ) -> Any:
        lines, self._pending = self._pending, []
        lines += moments.lines(row, episode, seen if self._observes else None)
        lines += [protocol.line("parameter", *each) for each in theta.items()]
        if (route := moments.route(row).tobytes()) != self._routes[episode]:
            self._routes[episode] = route
            lines.append(protocol.route_line(moments.route(row)))
        with program.exchange("".join(lines) + protocol.line("plan", episode)):
            keyword, number, *words = program.read()
            if number != str(episode):
                raise ValueError
            if keyword != "error":
                return protocol.read_output(self.scene, keyword, words)
        raise program.fault(f"gave up: {' '.join(words):.200}")

    def _end(self, episodes: set[int]) -> None:
        for episode in sorted(episodes) if self.about.remembers else ():
            del self._routes[episode]
            self._pending.append(protocol.line("end", episode))

    def close(self) -> None:
        if self._program is not None:
            self._end(set(self._routes))
            self._program.close("".join(self._pending))
