import pytest

from closecall.envs.tracks import Layout, read_tracks


@pytest.fixture
def write(tmp_path):
    def write(content, name="tracks.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def read(write):
    return lambda content, **hints: read_tracks(write(content), Layout(**hints))
