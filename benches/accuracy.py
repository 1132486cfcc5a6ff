"""heatball's efficiency beside that of other methods, on real pools, as a Markdown table.

python benches/accuracy.py FOLDER [--trials 200] [--peer-trials 100]

`benches/pools.py` writes the pools. One with a `score` is drawn with `--oversample`, and its peers use the score too.
The peers' figures do not depend on heatball's method, and are kept in FOLDER/NAME.peers.json.
"""

import argparse
import json
import os
import subprocess
import tempfile
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import pandas as pd
import peers
import pyarrow.parquet as pq

BINARY = os.environ.get("HEATBALL", "target/release/heatball")
BUDGETS = [128, 512]


def has_score(pool: Path) -> bool:
    return "score" in pq.read_schema(pool).names


def column(path: Path, name: str) -> pd.Series:
    return pd.read_parquet(path, columns=["id", name]).sort_values("id")[name]


def reduced(pool: Path) -> peers.Points:
    """The coordinates that heatball itself works on."""
    with tempfile.TemporaryDirectory() as scratch:
        points = Path(scratch, "points.parquet")
        subprocess.run([BINARY, "reduce", pool, "--out", points, "--quiet"], check=True, capture_output=True)
        return np.stack(column(points, "point").tolist())


def peer_efficiencies(pool: Path, trials: int) -> dict[str, list[float]]:
    kept = pool.with_suffix(".peers.json")
    if not kept.exists():
        labels = pd.get_dummies(column(pool.with_suffix(".truth.parquet"), "label").to_frame()).to_numpy(float)
        if has_score(pool):
            errors = peers.by_score(column(pool, "score").to_numpy(), labels[:, 0], BUDGETS)
        else:
            errors = peers.by_features(reduced(pool), labels, BUDGETS, trials)
        found = {name: [peers.random_sample(labels, k) / own[k] for k in BUDGETS] for name, own in errors.items()}
        kept.write_text(json.dumps(found))
    return dict(json.loads(kept.read_text()))


def own_efficiencies(pool: Path, trials: int) -> list[float]:
    files = [pool, "--labels", pool.with_suffix(".truth.parquet"), "--label", "label"]
    plan = ["--budgets", ",".join(map(str, BUDGETS)), "--methods", "heatball", "--trials", trials]
    design = ["--oversample", "score"] * has_score(pool)
    output = subprocess.check_output([BINARY, "backtest", *map(str, [*files, *plan]), *design, "--json", "--quiet"])
    return [result["efficiency"] for result in json.loads(output)["results"]]


def cell(figures: list[float]) -> str:
    return " / ".join(f"{figure:#.3g}".rstrip(".") for figure in figures)


def compare(pools: list[Path], trials: int, peer_trials: int) -> list[float]:
    """Prints a table of pools that have the same peers, and returns heatball's leads over the best of them."""
    leads: list[float] = []
    for pool in pools:
        others, own = peer_efficiencies(pool, peer_trials), own_efficiencies(pool, trials)
        if not leads:
            print("\n| Pool | heatball |", " | ".join(others), "| Lead |\n|" + "---|" * (len(others) + 3))
        lead = (own / np.max(list(others.values()), axis=0)).tolist()
        print(f"| {pool.stem} |", " | ".join(map(cell, [own, *others.values(), lead])), "|", flush=True)
        leads += lead
    print(f"\n{geometric_mean(leads):.2f} times the best peer")
    return leads


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--peer-trials", type=int, default=100)
    options = parser.parse_args()
    pools = sorted(path.with_name(path.name.replace(".truth", "")) for path in options.folder.glob("*.truth.parquet"))
    kinds = [pool for pool in pools if not has_score(pool)], [pool for pool in pools if has_score(pool)]
    leads = [lead for kind in kinds if kind for lead in compare(kind, options.trials, options.peer_trials)]
    print(f"{geometric_mean(leads):.2f} on all pools together")


if __name__ == "__main__":
    main()
