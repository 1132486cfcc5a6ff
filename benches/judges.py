"""heatball's judges beside PPI++ from ppi-python, as a Markdown table of efficiencies.

python benches/judges.py [--trials 200]

PPI++ gets a simple random sample, and whichever single judge turns out to serve it best. heatball gets all the judges at
`select`. It runs once without features, so that both methods know the same, and once with the pool's features.
"""

import argparse
import json
import os
import subprocess
from typing import NamedTuple

import numpy as np
import pandas as pd
from ppi_py import ppi_mean_pointestimate

BINARY = os.environ.get("HEATBALL", "target/release/heatball")
BUDGETS = 128, 512
# PPI++ is quick, so it gets enough trials to make its own sampling error negligible.
PEER_TRIALS = 4000


class Job(NamedTuple):
    pool: str
    label: str
    judges: list[str]
    verdicts: str | None = None


JOBS = [
    Job("census", "label", ["score"]),
    Job("answers", "correct", ["llm_a", "llm_b", "llm_c"], "answers.verdicts.csv"),
]


def of_heatball(job: Job, budget: int, trials: int, *flags: str) -> float:
    files = [f"fixtures/{job.pool}.parquet", "--labels", f"fixtures/{job.pool}.truth.parquet", "--label", job.label]
    judges = ["--judge", ",".join(job.judges), *(["--join", f"fixtures/{job.verdicts}"] if job.verdicts else [])]
    plan = ["--budgets", str(budget), "--methods", "heatball", "--trials", str(trials), "--json", "--quiet"]
    (result,) = json.loads(subprocess.check_output([BINARY, "backtest", *files, *judges, *plan, *flags]))["results"]
    return float(result["efficiency"])


def of_ppi(job: Job, budget: int) -> float:
    pool, truth = (pd.read_parquet(f"fixtures/{job.pool}{end}.parquet") for end in ("", ".truth"))
    table = pd.read_csv(f"fixtures/{job.verdicts}") if job.verdicts else pool
    table = table[["id", *job.judges]].merge(truth).replace({"yes": 1, "no": 0})
    labels, rng = table[job.label].to_numpy(float), np.random.default_rng(0)
    errors = []
    for judge in job.judges:
        verdicts = table[judge].astype(float)
        values = verdicts.fillna(verdicts.mean()).to_numpy()
        samples = (rng.choice(len(labels), budget, replace=False) for _ in range(PEER_TRIALS))
        found = [ppi_mean_pointestimate(labels[rows], values[rows], np.delete(values, rows)) for rows in samples]
        errors.append(np.mean(np.square(np.ravel(found) - labels.mean())))
    return float(labels.var() / budget * (1 - budget / len(labels)) / min(errors))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    trials = parser.parse_args().trials
    print("| Pool | PPI++ | heatball without features | heatball |\n|---|---|---|---|")
    for job in JOBS:
        columns = [
            [of_ppi(job, budget) for budget in BUDGETS],
            [of_heatball(job, budget, trials, "--features", "none") for budget in BUDGETS],
            [of_heatball(job, budget, trials) for budget in BUDGETS],
        ]
        print(f"| {job.pool} |", " | ".join(f"{few:.1f} / {many:.1f}" for few, many in columns), "|", flush=True)


if __name__ == "__main__":
    main()
