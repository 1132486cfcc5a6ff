"""Picks which records to label, assigns each a weight, and estimates a figure for all of them.

    selection = heatball.select(frame, budget=200)
    selection.export("to-label.xlsx", label="toxic", choices=["yes", "no"])
    heatball.estimate(selection, "labelled.xlsx", label="toxic")

The *pool* is the table of all records, and a *selection* is the rows chosen from it, each with a weight.

Each function does what the command of the same name does, and its keywords are that command's flags. A keyword that is
None has its default. Wrong input raises `InputError`, and the command's notices become `Notice` warnings.
"""

from ._answers import Backtest, Estimates, Plan, Report
from ._calling import Notice
from ._choosing import plan, select, weigh
from ._estimating import backtest, estimate, report
from ._native import InputError, __version__
from ._selection import Selection, load

__all__ = [
    "Backtest",
    "Estimates",
    "InputError",
    "Notice",
    "Plan",
    "Report",
    "Selection",
    "__version__",
    "backtest",
    "estimate",
    "load",
    "plan",
    "report",
    "select",
    "weigh",
]
