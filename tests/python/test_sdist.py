"""The source distribution builds from its own lock file. `test_install.py` also installs it, which is slow."""

import subprocess
import sys
import tarfile
import tomllib
from pathlib import Path


def test_the_lock_file_matches_the_packaged_workspace(project, tmp_path):
    subprocess.run([Path(sys.executable).with_name("maturin"), "sdist", "--out", tmp_path], cwd=project, check=True)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as archive:
        archive.extractall(tmp_path / "source", filter="data")
    (root,) = (tmp_path / "source").iterdir()
    manifest = next(root.rglob("python/Cargo.toml"))
    subprocess.run(["cargo", "tree", "--locked", "--manifest-path", manifest], check=True, stdout=subprocess.DEVNULL)
    assert all(any(root.rglob(name)) for name in ["report.html", "askama.toml", "spark.py", "LICENSE"])
    # Cargo reports a target that it cannot find only when it builds, which is too slow for this test.
    targets = tomllib.loads((manifest.parents[1] / "Cargo.toml").read_text())
    assert all("path" in target for kind in ["test", "example", "bench"] for target in targets.get(kind, []))
