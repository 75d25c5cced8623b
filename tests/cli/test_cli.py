import io
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import closecall
from closecall.cli import main


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch, no_report):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    (tmp_path / "mine.py").write_text(
        "def swerve(seen): return [1, 0.3]\n"
        "def lost(seen): return [float('nan'), 0]\n"
        "def fast(state): return state.vehicles['speed'] > 1.9\n"
    )


def test_list_names_what_there_is(capsys):
    assert main(["list"]) == 0
    listed = capsys.readouterr().out
    assert all(name in listed for name in ("right-turn", "idm", "less-diverse", "threat"))


def test_test_prints_the_table_and_numbers_its_runs(capsys):
    for planner, number in (("mine.py:swerve", 1), ("mine:swerve", 2)):
        assert main(["test", "--planner", planner, "--cases", "2", "--option", "vehicles=2"]) == 0
        printed = capsys.readouterr()
        assert "failed 2 of 2 tests" in printed.out and "By a safety driver" in printed.out
        assert "Simulating" in printed.err
        assert closecall.Run.load(f"runs/crossing-{number}").summary["options"]["vehicles"] == 2


def test_conditions_can_be_set_from_the_command_line():
    options = ["--option", "fail_if=mine.py:fast", "--option", "fail_on=wall,timeout"]
    assert main(["test", "--cases", "1", "--option", "vehicles=1", "--out", "a", *options]) == 0
    assert closecall.Run.load("a").summary["ends"] == {"failed": 1}


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("test crosing", "did you mean 'crossing'"),
        ("test --cases 0", "cases must lie between 1 and"),
        ("test --cases many", "many"),
        ("test --seed -1", "seed must lie between 0 and"),
        ("test --rewind nan", "rewind must be a finite number"),
        ("test --planer idm", "--planer"),
        ("test --planner gone.py:f", "there is no file gone.py"),
        ("test --planner mine.py:g", "has no 'g'"),
        ("test --planner mine.py", "as in mine.py:name"),
        ("test --planner mine.py:swerve --param a=1", "declares no parameters"),
        ("test --param d_idn=1", "did you mean 'd_idm'"),
        ("test --param d_idm=99", "between 0.1 and 10"),
        ("test --traffic mine.py:lost", "must be finite"),
        ("test --cases 10000001", "between 1 and 10,000,000"),
        ("test --workers 0", "workers must lie between"),
        ("test --resume", "no unfinished runs/crossing-N"),
        ("search merge --method gpr --budget 5001", "between 1 and 5,000"),
        ("replay .", "cannot open the run"),
        ("export . --format gif", "cannot open the run"),
        ("leaderboard mine.py --out site", "cannot open the result"),
        ("bench run merge --planner idm", "cannot drive merge"),
        ("bench run --out mine.py", "already exists"),
        ("test --traffic gone.safetensors", "cannot read networks"),
        ("test --option vehicles", "NAME=VALUE"),
        ("test --option scene=1", "unknown crossing option"),
        ("test --out mine.py", "already exists"),
        ("test --out mine.py/run", "cannot write"),
        ("train diverse --runs 0", "runs must lie between"),
        ("bench paper --out mine.py", "already exists"),
        ("drive", "drive"),
    ],
)
def test_bad_input_exits_2_with_its_cause_on_one_line(command, cause, capsys):
    assert main(command.split()) == 2
    last = capsys.readouterr().err.splitlines()[-1]
    assert last.startswith("closecall: ") and cause in last


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


def test_importing_loads_nothing_heavy():
    heavy = "{'numba', 'torch', 'polars', 'matplotlib', 'optuna', 'sklearn'}"
    assert python(f"import sys, closecall; print({heavy} & set(sys.modules))").stdout == "set()\n"


def test_testing_needs_no_torch_and_training_says_how_to_get_it():
    done = python(
        "import sys; sys.modules['torch'] = None; from closecall.cli import main\n"
        "print(main(['test', '--cases', '5']), main(['train', 'threat']))"
    )
    assert done.stdout.endswith("0 2\n") and "pip install '.[train]'" in done.stderr


def test_a_missing_extra_names_its_install_command():
    done = python(
        "import sys; sys.modules.update(ray=None, highway_env=None)\n"
        "from closecall.cli import main\n"
        "main(['test', '--ray', 'auto']), main(['bench', 'speed'])"
    )
    assert "pip install '.[ray]'" in done.stderr and "pip install '.[bench]'" in done.stderr


def test_ctrl_c_is_told_even_if_compiled_code_turns_it_into_another_error(monkeypatch, capsys):
    def mangled(**_):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt as error:
            raise SystemError from error

    monkeypatch.setattr("closecall.evaluation.pipeline.campaign.run_campaign", mangled)
    assert main(["test"]) == 130 and capsys.readouterr().err == "closecall: interrupted.\n"


def test_tables_print_where_there_is_only_ascii(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    result = Path(__file__).parents[1] / "release" / "formats" / "1" / "result.json"
    assert main(["leaderboard", str(result), "--out", "site"]) == 0
    assert b"78.3 (53.1?100.0)" in sys.stdout.buffer.getvalue()
