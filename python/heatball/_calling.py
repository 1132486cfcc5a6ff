"""Progress and notices, which every call into the library shows in the same way."""

import itertools
import os
import re
import sys
import time
import traceback
import warnings
from collections.abc import Iterable
from typing import Self, TypeAlias

from ._keywords import COMMANDS, options_of

Path: TypeAlias = str | os.PathLike[str]
Names: TypeAlias = str | Iterable[str]

# The keywords whose flags take no value. `unlabelled` is an argument of `export`, and not a declared option.
SWITCHES = {"unlabelled"} | {
    name for command in COMMANDS for name, option in options_of(command).items() if option.kind == "switch"
}
# A job that ends sooner than this shows no progress.
PATIENCE_SECONDS = 2.0
# A flag with any value that a notice gives it, or else text in quotes, which is the user's.
FLAG = re.compile(
    r'"(?:[^"\\]|\\.)*"|(?<!\S)--([a-z][a-z-]*)(?: (0|class|number|labelled|majority|mean|comma|point|skip|missing|none|previous|balanced|uniform)\b)?'
)


class Notice(UserWarning):
    """A warning that heatball made a guess, left something out, or found a reason to doubt a result."""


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
    """Shows a job's progress: as one updating line in a terminal or notebook, and otherwise as a line for each stage."""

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
