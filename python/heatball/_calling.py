"""What every call into the library shares: its keywords, its progress and its notices."""

import itertools
import json
import math
import os
import re
import sys
import time
import traceback
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Self, TypeAlias

from ._native import InputError

Path: TypeAlias = str | os.PathLike[str]
Names: TypeAlias = str | Iterable[str]

# Keywords that take one value or several, and among them those whose values are text.
TEXT_LISTS = {
    "features",
    "exclude",
    "keep",
    "by",
    "predicted",
    "not_applicable",
    "label",
    "columns",
    "choices",
    "methods",
}
LISTS = TEXT_LISTS | {"quantiles", "budgets"}
TEXTS = {"id", "prediction", "oversample", "size", "groups", "versus"}
COLUMN_NAMES = {"id", "prediction", "oversample", "size", "groups", "by", "predicted"}
SWITCHES = {"force", "accept_changes", "unlabelled"}
SHARES = {"margin", "share", "threshold", "quantiles"}
# A job that ends sooner than this shows no progress.
PATIENCE_SECONDS = 2.0
# A flag with any value that a notice gives it, or else text in quotes, which is the user's.
FLAG = re.compile(
    r'"(?:[^"\\]|\\.)*"|(?<!\S)--([a-z][a-z-]*)(?: (0|class|number|labelled|majority|mean|comma|point|skip|missing|none|previous|balanced|uniform)\b)?'
)


class Notice(UserWarning):
    """Something that heatball guessed, left out or doubts."""


def _plain(name: str, value: object) -> object:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if name in TEXT_LISTS | TEXTS:
        return str(value).lower() if isinstance(value, bool) else str(value)
    if name in SHARES and isinstance(value, str) and re.fullmatch(r"[0-9]*\.?[0-9]+ ?%", value):
        return float(value[:-1]) / 100
    value = getattr(value, "tolist", lambda: value)()
    if isinstance(value, float) and not math.isfinite(value) or not isinstance(value, str | int | float):
        raise InputError(f"{name}= is {value!r}. Give text or a finite number.")
    return value


def several(value: object) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def keywords(given: Mapping[str, object], *apart: str) -> str:
    """A function's arguments as the library takes them, without those that are None or go `apart`."""
    found: dict[str, object] = {}
    for name, value in given.items():
        if name in COLUMN_NAMES and type(value).__name__ in {"Series", "ndarray"}:
            example = 'pandas.DataFrame({"vector": list(matrix), "score": scores})'
            raise InputError(f"{name}= takes a column's name. Put the values in the pool, as in {example}.")
        if value is not None and name not in apart:
            found[name] = (
                list(dict.fromkeys(_plain(name, item) for item in several(value)))
                if name in LISTS
                else _plain(name, value)
            )
    return json.dumps(found)


def warn(notices: Iterable[str]) -> None:
    """Warns from the line that called the public function, with flags spelt as keywords."""

    def keyword(found: re.Match[str]) -> str:
        if not found[1]:
            return found[0]
        name = found[1].replace("-", "_") + "_" * (found[1] in {"as", "lambda"})
        if name in SWITCHES:
            return f"{name}=True"
        return f"{name}={found[2] or ''}" if found[2] in {None, "0"} else f'{name}="{found[2]}"'

    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    depth = sum(1 for _ in itertools.takewhile(lambda frame: frame.f_globals.get("__package__") == __package__, frames))
    for notice in notices:
        warnings.warn(FLAG.sub(keyword, notice), Notice, stacklevel=depth + 1)


class Progress:
    """On a terminal or in a notebook, one line that is rewritten. In a log, a line for each stage."""

    def __init__(self, quiet: bool) -> None:
        self.started, self.shown, self.quiet = time.monotonic(), "", quiet or sys.stderr is None
        self.rewrites = not self.quiet and ("ipykernel" in sys.modules or sys.stderr.isatty())

    def __call__(self, stage: str, share: float | None) -> None:
        seconds = time.monotonic() - self.started
        if self.quiet or seconds < PATIENCE_SECONDS:
            return
        line = f"heatball: {stage or 'Reading'}"
        if self.rewrites:
            line += f"{'' if share is None else f', {share:.0%}'} ({seconds:.0f} s)"
        if line != self.shown:
            print(
                f"\r{line:{len(self.shown) or 1}}" if self.rewrites else line,
                end="" if self.rewrites else "\n",
                file=sys.stderr,
                flush=True,
            )
            self.shown = line

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.rewrites and self.shown:
            print(f"\r{'':{len(self.shown)}}\r", end="", file=sys.stderr, flush=True)
