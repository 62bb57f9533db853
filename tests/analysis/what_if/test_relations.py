"""Columns that a change leaves behind."""

import pytest

from tests.analysis.what_if.books import instalment


def test_related_columns_are_noticed_and_no_others(what_if):
    borrower = what_if.typical
    amount, rate, term = (borrower.values[name] for name in ("amount", "rate", "term"))

    def suggested(**changes):
        return {each.column: each.suggested for each in what_if.left_behind(borrower, changes)}

    doubled = instalment(2 * amount, rate, term)
    assert suggested(amount=2 * amount) == {"instalment": pytest.approx(doubled, rel=0.05)}
    other = instalment(amount, rate, 36 - term)
    assert suggested(term=36 - term) == {"instalment": pytest.approx(other, rel=0.05)}
    assert suggested(rate=19.0) == {"grade": "D"}
    assert 6 <= suggested(grade="A")["rate"] <= 11
    assert suggested(amount=2 * amount, instalment=doubled) == {}
    assert suggested(amount=1.02 * amount, score=560, income=1e6, region="South") == {}
