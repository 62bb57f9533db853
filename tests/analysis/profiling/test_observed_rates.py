"""The Portfolio page's figures, against plain counts and simulated truths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from data_samples.generate import loan_tape
from gbst_core import metrics, read_portfolio
from gbst_core.analysis.profiling import charts, observed_rates
from gbst_core.analysis.profiling import data_quality as profiling_data_quality
from gbst_core.analysis.profiling.data_quality import data_quality, sentinel_numbers
from gbst_core.errors import InputError
from gbst_core.outcomes import as_outcomes

RANDOM = np.random.default_rng(0)


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    path = tmp_path_factory.mktemp("profile") / "tape.csv"
    loan_tape(2000, seed=1).to_csv(path, index=False)
    return read_portfolio(path)


def with_loans(book, issued, duration, event, as_of):
    return replace(
        book,
        features=pd.DataFrame(index=range(len(issued))),
        origination=pd.Series(pd.to_datetime(issued)),
        outcomes=pd.DataFrame({"duration": duration, "event": event}),
        reading={"as_of": as_of},
    )


@pytest.mark.parametrize(
    ("values", "suspected"),
    [
        ([-1, 1, 2, 3, 4, 5], [-1]),
        ([*range(300, 851), 9999], [9999]),
        ([*range(18, 76), *[99] * 5], [99]),
        ([*range(60), 998, 998, 999, 999], [998, 999]),
        ([*RANDOM.normal(size=99), -999, -999], [-999]),
        ([0, 1, 9] * 9, [9]),
        ([*RANDOM.lognormal(11, 1, 2000).round(), *[99999] * 60], [99999]),
        ([*range(-2, 9)] * 9, []),
        ([-1, 0, 1] * 9, []),
        ([-1, 1] * 9, []),
        ([*range(100)] * 9, []),
        ([*range(1000)] * 9, []),
        ([*np.linspace(-1, 3, 41), -1, -1], []),
        ([199, 249, 299, 999] * 9, []),
        ([0] * 500 + [1, 2, 3, 9, 9], []),
        ([*range(500, 20_000, 25), 999, 9999, 9999], []),
    ],
)
def test_sentinels_are_found_and_ordinary_values_are_not(values, suspected):
    distinct, counts = np.unique(np.array(values, dtype=float), return_counts=True)
    assert distinct[sentinel_numbers(distinct, counts)].tolist() == suspected


def test_strength_is_fooled_by_neither_many_values_nor_censoring():
    random, loans = np.random.default_rng(2), 12_000
    score, seen = random.normal(size=loans), random.integers(2, 40, loans)
    default = random.geometric(1 / (1 + np.exp(4.5 - 0.8 * score)))
    y = as_outcomes({"duration": np.minimum(default, seen), "event": 1 * (default <= seen)})
    yardstick = profiling_data_quality.Yardstick.of(y)
    true = 2 * metrics.concordance(y, score, yardstick.horizon) - 1
    for column in (score, -score, pd.Categorical(score.round(1).astype(str))):
        assert yardstick.gini(pd.Series(column)) == (pytest.approx(true, abs=0.03), "Strong")
    # Young loans have had fewer defaults, but are no safer.
    for column in (seen.astype(float), pd.Categorical(random.integers(0, 3000, loans).astype(str))):
        assert yardstick.gini(pd.Series(column))[1] == profiling_data_quality.CHANCE


def test_the_quality_table_counts_every_loan_and_says_what_is_sampled(book, monkeypatch):
    features = pd.DataFrame(
        {
            "n": np.tile([-1, 2, 2, 7, np.nan], 400),
            "t": pd.Categorical(np.tile(["NA", "NA", "Unknown", None], 500)),
            "empty": np.nan,
        }
    )
    monkeypatch.setattr(profiling_data_quality, "SAMPLE", 1500)
    quality = data_quality(replace(book, features=features))
    n, t, empty = (row[1:] for row in quality.table.to_numpy().tolist())
    assert n[:7] == ["Whole number", pytest.approx(0.2), 3, -1, 7, "2 (40.0%)", "-1 (20.0%)"]
    assert t[:3] + t[5:7] == ["Text", 0.25, 2, "NA (50.0%)", "Unknown (25.0%)"]
    assert (empty[1:3], empty[-2:]) == ([1, 0], [0, profiling_data_quality.CHANCE])
    assert "sample of 1,500 of the 2,000" in quality.notes[-1]
    for outcomes, reason in ((None, "no outcomes"), (book.outcomes.assign(event=0), "25 defaults")):
        unmeasured = data_quality(replace(book, outcomes=outcomes))
        assert "gini" not in unmeasured.table
        assert reason in unmeasured.notes[0]


def test_the_commonest_number_is_short_enough_for_its_cell(book):
    features = book.features[[]].assign(share=1 / 3, amount=1234567.891)
    table = data_quality(replace(book, features=features, outcomes=None)).table
    assert list(table["commonest"]) == ["0.333333 (100.0%)", "1234567.89 (100.0%)"]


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
