"""Coverage and slack of the intervals on real pools, by `heatball backtest`, as a Markdown table.

python benches/intervals.py FOLDER [--trials 200]

The labels are in NAME.truth.parquet, beside NAME.parquet. `benches/pools.py` writes such pools.
One with a `score` is drawn with `--oversample`.
"""

import argparse
import json
import os
import subprocess
from pathlib import Path

import pyarrow.parquet as pq

BINARY = os.environ.get("HEATBALL", "target/release/heatball")
# Each column's budget, and the share of its labels that is withheld.
COLUMNS = {"30 labels": (30, 0.0), "128": (128, 0.0), "512": (512, 0.0), "128, a fifth missing": (128, 0.2)}


def cell(pool: Path, budget: int, missing: float, trials: int) -> str:
    files = [pool, "--labels", pool.with_suffix(".truth.parquet"), "--label", "label"]
    plan = ["--budgets", budget, "--missing", missing, "--methods", "heatball", "--trials", trials]
    design = ["--oversample", "score"] * ("score" in pq.read_schema(pool).names)
    command = [BINARY, "backtest", *map(str, [*files, *plan]), *design, "--json", "--quiet"]
    (result,) = json.loads(subprocess.check_output(command))["results"]
    return f"{result['coverage']:.2f}, {result['slack']:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trials", type=int, default=200)
    options = parser.parse_args()
    print("| Pool |", " | ".join(COLUMNS), "|\n|" + "---|" * (len(COLUMNS) + 1))
    for truth in sorted(options.folder.glob("*.truth.parquet")):
        pool = truth.with_name(truth.name.replace(".truth", ""))
        cells = (cell(pool, budget, missing, options.trials) for budget, missing in COLUMNS.values())
        print(f"| {pool.stem} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
