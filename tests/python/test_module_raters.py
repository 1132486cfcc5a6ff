"""Units, raters and verdicts from Python, with agreement as krippendorff and scikit-learn compute it."""

import re

import krippendorff
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import cohen_kappa_score

import heatball as hb

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("level", ["nominal", "interval"])
def test_agreement_matches_other_programs(level):
    rng = np.random.default_rng(0)
    selection = hb.select(
        pd.DataFrame({"id": range(90), "thread": np.arange(90) // 3}), 30, unit="thread", features="none"
    )
    truth = rng.integers(1, 5, 90)
    votes = pd.DataFrame([(row, who, truth[row] + rng.choice([0, 0, 1])) for row in range(90) for who in "abcd"])
    votes = votes.set_axis(["id", "who", "label"], axis=1).sample(frac=0.6, random_state=0)
    kind = "class" if level == "nominal" else "number"
    wide = votes.pivot(index="who", columns="id", values="label")
    for given in (votes, votes.to_dict("list")):
        found = hb.estimate(selection, given, rater="who", conflicts="mean", as_=kind).to_dict()["agreement"]
        assert found["alpha"] == pytest.approx(krippendorff.alpha(wide.to_numpy(float), level_of_measurement=level))
        assert len(found["pairs"]) == 6
    for pair in found["pairs"]:
        both = wide.loc[pair["raters"]].dropna(axis=1).to_numpy(int)
        assert pair["kappa"] == (pytest.approx(cohen_kappa_score(*both)) if level == "nominal" else None)


@pytest.mark.parametrize("page", ["README.md", "docs/guides/gate.md"])
def test_the_documented_loop_reaches_a_verdict(page, project, monkeypatch):
    monkeypatch.chdir(project)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", (project / page).read_text(), re.DOTALL)), names)
    assert names["found"].verdict == "pass" and "Pass: " in repr(names["found"])


def test_a_failed_claim_raises_nothing_and_a_plan_needs_no_margin():
    selection = hb.select(pd.DataFrame({"id": range(500)}), 100, features="none")
    labels = {row: row % 2 == 0 for row in range(500)}
    assert [hb.estimate(selection, labels, above=own).verdict for own in ("90%", None)] == ["fail", None]
    assert hb.plan(below="1%").labels == 299
