"""The time from a million raw texts to a selection, beside embedding all of them with onnxruntime. Prints Markdown.

python benches/text.py [--rows 1000000] [--part 4000]

Each text is one of the reviews in the fixtures with its row's number added, so that no two are equal. onnxruntime embeds only a
part of them, and its time is scaled up to all.
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
from huggingface_hub import hf_hub_download
from tokenizers import Tokenizer

BINARY = os.environ.get("HEATBALL", "target/release/heatball")
BATCH = 32


def onnxruntime_seconds(texts: list[str]) -> float:
    model, tokens = (hf_hub_download("Xenova/all-MiniLM-L6-v2", name) for name in ("onnx/model.onnx", "tokenizer.json"))
    session, tokenizer = onnxruntime.InferenceSession(model), Tokenizer.from_file(tokens)
    tokenizer.enable_padding()
    start, texts = time.perf_counter(), sorted(texts, key=len)
    for first in range(0, len(texts), BATCH):
        batch = tokenizer.encode_batch(texts[first : first + BATCH])
        ids, mask = np.array([text.ids for text in batch]), np.array([text.attention_mask for text in batch])
        session.run(None, {"input_ids": ids, "attention_mask": mask, "token_type_ids": np.zeros_like(ids)})
    return time.perf_counter() - start


def heatball_seconds(pool: Path, *flags: object) -> float:
    command = [BINARY, "select", pool, "--text", "text", "--out", pool.with_name("selection.parquet"), *flags]
    start = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--part", type=int, default=4000)
    options = parser.parse_args()
    reviews = pd.read_csv("fixtures/reviews.csv", keep_default_na=False).text.tolist()
    texts = [f"{reviews[row % len(reviews)]} {row}" for row in range(options.rows)]
    with tempfile.TemporaryDirectory() as folder:
        pool, cache = Path(folder) / "pool.csv", Path(folder) / "cache"
        pd.DataFrame({"id": range(options.rows), "text": texts}).to_csv(pool, index=False)
        # This run downloads the model if need be, so that the others do not.
        heatball_seconds(pool, "--budget", 10, "--graph-rows", 10)
        first, again = (heatball_seconds(pool, "--budget", 200, "--cache", cache, "--seed", seed) for seed in (0, 1))
    part = np.random.default_rng(0).choice(options.rows, options.part, replace=False)
    scaled = onnxruntime_seconds([texts[row] for row in part]) * options.rows / options.part
    print(f"| {options.rows:,} texts | Time |\n|---|---|")
    print(f"| `select --text --budget 200` | {first:.0f} s |\n| The same again, with `--cache` | {again:.0f} s |")
    print(f"| onnxruntime embedding all of them (measured on {options.part:,}, and scaled) | {scaled:,.0f} s |")


if __name__ == "__main__":
    main()
