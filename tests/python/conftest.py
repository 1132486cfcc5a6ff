import json
import os
import subprocess
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def project():
    return Path(__file__).resolve().parents[2]


@pytest.fixture
def heatball(tmp_path, monkeypatch):
    """Runs the binary in a scratch folder, which is also the test's, and returns its JSON."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        done = subprocess.run([os.environ["HEATBALL"], *map(str, words), "--json"], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run
