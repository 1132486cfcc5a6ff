"""A year of nights through pipelines/heatball.mk, on a made-up lake.

python benches/nightly.py [--nights 365] [--rows 5000] [--add 40]

Rows expire after 14 days, and each week's files are compacted. One day in nine brings no data. Labels come back up to
three nights late, and one in fifty is wrong at first and corrected two nights later. The label is a skewed price, whose
mean drifts.
"""

import argparse
import datetime
import json
import os
import subprocess
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

BINARY = os.path.abspath(os.environ.get("HEATBALL", "target/release/heatball"))
MAKEFILE = Path(__file__).resolve().parents[1] / "pipelines/heatball.mk"
FIRST_MONDAY = datetime.date(2026, 1, 5)
RETENTION_DAYS = 14
DIMENSIONS = 64
# The time of a night is the median of this many, which removes most of the machine's noise.
TIMED_NIGHTS = 7


class Outcome(NamedTuple):
    sent: Counter[int]
    selected: list[int]
    # For each night: the processor seconds that make took, and the selection's rows and bytes.
    nights: list[tuple[float, int, int]]
    # For days and for weeks: whether each interval held the true mean.
    held: dict[str, list[bool]]


class Job:
    def __init__(self, folder: Path, rows: int, add: int) -> None:
        self.folder, self.rows, self.add, self.rng = folder, rows, add, np.random.default_rng(0)
        self.prices: dict[int, Any] = {}
        self.due: dict[int, list[tuple[int, float]]] = defaultdict(list)
        self.sent: Counter[int] = Counter()
        for name in ("lake", "labels"):
            (folder / name).mkdir()

    def arrive(self, night: int) -> None:
        hidden = self.rng.normal(size=(self.rows, 4))
        noise = self.rng.normal(size=(self.rows, DIMENSIONS))
        vectors = (np.repeat(hidden, DIMENSIONS // 4, axis=1) + 0.5 * noise).astype("float32")
        self.prices[night] = 100 * np.exp(0.6 * hidden[:, 0] + 0.3 * noise[:, 0] + 0.3 * np.sin(night / 20))
        ids = night * self.rows + np.arange(self.rows)
        texts = [self.rng.bytes(100).hex() for _ in ids]
        date = FIRST_MONDAY + datetime.timedelta(night)
        table = pd.DataFrame({"id": ids, "dt": date, "text": texts, "embedding": list(vectors)})
        table.to_parquet(self.folder / f"lake/{night:03}.parquet", index=False)

    def tidy(self, night: int) -> None:
        """Deletes the rows that have expired. On Sundays it also merges all files into one."""
        files, first = sorted((self.folder / "lake").iterdir()), (night + 1 - RETENTION_DAYS) * self.rows
        for group in [files] if night % 7 == 6 else [files[:1]]:
            table = pd.concat(map(pd.read_parquet, group))
            for file in group:
                file.unlink()
            table[table.id >= first].to_parquet(group[0], index=False, row_group_size=self.rows)
            if (table.id < first).all():
                group[0].unlink()

    def make(self, *words: str, every: str = "week") -> str:
        settings = {
            "HEATBALL": BINARY,
            "POOL": "lake",
            "ADD": self.add,
            "SENT": "sent",
            "LABELS": "labels",
            "LABEL": "price",
            "SELECT_FLAGS": "--forget text",
            "EXPORT_FLAGS": "--columns text",
            "ESTIMATE_FLAGS": f"--by dt --every {every} --history --conflicts last --json",
        }
        command = ["make", "-s", "-j2", "-f", str(MAKEFILE), *(f"{k}={v}" for k, v in settings.items()), *words]
        done = subprocess.run(
            command, cwd=self.folder, capture_output=True, text=True, env=os.environ | {"MAKEFLAGS": ""}
        )
        if done.returncode:
            raise RuntimeError(done.stderr)
        return done.stdout

    def label(self, night: int) -> None:
        """Hands out tonight's export, and writes the labels that are due, which may be none."""
        for key in pd.read_csv(self.folder / f"sent/{night}.csv").id:
            self.sent[key] += 1
            price, due = self.prices[key // self.rows][key % self.rows], night + int(self.rng.integers(4)) * (night > 0)
            if self.rng.random() < 0.02:
                self.due[due].append((key, 100 * price))
                due += 2
            self.due[due].append((key, price))
        self.write_labels(night)

    def write_labels(self, night: int) -> None:
        labels = pd.DataFrame(self.due.pop(night, []), columns=["id", "price"])
        labels.to_csv(self.folder / f"labels/night-{night}.csv", index=False)

    def held(self, every: str) -> list[bool]:
        found = []
        for figure in json.loads(self.make("estimate", every=every))["estimates"]:
            first = (datetime.date.fromisoformat(figure["group"]) - FIRST_MONDAY).days
            days = range(first, first + (7 if every == "week" else 1))
            truth = np.mean([self.prices[day] for day in days if day in self.prices])
            found.append(bool(figure["low"] <= truth <= figure["high"]))
        return found


def processor_seconds() -> float:
    """The processor time of finished commands. Unlike elapsed time, it changes little when the machine is busy."""
    times = os.times()
    return times.children_user + times.children_system


def run(nights: int, rows: int, add: int) -> Outcome:
    with tempfile.TemporaryDirectory() as scratch:
        job, selection, measured = Job(Path(scratch), rows, add), Path(scratch, "heatball-out/selection.parquet"), []
        for night in range(nights):
            if night % 9 != 8:
                job.arrive(night)
            job.tidy(night)
            started = processor_seconds()
            job.make("select", "export", *["estimate"] * (night > 0), f"EXPORT=sent/{night}.csv")
            seconds = processor_seconds() - started
            measured.append((seconds, len(pd.read_parquet(selection, columns=["id"])), selection.stat().st_size))
            job.label(night)
        for night in sorted(job.due):
            job.write_labels(night)
        held = {every: job.held(every) for every in ("day", "week")}
        return Outcome(job.sent, list(pd.read_parquet(selection).id), measured, held)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("nights", 365), ("rows", 5000), ("add", 40)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    outcome = run(options.nights, options.rows, options.add)
    print(f"{len(outcome.selected):,} rows were selected, {len(outcome.sent):,} were sent, and", end=" ")
    print(f"{sum(times > 1 for times in outcome.sent.values())} were sent twice.")
    for every, held in outcome.held.items():
        print(f"By {every}, {sum(held)} of {len(held)} intervals held the true mean.")
    print("| Night | Processor seconds | Selected rows | Selection (MB) | Bytes a row |\n|---|---|---|---|---|")
    for night in sorted({30, 90, 180, options.nights} & set(range(options.nights + 1))):
        seconds = np.median([own[0] for own in outcome.nights[:night][-TIMED_NIGHTS:]])
        _, rows, size = outcome.nights[night - 1]
        print(f"| {night} | {seconds:.2f} | {rows:,} | {size / 1e6:.1f} | {size // rows:,} |")


if __name__ == "__main__":
    main()
