import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
# Tests run side by side, and threads inside each would only get in one another's way.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def unchecked(request, monkeypatch):
    """Most tests use a coarse mesh on purpose. Those marked `checked` have the real default."""
    if not request.node.get_closest_marker("checked"):
        monkeypatch.setattr("symfem.adaptivity.policy.budget_of", lambda *_: -1)


@pytest.fixture
def program():
    """Find an outside program. Without it the test skips, or fails under .ci/run."""

    def find(*names):
        for name in names:
            if path := shutil.which(name):
                return path
        if os.environ.get("SYMFEM_REQUIRE_PROGRAMS"):
            pytest.fail(f"{names[0]} is not installed")
        pytest.skip(f"{names[0]} is not installed")

    return find


@pytest.fixture
def shared_meshes():
    """Other people's mesh files, which are not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "meshes"
    if not folder.is_dir():
        pytest.skip("there is no ../shared/meshes folder")
    return folder
