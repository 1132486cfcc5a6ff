"""Point values beside scikit-learn's and NumPy's, at the selection's weights."""

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

ROWS = 1500


@pytest.fixture(params=[[], ["--oversample", "old", "--size", "views", "--groups", "site"]], ids=["equal", "unequal"])
def rows(heatball, request):
    rng = np.random.default_rng(0)
    old, site = rng.beta(1, 3, ROWS).round(2), rng.choice(["busy", "quiet"], ROWS, p=[0.9, 0.1])
    kind, price = rng.choice(["a", "b", "c", "rare"], ROWS, p=[0.4, 0.3, 0.2, 0.1]), rng.gamma(2, 9, ROWS).round()
    pool = pd.DataFrame({"id": range(ROWS), "x": rng.normal(size=ROWS), "old": old, "site": site, "kind": kind})
    pool = pool.assign(
        new=old * rng.uniform(0.6, 1.4, ROWS),
        views=rng.integers(1, 9, ROWS),
        toxic=(rng.random(ROWS) < old) & (site == "busy"),
        guess=np.where((rng.random(ROWS) < 0.7) & (kind != "rare"), kind, rng.choice(["a", "b", "novel"], ROWS)),
        price=price,
        quote=price + rng.normal(0, 4, ROWS),
    )
    pool.to_parquet("pool.parquet")
    heatball("select", "pool.parquet", "--features", "x", "--budget", 250, "--out", "s.parquet", *request.param)
    return pd.read_parquet("s.parquet")


@pytest.fixture
def ask(heatball):
    """Returns a function that picks one estimate out of the answer."""

    def run(*flags):
        answer = heatball("estimate", "s.parquet", "--labels", "pool.parquet", *flags)

        def pick(key, fields):
            (entry,) = [own for own in answer[key] if ({"group": None} | fields).items() <= own.items()]
            assert entry["estimate"] is None or entry["low"] <= entry["estimate"] <= entry["high"]
            return np.nan if entry["estimate"] is None else entry["estimate"]

        return pick

    return run


def near(value):
    return pytest.approx(value, rel=1e-9, abs=1e-12, nan_ok=True)


def test_yes_or_no_in_the_pool_and_in_a_group_with_no_positive(rows, ask):
    pick = ask("--label", "toxic", "--predicted", "old", "--predicted", "new", "--threshold", 0.4, "--by", "site")
    for group, own in [(None, rows), *rows.groupby("site")]:
        y, weights, expected = own["toxic"], {"sample_weight": own["sample_weight"]}, {}
        for model in ["old", "new"]:
            said = own[model] >= 0.4
            scores = metrics.precision_recall_fscore_support(y, said, average="binary", zero_division=np.nan, **weights)
            expected[model] = dict(zip(["precision", "recall", "f1"], scores[:3], strict=True))
            expected[model]["accuracy"] = metrics.accuracy_score(y, said, **weights)
            expected[model]["auc"] = metrics.roc_auc_score(y, own[model], **weights) if y.any() else np.nan
        for metric, value in expected["new"].items():
            fields = {"group": group, "model": "new", "metric": metric}
            assert pick("metrics", fields) == near(value)
            assert pick("differences", fields | {"versus": "old"}) == near(value - expected["old"][metric])


def test_classes_of_which_one_is_never_predicted_and_one_never_labelled(rows, ask):
    pick, classes = ask("--label", "kind", "--predicted", "guess"), ["a", "b", "c", "novel", "rare"]
    pair, weights = (rows["kind"], rows["guess"]), {"sample_weight": rows["sample_weight"]}
    scores = metrics.precision_recall_fscore_support(*pair, labels=classes, zero_division=np.nan, **weights)
    for metric, values in zip(["precision", "recall", "f1"], scores[:3], strict=True):
        assert [pick("metrics", {"metric": metric, "class": name}) for name in classes] == near(list(values))
    assert pick("metrics", {"metric": "accuracy"}) == near(metrics.accuracy_score(*pair, **weights))
    assert pick("metrics", {"metric": "macro_f1"}) == near(metrics.f1_score(*pair, average="macro", **weights))


def test_numbers_their_quantiles_and_a_difference_between_groups(rows, ask):
    flags = ["--predicted", "quote", "--quantiles", "0.1,0.5,0.93", "--by", "site", "--versus", "busy"]
    pick, pair, weights = ask("--label", "price", *flags), (rows["price"], rows["quote"]), rows["sample_weight"]
    assert pick("metrics", {"metric": "mae"}) == near(metrics.mean_absolute_error(*pair, sample_weight=weights))
    assert pick("metrics", {"metric": "rmse"}) == near(metrics.root_mean_squared_error(*pair, sample_weight=weights))
    for share in [0.1, 0.5, 0.93]:
        assert pick("quantiles", {"quantile": share}) == np.quantile(
            pair[0], share, weights=weights, method="inverted_cdf"
        )
    busy, quiet = (np.average(own["price"], weights=own["sample_weight"]) for _, own in rows.groupby("site"))
    assert pick("differences", {"group": "quiet", "metric": None, "quantile": None}) == near(quiet - busy)
