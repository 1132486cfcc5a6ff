"""A short version of benches/nightly.py."""

import nightly


def test_a_month_of_nights():
    outcome = nightly.run(nights=35, rows=300, add=30)
    assert sorted(outcome.sent.elements()) == sorted(outcome.selected)
    assert len(outcome.held["day"]) == 32 and len(outcome.held["week"]) == 5
    assert sum(outcome.held["day"]) >= 29 and all(outcome.held["week"])
    (_, rows_then, bytes_then), (_, rows, size) = outcome.nights[31], outcome.nights[-1]
    assert size / bytes_then <= rows / rows_then
