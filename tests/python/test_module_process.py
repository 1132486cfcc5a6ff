"""The Python module as a guest in its process: signals, threads, forks, imports, and the docs' examples."""

import re
import signal
import subprocess
import sys

import pytest

# A job that would run for hours, beside a thread that answers once it is spoken to.
LONG_JOB = """
import heatball, numpy, threading
heatball._calling.PATIENCE_SECONDS = 0
threading.Thread(target=lambda: print(input(), flush=True)).start()
rows = numpy.random.default_rng(0).random((3000, 4))
heatball.backtest(rows, dict(enumerate(rows[:, 0])), trials=1_000_000, methods="heatball")
"""


@pytest.fixture
def python(project, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(project / "python"))

    def start(*words):
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        return subprocess.Popen(
            [sys.executable, *words],
            **pipes,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    return start


def output(child):
    try:
        out, log = child.communicate(timeout=300)
    finally:
        child.kill()
    assert child.returncode == 0, log
    return out


def test_progress_shows_other_threads_run_and_ctrl_c_stops_the_job(python):
    child = python("-c", LONG_JOB)
    try:
        assert child.stderr.readline().startswith("heatball: ")
        print("hello", file=child.stdin, flush=True)
        assert child.stdout.readline() == "hello\n"
        child.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in child.communicate(timeout=60)[1]
    finally:
        child.kill()


def test_it_needs_no_other_package_and_survives_a_fork(python):
    script = """
import heatball, multiprocessing, sys
open("pool.csv", "w").write("id,x\\n" + "".join(f"{row},{row % 9}\\n" for row in range(50)))
here = heatball.select("pool.csv", 5)
with multiprocessing.get_context("fork").Pool(1) as workers:
    assert workers.apply(heatball.select, ("pool.csv", 5)).ids == here.ids
print(heatball.estimate(here, dict.fromkeys(here.ids, 2.5)).to_dict()["estimates"][0]["estimate"])
"""
    # -S leaves out every installed package.
    assert float(output(python("-S", "-c", script))) == pytest.approx(2.5)


def test_the_command_and_the_spark_job_are_in_the_package(python, project):
    assert '"labels":' in output(python("-m", "heatball", "plan", "--margin", "5%", "--json"))
    assert python("-m", "heatball", "plan", "--margin", "0").wait() == 2
    assert (project / "python/heatball/spark.py").read_text() == (project / "pipelines/spark_select.py").read_text()


def test_the_readme_s_example(python, project, tmp_path):
    example = re.findall(r"```python\n(.*?)```", (project / "README.md").read_text(), re.DOTALL)[0]
    (tmp_path / "fixtures").symlink_to(project / "fixtures")
    low, high = re.search(r"interval ([\d,]+) to ([\d,]+)", output(python("-c", example))).groups()
    assert 3700 < int(low.replace(",", "")) < int(high.replace(",", "")) < 4200
