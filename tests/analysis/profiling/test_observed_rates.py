"""Observed curves and monthly rates, against plain counts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gbst_core import metrics
from gbst_core.analysis.profiling import charts, observed_rates
from gbst_core.errors import InputError
from gbst_core.outcomes import as_outcomes


def with_loans(book, issued, duration, event, as_of):
    return replace(
        book,
        features=pd.DataFrame(index=range(len(issued))),
        origination=pd.Series(pd.to_datetime(issued)),
        outcomes=pd.DataFrame({"duration": duration, "event": event}),
        reading={"as_of": as_of},
    )


def partly_seen(book):
    """The book with late entry, weights and three months set aside."""
    outcomes, rows = as_outcomes(book.outcomes), np.arange(len(book))
    issued = observed_rates.issue_months(book)
    gap = np.median(issued).round() + np.array([[6, 8]]) - issued[:, None, None]
    outcomes = replace(
        outcomes,
        entry=np.minimum(rows % 4 * 2, outcomes.duration),
        weight=0.1 + rows % 3 * (outcomes.event != 1),
        gaps=np.maximum(gap, 0).astype(int),
    )
    return replace(book, outcomes=outcomes.until(np.inf).to_frame())


@pytest.mark.parametrize("view", [lambda book: book, partly_seen])
def test_monthly_rates_equal_a_count_of_loan_months(book, view):
    book = view(book)
    rows = [
        (age, str(issued + age), loan.event * (age == loan.duration), getattr(loan, "weight", 1))
        for loan, issued in zip(
            book.outcomes.itertuples(), book.origination.dt.to_period("M"), strict=True
        )
        for age in range(getattr(loan, "entry", 0) + 1, loan.duration + 1)
        if not getattr(loan, "gap_1_from", 0) <= age <= getattr(loan, "gap_1_to", 0)
    ]
    panel = pd.DataFrame(rows, columns=["age", "calendar", "event", "weight"])
    for table, clock in (
        (observed_rates.rates_by_age(book), "age"),
        (observed_rates.rates_by_calendar_month(book), "calendar"),
    ):
        assert table.loc[table["at_risk"] == 0, "cdr"].isna().all()
        table, months = table[table["at_risk"] > 0], panel.groupby(clock)
        assert dict(zip(table["month"], table["at_risk"], strict=True)) == months.size().to_dict()
        for code, annual in ((1, "cdr"), (2, "cpr")):
            stayed = (panel["weight"] * (panel["event"] != code)).groupby(panel[clock]).sum()
            assert_allclose(table[annual], 1 - (stayed / months["weight"].sum()) ** 12, atol=1e-12)
    average = observed_rates.average_rates(observed_rates.rates_by_age(book))["default"][0]
    assert average == pytest.approx(np.average(panel["event"] == 1, weights=panel["weight"]))


def test_a_vintage_goes_on_after_months_set_aside_as_in_r(book):
    rows = np.arange(60)
    loans = with_loans(book, ["2020-01-09"] * 60, 1 + rows % 8, rows % 7 % 3, "2021-06-30")
    seen = loans.outcomes.assign(entry=rows % 5 // 4, weight=1 + rows % 3, gap_1_from=4, gap_1_to=5)
    table = observed_rates.vintage_curves(replace(loans, outcomes=seen))
    # survfit(Surv(entry, stop, factor(event)) ~ 1, weights = weight, id = spell)$pstate
    expected = [
        0.06250000,
        0.10556891,
        0.14312113,
        np.nan,
        np.nan,
        0.24638973,
        0.32543483,
        0.38471866,
    ]
    assert_allclose(table.query("cause == 'default'")["rate"], expected, atol=1e-7)
    assert observed_rates.has_gaps(table)
    for chart in (charts.vintage_chart, charts.segment_chart):
        for line in chart(table, "default").data:
            assert np.abs(np.diff(line.x)).max(initial=0) <= 1  # no line leaps the gap


def test_curves_end_where_loans_were_last_seen_and_never_after_the_as_of_date(book):
    issued = ["2020-01-09"] * 2 + ["2021-03-09"] * 3 + [None]
    loans = with_loans(book, issued, [2, 5, 1, 3, 4, 9], [1, 2, 1, 0, 1, 1], "2021-06-30")
    table = observed_rates.vintage_curves(loans, "quarter")
    curves = table[table["cause"] == "default"].groupby("group")["rate"].agg(list).to_dict()
    assert curves == {"2020 Q1": [0, 0.5, 0.5, 0.5, 0.5], "2021 Q1": pytest.approx([1 / 3] * 3)}
    at_risk = observed_rates.numbers_at_risk(table).to_numpy().tolist()
    assert at_risk == [["2020 Q1", 2, 2, 1, 1, 1], ["2021 Q1", 3, 2, 2, 0, 0]]
    assert observed_rates.rates_by_calendar_month(loans)["month"].iloc[-1] == "2021-06"
    by_year = observed_rates.segment_curves(loans, observed_rates.ISSUE_YEAR, 5).table
    young = by_year.query("group == '2021' and cause == 'default'")["rate"]
    assert_allclose(young, [1 / 3] * 3 + [np.nan] * 2)


def test_segments_get_a_verdict_and_their_names_stay_text(book):
    early = (book.outcomes["event"] == 1) | (book.outcomes.index % 2 == 0)
    features = pd.DataFrame(
        {"risky": np.where(early, "<b>x</b>", "y"), "noise": book.outcomes.index % 3, "same": 1.0}
    )
    loans = replace(book, features=features)
    for column, words in (("noise", "could be chance"), ("same", "one seg"), ("risky", "differ")):
        curves = observed_rates.segment_curves(loans, column, 12)
        assert words in curves.tests["verdict"][0]
    rates = curves.table.query("group == '<b>x</b>' and cause == 'default'")["rate"]
    assert_allclose(rates, metrics.aalen_johansen(book.outcomes[early], 12)[0])
    for chart in (charts.segment_chart, charts.vintage_chart):
        assert "&lt;b&gt;x&lt;/b&gt;" in [each.name for each in chart(curves.table, "default").data]


def test_what_a_file_lacks_is_named(book):
    flag_only = replace(book, mapping=book.mapping.replace(shape="flag"))
    for view, loans, reason in (
        (observed_rates.vintage_curves, replace(book, origination=None), "origination dates"),
        (observed_rates.rates_by_calendar_month, replace(book, origination=None), "origination"),
        (observed_rates.rates_by_age, replace(book, outcomes=None), "no outcomes"),
        (observed_rates.rates_by_age, flag_only, "not when"),
    ):
        with pytest.raises(InputError, match=reason):
            view(loans)
    no_prepayment = replace(book, outcomes=book.outcomes.replace({"event": {2: 0}}))
    assert "cpr" not in observed_rates.rates_by_age(no_prepayment)
