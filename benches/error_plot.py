"""Error against labels on the fixtures, by `heatball backtest`. Redraws docs/images/error.svg.

python benches/error_plot.py [--trials 60]
"""

import argparse
import json
import os
import subprocess
from pathlib import Path
from typing import Any

from matplotlib import rcParams
from matplotlib.figure import Figure

BINARY = os.environ.get("HEATBALL", "target/release/heatball")
BUDGETS = [16, 32, 64, 128, 256, 512]
POOLS = {"mnist01": "MNIST 0/1: both shares", "diamonds": "Diamonds: mean price ($)"}


def backtest(pool: str, trials: int) -> list[dict[str, Any]]:
    files = [f"fixtures/{pool}.parquet", "--labels", f"fixtures/{pool}.truth.parquet", "--label", "label"]
    plan = ["--budgets", ",".join(map(str, BUDGETS)), "--methods", "heatball,random", "--trials", str(trials)]
    results: list[dict[str, Any]] = json.loads(
        subprocess.check_output([BINARY, "backtest", *files, *plan, "--json", "--quiet"])
    )["results"]
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=60)
    trials = parser.parse_args().trials
    rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "heatball"})
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, (pool, title) in zip(figure.subplots(1, len(POOLS)), POOLS.items(), strict=True):
        results = backtest(pool, trials)
        for method, colour in (("random", "#e69f00"), ("heatball", "#0072b2")):
            own = [result for result in results if result["method"] == method]
            errors, doubts = ([result[key] for result in own] for key in ("error", "error_se"))
            axes.errorbar(BUDGETS, errors, doubts, color=colour, marker="o", label=method)
        axes.set(title=title, xscale="log", yscale="log", xlabel="labels", ylabel="root mean squared error")
        axes.set_xticks(BUDGETS, map(str, BUDGETS))
        axes.set_xticks([], minor=True)
        axes.legend(frameon=False)
    figure.savefig(Path("docs/images/error.svg"), metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    main()
