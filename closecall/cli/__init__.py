"""The command line. Each command is a thin call of a public function, imported when it runs."""

import contextlib
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence

from cyclopts import App, CycloptsError, Parameter

from closecall.cli import bench, bench_estimate, look, maps, runs, train
from closecall.envs.errors import InputError, MissingExtraError, NotCompiledError

_INTERRUPTED = 130  # the exit status that shells give it
_EXPLAINED = (CycloptsError, InputError, MissingExtraError, NotCompiledError, OSError)
_TIDYING = 3.0  # s

app = App(
    name="closecall",
    help="Find the crashes of a planner, and tell which it could have avoided.",
    default_parameter=Parameter(negative=()),
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)
app.command(look.list_all, name="list")
for _command in (
    runs.test,
    runs.search,
    runs.estimate,
    runs.replay,
    runs.compare,
    runs.export,
    look.tracks,
    bench.leaderboard,
):
    app.command(_command)
app.command(maps.show_map, name="map")
app.command(train.train)
bench.bench.command(bench_estimate.estimate)
app.command(bench.bench)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return 0 when done, 1 for a failed check, 2 for bad input."""
    if "" not in sys.path:
        sys.path.append("")  # so that `module:name` finds the user's modules
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a table's rules need more than ASCII
    with _interruptible(whole_process=arguments is None) as pressed:
        try:
            return app(arguments, exit_on_error=False, print_error=False) or 0
        except BaseException as error:
            notes = getattr(error, "__notes__", ())
            if pressed.is_set() or isinstance(error, KeyboardInterrupt):
                print("closecall: interrupted.", *notes, file=sys.stderr)
                return _INTERRUPTED
            if not isinstance(error, _EXPLAINED):
                raise
            print("closecall:", *str(error).split(), *notes, file=sys.stderr)
            return 2


@contextlib.contextmanager
def _interruptible(whole_process: bool) -> Iterator[threading.Event]:
    """Make Ctrl-C certain: compiled code may swallow a KeyboardInterrupt, or turn it into another.

    Work is stored in whole parts, so it does no harm to leave at once if tidying up takes long.
    """
    pressed, deadline = threading.Event(), threading.Timer(_TIDYING, os._exit, [_INTERRUPTED])
    deadline.daemon = True

    def stop(*_: object) -> None:
        if not pressed.is_set():
            pressed.set()
            deadline.start()
        raise KeyboardInterrupt

    ours = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGINT, stop) if ours else None
    try:
        yield pressed
    finally:
        if not whole_process:
            deadline.cancel()
        if before is not None:
            signal.signal(signal.SIGINT, before)
