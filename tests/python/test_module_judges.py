"""Judges from Python: tables in memory as `join`, a selection as the pool, and agreement as scikit-learn computes it."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import cohen_kappa_score

import heatball as hb

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def answers(project):
    """The pool, the verdicts and the labels."""
    pool, truth = (pd.read_parquet(project / f"fixtures/answers{end}.parquet") for end in ("", ".truth"))
    return pool, pd.read_csv(project / "fixtures/answers.verdicts.csv", true_values=["yes"], false_values=["no"]), truth


def test_a_frame_joins_as_its_file_does(answers, project):
    pool, verdicts, truth = answers
    selection = hb.select(pool, 100, features="none")
    tables = [project / "fixtures/answers.verdicts.csv", verdicts, verdicts.set_index("id")]
    found = [hb.estimate(selection, truth, label="correct", judge="llm_*", join=table).to_pandas() for table in tables]
    np.testing.assert_allclose([own.estimate[0] for own in found], found[0].estimate[0], rtol=1e-12)
    with pytest.raises(hb.InputError, match="no column 'id'"):
        hb.estimate(selection, truth, label="correct", judge="llm_a", join=verdicts.drop(columns="id"))


def test_a_selection_is_the_pool_of_a_second_phase_and_kappa_is_weighted(answers):
    pool, verdicts, truth = answers
    first = hb.select(pool, 400, features="none")
    second = hb.select(first, 80, features="none", judge="llm_a", join=verdicts[verdicts.id.isin(first.ids)])
    found = hb.estimate(second, truth, label="correct")
    assert set(second.ids) < set(first.ids) and found.to_dict()["rows"] == len(pool)
    rows = second.to_pandas().merge(truth)
    expected = cohen_kappa_score(rows.llm_a, rows.correct, sample_weight=rows.sample_weight)
    np.testing.assert_allclose(found.to_pandas("judges").kappa, expected)
