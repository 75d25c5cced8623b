"""How a planner is named: packages, arguments, factories, and the hashes of its files."""

import functools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import closecall
from closecall import InputError, Merge, Pilot, replay_run, run_campaign
from closecall.agents.user.sources import Reference, changed_files, files_of, hashes_of

pytestmark = pytest.mark.usefixtures("no_report")

SEEN = np.zeros(len(Merge().features), np.float32)
QUICK = {"cases": 40, "hindsight": 0, "out": "run"}

CONFIGURED = """
    import json
    import pathlib

    import closecall

    def read(config):
        return json.loads(pathlib.Path(config).read_text())

    class Planner:
        def __init__(self, config, more=0):
            self.action = read(config) + more

        def __call__(self, seen):
            return self.action

    def make(config="two.json"):
        return Planner(config)

    def make_for(scene):
        return lambda seen: len(scene.controls) - 1

    def make_plain():
        return Planner("two.json").__call__

    def make_driver(scene):
        return closecall.make_planner(scene, "brake")

    def needs(config):
        return Planner("two.json")

    def drive(seen, action=1):
        return action

    def lenient(seen=None):
        return 3

    def named_oddly(scene):
        return int(scene.speed) + 5

    def nothing():
        pass
"""


@pytest.mark.parametrize(
    ("name", "action"),
    [
        ("Planner('two.json')", 2),
        ('Planner(config="two.json", more=3)', 5),
        ("make", 2),
        ("make()", 2),
        ("make('odd: (name).json')", 4),
        ("make_for", 6),
        ("make_plain", 2),
        ("make_driver", 4),
        ("needs('two.json')", 2),
        ("drive", 1),
        ("drive(action=6)", 6),
        ("lenient", 3),
        ("named_oddly", 5),
    ],
)
def test_arguments_and_factories(write, name, action):
    write("mine.py", CONFIGURED), write("two.json", "2"), write("odd: (name).json", "4")
    assert Pilot(Merge(), f"mine.py:{name}")(SEEN) == action


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Planner", "'config'"),
        ("Planner(config=two.json)", "quoted strings"),
        ("Planner(open('x'))", "quoted strings"),
        ("Planner(conifg='two.json')", "conifg"),
        ("Planner('gone.json')", "gone.json"),
        ("make('gone.json')", "gone.json"),
        ("needs", "it is a factory"),
        ("nothing", "makes no planner"),
    ],
)
def test_what_is_wrong_with_them_is_named(write, name, message):
    write("mine.py", CONFIGURED), write("two.json", "2")
    with pytest.raises(InputError, match=message):
        Pilot(Merge(), f"mine.py:{name}")(SEEN)


def test_a_factory_is_called_for_each_episode_so_that_hidden_state_is_fresh(tested):
    def make(step):
        ticks = iter(range(0, 1000, step))
        return lambda seen: next(ticks) % 7

    class Counting:
        ticks = 0

        def __call__(self, seen):
            self.ticks += 2
            return (self.ticks - 2) % 7

    assert (tested(functools.partial(make, 2))["digest"] == tested(Counting)["digest"]).all()


@pytest.mark.parametrize("inits", [True, False])
@pytest.mark.parametrize("package", ["pkg", "json"])  # the second name is taken
def test_relative_imports(write, tested, inits, package):
    write(f"src/{package}/base.py", "ACTION = 3")
    write(f"src/{package}/deep/helper.py", "from ..base import ACTION")
    planner = "from .. import base\nfrom . import helper\ndrive = lambda seen: helper.ACTION"
    write(f"src/{package}/deep/planner.py", planner)
    for folder in ("", "/deep") * inits:
        write(f"src/{package}{folder}/__init__.py")
    name = f"src/{package}/deep/planner.py:drive"
    assert Pilot(Merge(), name)(SEEN) == 3 and not any(tested(name)["error"])
    assert {"planner.py", "helper.py", "base.py"} <= {file.name for file in files_of(name)}


def test_the_hashes_cover_what_it_imports_and_what_it_is_given(write):
    write("mine.py", "import json, near\ndef f():\n    from lib.sub import thing")
    used = [write("near.py", "import mine"), write("lib/sub.py"), write("city.yaml")]
    name = "mine.py:Planner(config='city.yaml')"
    stored = json.loads(json.dumps(hashes_of(name)))
    write("unrelated.py", "1")
    assert not changed_files(name, stored)
    for file in used:
        file.write_text("# changed")
    assert changed_files(name, stored) == ["city.yaml", "lib/sub.py", "near.py"]
    assert not changed_files(name, {"sha256": stored["sha256"]})  # as the first release stored it
    write("mine.py", "import importlib")
    assert "unrelated.py" in hashes_of(name)["other_files"]


def test_a_replay_finds_the_files_from_elsewhere_and_says_which_changed(write, monkeypatch, caplog):
    write("mine.py", CONFIGURED)
    config = write("two.json", "5")
    run = run_campaign("merge-v0", "mine.py:Planner('two.json')", "level-0", **QUICK)
    monkeypatch.chdir(write("elsewhere/file").parent)
    assert run.summary["failures"] == len(replay_run("../run").having("same")) > 0
    assert "changed" not in caplog.text
    config.write_text("4")
    assert replay_run("../run").having("differs") and "two.json" in caplog.text


def test_the_board_verifies_in_isolation_and_by_every_hash(write, tmp_path):
    write("helper.py", "ACTION = 5")
    write(
        "mine.py",
        """
        import os, pathlib, helper
        pathlib.Path("pid").write_text(str(os.getpid()))
        drive = lambda seen: helper.ACTION
        """,
    )
    result = closecall.run_suite("mine.py:drive", ["merge"], cases=4, timeout=0)
    own, entry = (tmp_path / "pid").read_text(), write("entry.json", json.dumps(result))
    assert not closecall.build_leaderboard([entry], "board", verify=True).rejected
    assert (tmp_path / "pid").read_text() != own
    write("helper.py", "ACTION = 5  # and more")
    (why,) = closecall.build_leaderboard([entry], "other", verify=True).rejected.values()
    assert "helper.py is missing, or is not the file" in why


@given(st.lists(st.text(min_size=1), min_size=1, max_size=3), st.booleans())
def test_a_reference_is_read_as_it_is_written(words, program):
    reference = Reference("a b/c.py", "f", (), True, tuple(words), {"key": words[0]})
    reference = Reference(command=tuple(words)) if program else reference
    assert Reference.of(str(reference)) == reference
