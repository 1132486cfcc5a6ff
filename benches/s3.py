"""`select` on a bucket with latency, beside downloading the file and running on that. Prints Markdown.

python benches/s3.py [--rows 1000000] [--milliseconds 30]
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import boto3
import bucket
from speed import BINARY, Run, made_pool, measure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--milliseconds", type=float, default=30)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, bucket.running() as proxy:
        pool = made_pool(Path(scratch), options.rows, 384)
        proxy.client().create_bucket(Bucket="bench")
        proxy.client().upload_file(str(pool), "bench", "pool.parquet")
        environment, proxy.latency = proxy.environment(), options.milliseconds / 1000
        os.environ.clear()
        os.environ.update(environment)

        def direct(turn: int) -> Run:
            return measure(
                [BINARY, "select", "s3://bench/pool.parquet", "--budget", 1000, "--out", f"s3://bench/{turn}.parquet"],
                1,
            )

        def by_copy(turn: int) -> Run:
            start, client, out = (
                time.perf_counter(),
                boto3.client("s3", region_name=bucket.REGION),
                Path(scratch, f"{turn}.parquet"),
            )
            client.download_file("bench", "pool.parquet", str(pool))
            local = measure([BINARY, "select", pool, "--budget", 1000, "--out", out], 1)
            client.upload_file(str(out), "bench", f"copy-{turn}.parquet")
            return Run(time.perf_counter() - start, local.mebibytes, "")

        print(
            f"| A file of {pool.stat().st_size / 1e6:,.0f} MB | Requests | Downloaded | Time and memory |\n|---|---|---|---|"
        )
        for name, job in ("`select` on the bucket", direct), ("boto3's download, `select`, upload", by_copy):
            runs = []
            for turn in range(3):
                proxy.log.clear()
                runs.append((job(turn), len(proxy.log), sum(request.sent for request in proxy.log)))
            run, requests, sent = sorted(runs, key=lambda own: own[0].seconds)[1]
            print(f"| {name} | {requests} | {sent / 1e6:,.0f} MB | {run} |")


if __name__ == "__main__":
    main()
