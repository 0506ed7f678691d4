import os
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="session", autouse=True)
def loopback_only(tmp_path_factory):
    """Holds this process, and each Python that it starts, to 127.0.0.1."""
    guard, log = Path(__file__).with_name("loopback"), tmp_path_factory.mktemp("sockets") / "refused.txt"
    log.touch()
    os.environ["REFUSED_SOCKETS"] = str(log)
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(guard), os.environ.get("PYTHONPATH")]))
    runpy.run_path(str(guard / "sitecustomize.py"))
    yield
    assert log.read_text() == ""


@pytest.fixture(autouse=True)
def in_root(monkeypatch):
    monkeypatch.chdir(ROOT)
