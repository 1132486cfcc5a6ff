"""Time and peak memory of each stage and of whole commands, beside benches/speed_peer.py. Prints Markdown.

python benches/speed.py [--rows 1000000] [--runs 3] [--large]
"""

import argparse
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

BINARY = os.environ.get("HEATBALL", "target/release/heatball")
PEER = [sys.executable, str(Path(__file__).with_name("speed_peer.py"))]


@dataclass
class Run:
    seconds: float
    mebibytes: float
    log: str

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.mebibytes:,.0f} MiB"


def write_embeddings(path: Path, rows: int, width: int) -> None:
    """Like text embeddings: topics of very unequal size, each varying in a few directions of its own."""
    rng, topics = np.random.default_rng(1), 150
    fading = (1 + np.arange(width, dtype=np.float32)) ** np.float32(-0.5)
    shapes = rng.standard_normal((topics, 11, width), np.float32) * fading
    schema = pa.schema([("id", pa.int64()), ("embedding", pa.list_(pa.float32(), width))])
    with pq.ParquetWriter(path, schema, use_dictionary=False) as writer:
        for first in range(0, rows, 50_000):
            count = min(50_000, rows - first)
            topic = (topics ** rng.random(count)).astype(int) - 1
            values = rng.standard_normal((count, width), np.float32) * fading / 10
            for own, shape in enumerate(shapes):
                members = np.flatnonzero(topic == own)
                values[members] += shape[0] + rng.standard_normal((len(members), 10), np.float32) @ shape[1:] / 5
            vectors = pa.FixedSizeListArray.from_arrays(values.reshape(-1), width)
            writer.write_table(pa.Table.from_arrays([first + np.arange(count), vectors], schema=schema))


def made_pool(folder: Path, rows: int, width: int) -> Path:
    path = folder / f"{rows}x{width}.parquet"
    # In another process, as a child's peak memory starts from its parent's.
    with ProcessPoolExecutor(1) as worker:
        worker.submit(write_embeddings, path, rows, width).result()
    return path


def measure(command: Sequence[object], runs: int) -> Run:
    """The run with the median time."""
    found = []
    for _ in range(runs):
        start = time.perf_counter()
        child = subprocess.Popen(
            [str(word) for word in command], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        )
        log = child.stderr.read() if child.stderr else ""
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            sys.exit(f"{command} failed: {log}")
        found.append(
            Run(time.perf_counter() - start, usage.ru_maxrss / (1 << (20 if sys.platform == "darwin" else 10)), log)
        )
    middle = statistics.median_low(run.seconds for run in found)
    return next(run for run in found if run.seconds == middle)


def stages(run: Run) -> str:
    marks = [(float(at), name) for at, name in re.findall(r"^\[ *([\d.]+) s\] (.*)$", run.log, re.MULTILINE)]
    ends = [at for at, _ in marks[1:]] + [run.seconds]
    return "\n".join(f"| {name} | {end - at:.2f} |" for (at, name), end in zip(marks, ends, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--large", action="store_true", help="also a budget of 50,000, and a graph of all rows")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "out.parquet")

        def ours(*words: object) -> Run:
            out.unlink(missing_ok=True)
            return measure([BINARY, *words, "--out", out], options.runs)

        wide = made_pool(Path(scratch), options.rows, 384)
        select, graph = ours("select", wide, "--budget", 1000), ours("graph", wide)
        print(f"| {options.rows:,} rows of 384 | heatball | NumPy and faiss |\n|---|---|---|")
        print(f"| select 1,000 | {select} | {measure([*PEER, 'select', wide, 1000], options.runs)} |")
        print(f"| graph | {graph} | {measure([*PEER, 'graph', wide], 1)} |")
        print(f"| decode only | | {measure([*PEER, 'decode', wide], options.runs)} |")
        for name, run in (("select", select), ("graph", graph)):
            print(f"\n| Stage of `{name}` | Seconds |\n|---|---|\n{stages(run)}")
        print("\n| Rows of 64 | Budget 1,000 | Budget 10,000 |\n|---|---|---|")
        for rows in (options.rows, 10 * options.rows):
            narrow = made_pool(Path(scratch), rows, 64)
            print(f"| {rows:,} |", *(f"{ours('select', narrow, '--budget', budget)} |" for budget in (1000, 10_000)))
            if options.large:
                flags = [50_000] if rows == options.rows else [1000, "--graph-rows", "all"]
                print("| `--budget", *flags, f"` | {ours('select', narrow, '--budget', *flags)} | |")


if __name__ == "__main__":
    main()
