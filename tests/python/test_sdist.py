"""The source distribution builds from its own lock file. `test_install.py` also installs it, which is slow."""

import subprocess
import sys
import tarfile
from pathlib import Path


def test_the_lock_file_matches_the_packaged_workspace(project, tmp_path):
    subprocess.run([Path(sys.executable).with_name("maturin"), "sdist", "--out", tmp_path], cwd=project, check=True)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as archive:
        archive.extractall(tmp_path / "source", filter="data")
    (root,) = (tmp_path / "source").iterdir()
    manifest = next(root.rglob("python/Cargo.toml"))
    subprocess.run(["cargo", "tree", "--locked", "--manifest-path", manifest], check=True, stdout=subprocess.DEVNULL)
    assert all(any(root.rglob(name)) for name in ["report.html", "askama.toml", "spark.py", "LICENSE"])
