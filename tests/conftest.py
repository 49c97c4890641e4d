import os
import sys

import pytest
from hypothesis import settings

# Tests run side by side, where idle BLAS threads only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
pytest.register_assert_rewrite("support", "simcouple.testing")

from support import Project  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    made = Project(tmp_path / "my project")
    yield made
    for process in made.started:
        process.kill()
        process.communicate()
