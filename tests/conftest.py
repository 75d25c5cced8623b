import os
from pathlib import Path

import pytest
from hypothesis import settings

import closecall
from closecall.envs.scenes import BUILT_IN, NEWEST

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
os.environ["MPLBACKEND"] = "agg"
os.environ["OMP_NUM_THREADS"] = "1"  # torch's threads would only fight the other test process
ALIKE = ("r157-cut-out", "r157-braking")  # they differ from r157-cut-in only by their scripts


def pytest_collection_modifyitems(items):
    """A test that uses the fixture `data` or `browser` gets the mark of that name."""
    for item in items:
        for name in {"data", "browser"} & set(item.fixturenames):
            item.add_marker(name)


@pytest.fixture(params=[scene.env_id for scene in BUILT_IN if scene.name not in ALIKE])
def env_id(request):
    return request.param


@pytest.fixture(params=[name for name in NEWEST if name not in ALIKE])
def scene_name(request):
    return request.param


@pytest.fixture
def data():
    if "CLOSECALL_TEST_DATA" not in os.environ:
        pytest.skip("CLOSECALL_TEST_DATA does not name the folder of reference data")
    return Path(os.environ["CLOSECALL_TEST_DATA"])


@pytest.fixture
def threads():
    yield closecall.set_threads
    closecall.set_threads(None)


@pytest.fixture
def no_report(monkeypatch):
    """Spares a test that does not read the report the seconds that its plots take."""
    monkeypatch.setattr("closecall.evaluation.pipeline.stages.write_report", lambda *given: None)


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """A campaign of the demo's planner and traffic, big enough to fail in several ways."""
    out = tmp_path_factory.mktemp("campaign") / "run"
    return closecall.run_campaign("crossing", cases=4_000, seed=3, out=out, trials=40)
