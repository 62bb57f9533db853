"""A history's profile, against counts made straight from its rows. All the loans are simulated."""

import numpy as np
import pandas as pd
import pytest

from data_samples.generate import simulate_history
from gbst_core import read_history
from gbst_core.analysis.profiling import observed_rates
from gbst_core.analysis.profiling.data_quality import CHANCE, GiniEstimator
from gbst_core.errors import InputError
from gbst_core.outcomes import as_outcomes


def read(folder, rows, **mapping):
    rows.drop(columns=["state", "age"]).to_parquet(folder / "history.parquet")
    return read_history(folder / "history.parquet", mapping)


@pytest.fixture(scope="module")
def rows():
    return simulate_history(1200, seed=2)


@pytest.fixture(scope="module")
def history(tmp_path_factory, rows):
    return read(tmp_path_factory.mktemp("history"), rows)


@pytest.fixture(scope="module")
def snapshots(history):
    return history.snapshots()


@pytest.fixture(scope="module")
def months(rows):
    """Each month that a loan began open, and whether it defaulted in it.

    The count stops at the term, unless the loan went into its last month late.
    """
    loan = rows["loan_id"]
    late = rows["days_past_due"] >= 90
    ended = (late | (rows["status"] != "Open")).groupby(loan).cummax()
    began_open = ~ended.groupby(loan).shift(fill_value=True)
    was_late = (rows["age"] == rows["term_months"] - 1) & (rows["days_past_due"] > 0)
    runs_on = was_late.groupby(loan).transform("any")
    at_term = (rows["age"] == rows["term_months"]) & ~runs_on
    defaulted = late | (at_term & late.groupby(loan).transform("any"))
    unsettled = at_term & ~ended.groupby(loan).transform("any")
    kept = began_open & ((rows["age"] <= rows["term_months"]) | runs_on) & ~unsettled
    return rows.assign(defaulted=defaulted, month=rows["report_date"].str[:7])[kept]


@pytest.mark.parametrize(
    ("rates", "clock"),
    [(observed_rates.rates_by_age, "age"), (observed_rates.rates_by_calendar_month, "month")],
)
def test_monthly_rates_count_each_month_of_a_loan_once(snapshots, months, rates, clock):
    table = rates(snapshots).query("at_risk > 0").set_index("month")
    counted = months.groupby(clock)["defaulted"].agg(["size", "sum"])
    assert table["at_risk"].to_dict() == counted["size"].to_dict()
    assert table["defaults"].to_dict() == counted["sum"].to_dict()


def test_a_weighted_sample_keeps_the_monthly_rate(history, months):
    table = observed_rates.rates_by_age(history.snapshots(limit=8_000))
    monthly, _ = observed_rates.average_rates(table)["default"]
    assert monthly == pytest.approx(months["defaulted"].mean(), rel=0.15)


def test_a_quarterly_history_has_a_rate_in_every_month(tmp_path, rows):
    quarters = rows[rows["report_date"].str[5:7].astype(int) % 3 == 0]
    book = read(tmp_path, quarters, term="").snapshots()
    table = observed_rates.rates_by_calendar_month(book)
    assert len(table) == 33 and (table["at_risk"] > 0).all()
    assert table["defaults"].sum() == book.ids[book.outcomes["event"] == 1].nunique()


def test_a_curve_follows_the_loans_of_one_report_date(snapshots, rows):
    curves = observed_rates.vintage_curves(snapshots, "year").query("cause == 'default'")
    assert curves["group"].unique().tolist() == ["2022-01", "2023-01", "2024-01"]
    late = rows["days_past_due"] >= 90
    is_open = ~(late | (rows["status"] != "Open")).groupby(rows["loan_id"]).cummax()
    cohort = rows.loc[is_open & (rows["report_date"] == "2023-01-31"), "loan_id"]
    past_term = (rows["age"] - rows["term_months"]).clip(lower=0)  # these count at the term
    month = rows["report_date"].to_numpy().astype("datetime64[M]") - past_term.to_numpy()
    counted = late & (month <= np.datetime64("2024-01"))
    defaults = cohort.isin(rows.loc[counted, "loan_id"]).sum()
    point = curves.set_index(["group", "month"]).loc["2023-01", 12]
    assert point["loans"] == len(cohort)
    assert point["rate"] == pytest.approx(defaults / len(cohort))


def test_segments_start_with_arrears_and_rates_say_what_they_lack(tmp_path, rows, snapshots):
    column = observed_rates.first_segment_column(snapshots)
    table = observed_rates.segment_curves(snapshots, column, 3).table
    rates = table.query("cause == 'default' and month == 3")["rate"]
    assert len(rates) == 4 and rates.is_monotonic_increasing
    with pytest.raises(InputError, match="months_on_book"):
        observed_rates.rates_by_age(read(tmp_path, rows, exclude=["months_on_book"]).snapshots())


def test_a_column_that_only_tells_borrowers_apart_has_no_strength(snapshots):
    estimator = GiniEstimator.of(as_outcomes(snapshots.outcomes))
    assert estimator.gini(snapshots.ids.astype("category")) == (0, CHANCE)
    noise = np.random.default_rng(0).normal(size=snapshots.groups.max() + 1)[snapshots.groups]
    assert estimator.gini(pd.Series(noise))[1] == CHANCE
    assert estimator.gini(snapshots.features["credit_score"])[0] > 0.15
