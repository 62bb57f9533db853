"""Loans from a row for each loan and month."""

from tests.portfolio.tapes import pairs, said

PANEL = """
    loan_id,month,origination_date,term,dpd,score
    a,2020-04,2020-01-10,12,95,400
    a,2020-02,2020-01-10,12,15,600
    a,2020-03,2020-01-10,12,45,500
    a,2020-05,2020-01-10,12,0,450
    b,2020-02,2020-01-10,12,0,700
    b,2020-03,2020-01-10,12,0,710
    c,2020-04,2020-03-10,12,0,650
    c,2020-05,2020-03-10,12,12,640
"""


def test_a_panel_ends_at_the_threshold_and_takes_the_first_row(read):
    book = read(PANEL)
    assert pairs(book) == [(3, 1), (2, 2), (2, 0)]
    assert book.features["score"].tolist() == [600, 700, 650]
    assert said(book.warnings, "taken as paid off")
    assert pairs(read(PANEL, default_threshold=10)) == [(1, 1), (2, 2), (2, 1)]
