"""Bias and coverage on a real pool that grows, with a numeric label that drifts upwards over time.

python benches/drift.py fixtures/diamonds.parquet [--rows 6000] [--rounds 5] [--add 30] [--seeds 50]

The labels are in NAME.truth.parquet, beside NAME.parquet.
"""

import argparse
import json
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq

BINARY = os.environ.get("HEATBALL", "target/release/heatball")


def heatball(*words: object) -> Any:
    command = [BINARY, *map(str, words), "--json", "--quiet"]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pool", type=Path)
    for name, default in (("rows", 6000), ("rounds", 5), ("add", 30), ("seeds", 50)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    truth, rng = options.pool.with_suffix(".truth.parquet"), np.random.default_rng(0)
    table = pq.read_table(options.pool).join(pq.read_table(truth), "id").sort_by("id")
    table = table.take(rng.choice(table.num_rows, options.rows, replace=False))
    labels = table["label"].to_numpy()
    arrival = np.argsort(labels.argsort().argsort() / len(labels) + rng.normal(0, 0.3, len(labels)))
    errors, held, widths = [], [], []
    with tempfile.TemporaryDirectory() as scratch:
        days = [Path(scratch, f"{day}.parquet") for day in range(options.rounds)]
        for day, rows in zip(days, np.array_split(arrival, options.rounds), strict=True):
            pq.write_table(table.take(rows).drop_columns("label"), day)
        for seed in range(options.seeds):
            out = Path(scratch, f"selection-{seed}.parquet")
            for so_far in range(1, options.rounds + 1):
                heatball(
                    "select", *days[:so_far], "--add", options.add, "--seed", seed, "--previous", out, "--out", out
                )
            found = heatball("estimate", out, "--labels", truth, "--label", "label")["estimates"][0]
            errors.append(found["estimate"] - labels.mean())
            held.append(found["low"] <= labels.mean() <= found["high"])
            widths.append(found["high"] - found["low"])
    error, doubt = np.sqrt(np.mean(np.square(errors))), np.std(errors, ddof=1) / options.seeds**0.5
    print(f"mean {labels.mean():.4g}, error {error:.3g}, bias {np.mean(errors):.2g} ± {doubt:.2g}")
    print(f"covered {sum(held)} of {len(held)}, slack {np.mean(widths) / (3.92 * error):.2f}")


if __name__ == "__main__":
    main()
