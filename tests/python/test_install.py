"""Each way to install gives a command, and from a wheel a module too, that does the main job outside the checkout."""

import json
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest


def call(*words, folder=None):
    return subprocess.run(list(map(str, words)), cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


def by_cargo(project, root):
    call("cargo", "install", "--locked", "--git", project.as_uri(), "--root", root)


def by_crate(project, root):
    call(
        "cargo",
        "package",
        "-p",
        "heatball",
        "--locked",
        "--no-verify",
        "--allow-dirty",
        "--target-dir",
        root,
        folder=project,
    )
    with tarfile.open(next(root.glob("package/*.crate"))) as crate:
        assert not [name for name in crate.getnames() if "fixtures" in name]
        crate.extractall(root / "source")
    call("cargo", "install", "--locked", "--path", next((root / "source").iterdir()), "--root", root)


def by_wheel(project, root):
    call(Path(sys.executable).with_name("maturin"), "build", "--release", "--out", root / "wheels", folder=project)
    call(sys.executable, "-m", "venv", root)
    call(root / "bin/pip", "install", next(root.glob("wheels/*-abi3-*.whl")))


def by_sdist(project, root):
    # The packaged files have old dates, so cargo would take what it built from the checkout to be up to date.
    call("cargo", "clean", "--release", "-p", "heatball", "-p", "heatball-python", folder=project)
    call(Path(sys.executable).with_name("maturin"), "sdist", "--out", root / "source", folder=project)
    call(sys.executable, "-m", "venv", root)
    call(root / "bin/pip", "install", next(root.glob("source/*.tar.gz")))


def by_pip_from_git(project, root):
    call(sys.executable, "-m", "venv", root)
    call(root / "bin/pip", "install", f"git+{project.as_uri()}")


@pytest.mark.parametrize("install", [by_cargo, by_crate, by_wheel, by_sdist, by_pip_from_git])
def test_the_installed_command_selects_and_estimates(install, project, tmp_path):
    install(project, tmp_path / "root")
    for name in ["mnist01.parquet", "mnist01.truth.parquet"]:
        shutil.copy(project / "fixtures" / name, tmp_path)
    job = """heatball select mnist01.parquet --budget 100 --out s.parquet >&2
        heatball report s.parquet --out report.html >&2
        heatball estimate s.parquet --labels mnist01.truth.parquet --label label --json"""
    found = json.loads(call("env", f"PATH={tmp_path}/root/bin", "/bin/sh", "-ec", job, folder=tmp_path))
    assert found["estimates"][0]["estimate"] == pytest.approx(7877 / 14780, abs=0.01)
    if install in (by_wheel, by_sdist, by_pip_from_git):
        script = """import heatball, importlib.util
selection = heatball.select("mnist01.parquet", budget=100)
print(heatball.estimate(selection, "mnist01.truth.parquet").answer)
assert importlib.util.find_spec("heatball.spark")"""
        assert call(tmp_path / "root/bin/python", "-c", script, folder=tmp_path).strip() == found["answer"]


def test_the_spark_job_starts_with_only_the_client_for_spark_connect(project, tmp_path):
    call(sys.executable, "-m", "venv", tmp_path)
    call(tmp_path / "bin/pip", "install", "pyspark-client>=4,<5")
    assert "--table" in call(tmp_path / "bin/python", project / "pipelines/spark_select.py", "--help")
