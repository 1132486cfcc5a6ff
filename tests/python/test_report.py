"""The report in headless Chromium."""

import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright

COLUMN = '<img src=x onerror="alert(1)">'
LABEL = "</title></svg><script>alert(2)</script>"


def launch(playwright):
    browsers = [os.environ.get("CHROMIUM"), *map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])]
    return playwright.chromium.launch(executable_path=next(filter(None, browsers)))


def test_markup_stays_text_and_everything_is_drawn(heatball):
    rng = np.random.default_rng(0)
    group = rng.choice(["<i>a</i>", "b & c"], 2000)
    ids = [f'"><b>{row}' for row in range(2000)]
    pd.DataFrame({"id": ids, "x": rng.normal(size=2000), COLUMN: group}).to_parquet("pool.parquet")
    pd.DataFrame({"id": ids, "<u>y": np.where(group == "b & c", LABEL, "fine")}).to_parquet("labels.parquet")
    heatball("select", "pool.parquet", "--budget", 80, "--out", "s.parquet")
    labels = ["s.parquet", "--labels", "labels.parquet", "--label", "<u>y"]
    share = heatball("estimate", *labels)["estimates"][0]["estimate"]
    heatball("report", *labels, "--out", "whole.html")
    heatball("report", *labels, "--by", COLUMN, "--out", "groups.html")
    heatball("report", "s.parquet", "--out", "bare.html")

    with sync_playwright() as playwright:
        browser = launch(playwright)
        for name, expected in [("whole", [LABEL, f"{share:.1%}"]), ("groups", [LABEL, "<i>a</i>"]), ("bare", [])]:
            page, events = browser.new_page(offline=True), []
            for event in ["request", "dialog", "console", "pageerror"]:
                page.on(event, lambda happening, events=events: events.append(happening))
            url = Path(f"{name}.html").resolve().as_uri()
            page.goto(url)
            assert [getattr(event, "url", event) for event in events] == [url]
            assert page.locator("script, img, u, main > section i:not([style])").count() == 0
            assert all(text in page.inner_text("main") for text in [COLUMN, "2,000", *expected])
            assert page.locator("#estimates").count() == bool(expected)

            weights = pd.read_parquet("s.parquet")["sample_weight"]
            widths = page.eval_on_selector_all("#map circle", "all => all.map(c => c.getBoundingClientRect().width)")
            assert len(widths) == 80 and min(widths) > 2 and np.corrcoef(widths, weights)[0, 1] > 0.8
            assert page.locator("#profiles h3").all_inner_texts() == ["x", COLUMN]
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_every_chart_fits_a_wide_and_a_narrow_window(heatball):
    rng = np.random.default_rng(1)
    score, days = rng.random(3000), pd.to_timedelta(rng.integers(0, 28, 3000), unit="D")
    pool = {"id": range(3000), "x": rng.normal(size=3000), "seen": pd.Timestamp("2026-03-02") + days}
    pd.DataFrame({**pool, "old": score**2, COLUMN: score, "y": rng.random(3000) < score}).to_parquet("pool.parquet")
    heatball("select", "pool.parquet", "--features", "x", "--budget", 200, "--out", "s.parquet")
    asked = ["s.parquet", "--labels", "pool.parquet", "--label", "y", "--predicted", "old", "--predicted", COLUMN]
    asked += ["--by", "seen", "--every", "week", "--versus", "previous"]
    heatball("report", *asked, "--out", "report.html")

    with sync_playwright() as playwright:
        page = launch(playwright).new_page(offline=True)
        page.goto(Path("report.html").resolve().as_uri())
        assert page.inner_text("h1") == heatball("estimate", *asked)["answer"]
        sections = page.eval_on_selector_all("section", "all => all.map(one => one.id || one.className)")
        assert sections[:6] == ["models", "confusion", "trends", "differences", "estimates", "map"]
        assert page.locator("img").count() == 0 and page.locator(".trend").first.locator("circle").count() == 4
        cells = page.locator(".matrix").first.locator("td").all_inner_texts()
        assert abs(sum(map(float, cells)) - 100) < 0.3
        for width in [1200, 360]:
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
