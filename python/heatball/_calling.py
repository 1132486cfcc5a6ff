"""Progress and notices, which every call into the library shows in the same way."""

import itertools
import os
import sys
import time
import traceback
import warnings
from collections.abc import Iterable
from typing import Self, TypeAlias

Path: TypeAlias = str | os.PathLike[str]
Names: TypeAlias = str | Iterable[str]
# A notice's code, and its message twice: with options as command-line flags (--add 0), and as keywords (add=0).
NativeNotice: TypeAlias = tuple[str, str, str]

# A job that ends sooner than this shows no progress.
PATIENCE_SECONDS = 2.0


class Notice(UserWarning):
    """A warning that heatball made a guess, left something out, or found a reason to doubt a result."""

    code: str = ""
    """A name for the kind of notice, such as "labels-missing". It is the same in every release."""


def warn(notices: Iterable[NativeNotice]) -> None:
    """Issues each notice as a warning, from the line that called the public function."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    depth = sum(1 for _ in itertools.takewhile(lambda frame: frame.f_globals.get("__package__") == __package__, frames))
    for code, _, message in notices:
        warning = Notice(message)
        warning.code = code
        warnings.warn(warning, stacklevel=depth + 1)


def warn_of(code: str, message: str) -> None:
    """Issues a notice that only the Python module has, such as one about a DataFrame's index."""
    warn([(code, message, message)])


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
