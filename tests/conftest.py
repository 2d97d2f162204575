import gc
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_collection_finish():
    """A full collection of garbage would walk every module and test that has been loaded."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)


@pytest.fixture(scope="session", autouse=True)
def _own_state_folder(tmp_path_factory):
    """Loading a model file keeps a copy in the user's state folder; tests must not."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(autouse=True)
def _no_lines_of_progress(monkeypatch):
    """What a test reads from standard error must not depend on the machine's speed."""
    monkeypatch.setattr("bayesego._progress._BEFORE_LINES", float("inf"))


@pytest.fixture(scope="session")
def shared():
    """Give the path of a file in `../shared`, or skip the test."""

    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"../shared/{name} is absent")
        return SHARED / name

    return find
