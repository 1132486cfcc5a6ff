"""The generated reference pages match the code."""

import generate


def test_the_reference_is_up_to_date():
    stale = [path.name for path, text in generate.pages().items() if path.read_text() != text]
    assert not stale, "Run `make reference`, and commit the result."


def test_every_key_of_an_answer_is_described(heatball, project):
    pool, truth = project / "fixtures/comments.parquet", project / "fixtures/comments.truth.parquet"
    selected = heatball("select", pool, "--features", "length", "--budget", 30, "--out", "s.parquet")
    found = heatball("estimate", "s.parquet", "--labels", truth, "--label", "toxic", "--predicted", "new")
    page = generate.json_keys()
    assert "|  |" not in page
    for key in [*selected, *found, *found["estimates"][0], *found["metrics"][0], *found["inputs"]]:
        assert f"`{key}`" in page
