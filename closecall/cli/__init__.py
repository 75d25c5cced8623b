"""The command line. Each command is a thin call of a public function, imported when it runs."""

import sys
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

from closecall.cli import bench, look, runs, train
from closecall.envs.errors import InputError, MissingExtraError

app = App(
    name="closecall",
    help="Find the crashes of a planner, and tell which it could have avoided.",
    default_parameter=Parameter(negative=()),
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)
app.command(look.list_all, name="list")
for _command in (runs.test, runs.search, runs.replay, runs.export, look.tracks, bench.leaderboard):
    app.command(_command)
app.command(train.train)
app.command(bench.bench)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return 0 when done, 1 for a failed check, 2 for bad input."""
    if "" not in sys.path:
        sys.path.append("")  # so that `module:name` finds the user's modules
    try:
        status = app(arguments, exit_on_error=False, print_error=False)
    except (CycloptsError, InputError, MissingExtraError, OSError) as error:
        print("closecall:", *str(error).split(), *getattr(error, "__notes__", ()), file=sys.stderr)
        return 2
    except KeyboardInterrupt as stop:
        print("closecall: interrupted.", *getattr(stop, "__notes__", ()), file=sys.stderr)
        return 130
    return status or 0
