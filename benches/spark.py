"""Time of the Spark job at two pool sizes, beside heatball alone, on this machine's cores. Prints Markdown.

python benches/spark.py [--rows 1000000] [--width 64]
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import pyarrow.parquet as pq
from speed import BINARY, made_pool, measure

JOB = Path(__file__).parents[1] / "pipelines/spark_select.py"
SUBMIT = [Path(sys.executable).with_name("spark-submit"), "--driver-memory", "4g", "--conf", "spark.ui.enabled=false"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--width", type=int, default=64)
    options = parser.parse_args()
    os.environ.update(HEATBALL=BINARY, SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    print(f"| Rows of {options.width} | Spark job | heatball alone | Same rows and weights |\n|---|---|---|---|")
    for rows in (options.rows, 10 * options.rows):
        with tempfile.TemporaryDirectory() as scratch:
            flags = [made_pool(Path(scratch), rows, options.width), "--budget", 1000, "--out"]
            outs = Path(scratch, "spark.parquet"), Path(scratch, "alone.parquet")
            on_spark = measure([*SUBMIT, JOB, *flags, outs[0]], 1)
            alone = measure([BINARY, "select", *flags, outs[1]], 1)
            ours, theirs = (pq.read_table(out, columns=["id", "sample_weight"]).to_pydict() for out in outs)
            same = "yes" if ours == theirs else "no"
            print(f"| {rows:,} | {on_spark.seconds:.0f} s | {alone.seconds:.1f} s | {same} |", flush=True)


if __name__ == "__main__":
    main()
