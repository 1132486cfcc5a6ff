"""With uniform weights, estimates and standard errors are those of svy, a survey package."""

import numpy as np
import polars as pl
import pytest
import svy

ROWS = 400_000


@pytest.fixture
def pool(heatball):
    """So large that the finite-population correction, which svy is not given, is under a part in a thousand."""
    rng = np.random.default_rng(1)
    score = rng.beta(0.6, 3, ROWS)
    table = pl.DataFrame(
        {
            "id": np.arange(ROWS),
            "x": rng.normal(size=ROWS),
            "score": score,
            "views": rng.integers(1, 20, ROWS),
            "language": rng.choice(["en", "fr", "de"], ROWS, p=[0.8, 0.12, 0.08]),
            "device": rng.choice(["phone", "desk"], ROWS),
            "toxic": (rng.random(ROWS) < score) * 1.0,
            "price": rng.gamma(2, 1 + 9 * score),
        }
    )
    table.write_parquet("pool.parquet")
    return table


@pytest.mark.parametrize(
    "flags", ["--oversample score", "--size views", "--oversample score --size views", "--groups language"]
)
def test_means_and_groups_match_svy(heatball, pool, flags):
    options = "--features x --weights uniform --budget 150 --graph-rows 3000 --out s.parquet"
    heatball("select", "pool.parquet", *flags.split(), *options.split())
    rows = pl.read_parquet("s.parquet").drop("sample_point", "sample_design", "sample_balance", strict=False)
    rows = rows.with_columns(weight=(pl.col("views") if "--size" in flags else 1) / pl.col("sample_probability"))
    stratum = "language" if "--groups" in flags else None
    if stratum:
        rows = rows.join(pool.group_by(stratum).len(), on=stratum)
        rows = rows.with_columns(weight=pl.col("weight") * pl.col("len") / pl.col("weight").sum().over(stratum))
    np.testing.assert_allclose(rows["sample_weight"], rows["weight"] / rows["weight"].sum(), rtol=1e-9)

    sample = svy.Sample(rows, svy.Design(wgt="weight", stratum=stratum))
    for label, by in [("toxic", None), ("price", None), ("price", "device")]:
        found = heatball(
            "estimate", "s.parquet", "--labels", "pool.parquet", "--label", label, *(["--by", by] * bool(by))
        )
        expected = sorted(sample.estimation.mean(label, by=by).estimates, key=lambda entry: entry.by_level or ())
        np.testing.assert_allclose([e["estimate"] for e in found["estimates"]], [e.est for e in expected], rtol=1e-9)
        np.testing.assert_allclose(
            [e["standard_error"] for e in found["estimates"]], [e.se for e in expected], rtol=1e-3
        )


@pytest.mark.parametrize("flags", ["", "--oversample score --size views", "--groups language"])
def test_svy_gets_the_same_mean_and_total_from_the_survey_export(heatball, pool, flags):
    heatball("select", "pool.parquet", *f"{flags} --features x --budget 150 --graph-rows 3000 --out s.parquet".split())
    pool.filter(pl.col("id") % 5 > 0).join(pl.read_parquet("s.parquet").select("id"), on="id").write_csv("labels.csv")
    labels = ["s.parquet", "--labels", "labels.csv", "--label", "price"]
    (found,) = heatball("estimate", *labels)["estimates"]
    heatball("export", *labels, "--survey", "--out", "survey.csv")
    design = svy.Design(wgt="sample_expansion", stratum="sample_stratum", psu="sample_unit")
    estimation = svy.Sample(pl.read_csv("survey.csv"), design).estimation
    (mean,), (total,) = estimation.mean("price").estimates, estimation.total("price").estimates
    np.testing.assert_allclose([mean.est, total.est], [found["estimate"], found["total"]], rtol=1e-9)
    assert mean.se > 0.85 * found["standard_error"]
