"""Observed curves and monthly rates, against plain counts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gbst_core import metrics
from gbst_core.analysis.profiling import charts, observed_rates
from gbst_core.errors import InputError


def with_loans(book, issued, duration, event, as_of):
    return replace(
        book,
        features=pd.DataFrame(index=range(len(issued))),
        origination=pd.Series(pd.to_datetime(issued)),
        outcomes=pd.DataFrame({"duration": duration, "event": event}),
        reading={"as_of": as_of},
    )


def test_monthly_rates_equal_a_count_of_loan_months(book):
    rows = [
        (age, str(issued + age), loan.event * (age == loan.duration))
        for loan, issued in zip(
            book.outcomes.itertuples(), book.origination.dt.to_period("M"), strict=True
        )
        for age in range(1, loan.duration + 1)
    ]
    panel = pd.DataFrame(rows, columns=["age", "calendar", "event"])
    for table, months in (
        (observed_rates.rates_by_age(book), panel.groupby("age")),
        (
            observed_rates.rates_by_calendar_month(book),
            panel[panel["calendar"] <= book.reading["as_of"][:7]].groupby("calendar"),
        ),
    ):
        assert table["month"].tolist() == list(months.groups)
        assert table["at_risk"].tolist() == months.size().tolist()
        for code, annual in ((1, "cdr"), (2, "cpr")):
            stayed = months["event"].agg(lambda events, code=code: (events != code).mean())
            assert_allclose(table[annual], 1 - stayed**12)
    average = observed_rates.average_rates(observed_rates.rates_by_age(book))
    assert average["default"][0] == pytest.approx((panel["event"] == 1).mean())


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
