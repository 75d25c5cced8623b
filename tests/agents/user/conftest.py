import sys
import textwrap

import numpy as np
import pytest

from closecall import Cases, Merge
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.options import Options
from closecall.evaluation.storage.case_table import measure


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Work in an empty folder, write files there, and forget the modules that they become."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def write(name, text=""):
        (file := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(textwrap.dedent(text), encoding="utf-8")
        return file

    yield write
    for name, module in list(sys.modules.items()):
        members = getattr(module, "__dict__", {})
        if str(tmp_path) in str((members.get("__file__"), members.get("__spec__"))):
            del sys.modules[name]


@pytest.fixture
def tested(threads):
    """Return the columns of some cases of the merge, driven by a planner in one process."""
    threads(1)

    def tested(planner, cases=6, **options):
        with Setup(Merge(), planner, "level-0", options=Options(**options)) as setup:
            return measure(setup.simulator, Cases.grid(setup.scene, 1, np.arange(cases), 0))

    return tested
