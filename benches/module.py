"""The Python module on a float32 matrix, beside the command on the same rows in a file. Prints Markdown.

python benches/module.py [--rows 1000000] [--runs 3]
"""

import argparse
import resource
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from speed import BINARY, Run, made_pool, measure

import heatball

WIDTH, BUDGET = 384, 1000


def peak_mebibytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1 << (20 if sys.platform == "darwin" else 10))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--select", metavar="NPY", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.select:
        # In a process of its own, whose peak so far is the matrix alone.
        matrix = np.load(options.select)
        before, start = peak_mebibytes(), time.perf_counter()
        heatball.select(matrix, budget=BUDGET, quiet=True)
        print(time.perf_counter() - start, peak_mebibytes() - before, file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as scratch:
        pool, stored = made_pool(Path(scratch), options.rows, WIDTH), Path(scratch, "matrix.npy")
        command = measure(
            [BINARY, "select", pool, "--budget", BUDGET, "--out", Path(scratch, "s.parquet")], options.runs
        )
        with stored.open("wb") as file:
            np.lib.format.write_array_header_1_0(
                file, {"descr": "<f4", "fortran_order": False, "shape": (options.rows, WIDTH)}
            )
            for batch in pq.ParquetFile(pool, pre_buffer=False).iter_batches(10_000, columns=["embedding"]):
                file.write(batch[0].flatten().to_numpy().tobytes())
        logs = [measure([sys.executable, __file__, "--select", stored], 1).log.split() for _ in range(options.runs)]
        seconds, added = (statistics.median(map(float, own)) for own in zip(*logs, strict=True))
    print(f"| {BUDGET:,} of {options.rows:,} rows of {WIDTH} | Time and added memory |\n|---|---|")
    print(f"| The command, on a file | {command} |\n| The module, on a matrix | {Run(seconds, added, '')} |")


if __name__ == "__main__":
    main()
