"""The results of `estimate`, `plan`, `backtest` and `report`.

The *pool* is the table of all records, and a *selection* is the rows chosen from it, each with a weight.
"""

import abc
import copy
import html
import json
from typing import Any, Literal

from . import _native
from ._calling import Path
from ._inputs import needed
from ._tables import Rows, as_html, as_text

# Columns that are left out when estimates are printed. `to_dict` and `to_pandas` include them.
DETAILS = {"standard_error", "total", "total_low", "total_high"}


class Answer(abc.ABC):
    """A result that wraps the library's JSON, and prints as a heading with tables."""

    def __init__(self, found: str) -> None:
        self._found: dict[str, Any] = json.loads(found)

    def to_dict(self) -> dict[str, Any]:
        """The dict that the command prints with `--json`."""
        return copy.deepcopy(self._found)

    @abc.abstractmethod
    def _shown(self) -> tuple[str, list[Rows]]:
        """The heading and the tables to print."""

    def __repr__(self) -> str:
        return as_text(*self._shown())

    def _repr_html_(self) -> str:
        return as_html(*self._shown())


class Estimates(Answer):
    """Figures for the whole pool, each with its confidence interval."""

    @property
    def answer(self) -> str:
        """The main figure in a sentence."""
        return str(self._found["answer"])

    @property
    def verdict(self) -> Literal["pass", "fail", "undecided"] | None:
        """The verdict on the claim in `above` or `below`, or None if there is no claim."""
        verdict: Literal["pass", "fail", "undecided"] | None = (self.decision or {}).get("verdict")
        return verdict

    @property
    def decision(self) -> dict[str, Any] | None:
        """The test of the claim, with the keys `verdict`, `summary`, `figures`, `more_labels` and `next_budget`."""
        found: dict[str, Any] | None = copy.deepcopy(self._found["decision"])
        return found

    def to_pandas(
        self, table: Literal["estimates", "overall", "metrics", "quantiles", "differences", "judges"] = "estimates"
    ) -> Any:
        """One table as a DataFrame. By default it has a row for each label, group and class."""
        if table not in ("estimates", "overall", "metrics", "quantiles", "differences", "judges"):
            raise _native.InputError(
                f"table= is {table!r}. Give estimates, overall, metrics, quantiles, differences or judges."
            )
        return needed("pandas", "to_pandas").DataFrame(self._found[table])

    def _shown(self) -> tuple[str, list[Rows]]:
        found = self._found
        whole = (
            [] if found["overall"] == found["estimates"] else [{**row, "group": "(all)"} for row in found["overall"]]
        )
        means = [{name: row[name] for name in row if name not in DETAILS} for row in found["estimates"] + whole]
        more = "" if found["more_labels"] is None else f" The margin needs about {found['more_labels']:,} more labels."
        agreements = [{name: row[name] for name in row if name != "pairs"} for row in found["agreements"]]
        tables = [found[name] for name in ("metrics", "quantiles", "differences", "judges")]
        verdict = f"{found['decision']['summary']} " if found["decision"] else ""
        return verdict + self.answer + more, [means, *tables, agreements]


class Plan(Answer):
    """The number of labels that a margin of error or a claim needs."""

    @property
    def labels(self) -> int:
        """The number of labels for the requested design. Features that predict the label can lower it."""
        return int(self._found["labels"])

    def _shown(self) -> tuple[str, list[Rows]]:
        verdicts = f" and {self._found['judged']:,} verdicts" if self._found["judged"] else ""
        return f"About {self.labels:,} labels{verdicts} should be enough.", [[self._found]]


class Backtest(Answer):
    """Each method's error and coverage on a pool whose labels are known."""

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each method and budget."""
        return needed("pandas", "to_pandas").DataFrame(self._found["results"])

    def _shown(self) -> tuple[str, list[Rows]]:
        hidden = {"error_se", "bias_se", "coverage_se"}
        heading = (
            "Efficiency is a simple random sample's mean squared error divided by this method's. Width is the width of "
            "this method's intervals divided by a random sample's. A column that ends in _se is a standard error."
        )
        return heading, [[{name: row[name] for name in row if name not in hidden} for row in self._found["results"]]]


class Report:
    """One HTML page about a selection and its estimates. A notebook displays the page."""

    def __init__(self, page: str) -> None:
        self.html = page

    def save(self, out: Path) -> None:
        """Writes the page, which needs no other file and no network."""
        _native.save_page(self.html, out, [])

    def __repr__(self) -> str:
        return "<heatball.Report: save() writes the page>"

    def _repr_html_(self) -> str:
        # The iframe stops the page's styles from affecting the notebook, and the reverse.
        return f'<iframe title="heatball report" sandbox srcdoc="{html.escape(self.html)}" style="width: 100%; height: 80vh; border: 0"></iframe>'
