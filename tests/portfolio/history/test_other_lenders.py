"""Histories as other lenders spell them, against the states that they were made from."""

import numpy as np
import pandas as pd
import pytest

from gbst_core import read_history
from gbst_core.analysis.roll_rates.projection import open_book
from gbst_core.portfolio.history_status import HistoryToday
from gbst_core.portfolio.mapping import MappingError
from tests.portfolio.history.small import TRUTH, long_table, states, with_days
from tests.portfolio.tapes import said

BEHIND = long_table()["behind"]


@pytest.mark.parametrize("nothing", ["", "-"])
def test_blank_arrears_are_none_where_the_file_never_writes_a_zero(write, nothing):
    history = read_history(write(with_days().replace({"dpd": {0: nothing}})))
    assert states(history) == TRUTH
    assert said(history.warnings, "a blank was taken as not late")


def test_arrears_that_are_missing_from_the_last_month_get_a_warning(write):
    table = with_days()
    table["dpd"] = table["dpd"].mask(table["report_date"] > "2023-06")
    assert said(read_history(write(table)).warnings, "4 loans have no 'dpd' in their latest row")


@pytest.mark.parametrize("name", ["mia", "delq_status", "aging_bucket", "num_pmts_past_due"])
def test_other_names_of_arrears(write, name):
    table = long_table().rename(columns={"behind": name}).assign(status="Active")
    assert states(read_history(write(table))) == TRUTH


def test_a_history_whose_arrears_were_not_found_says_so(write):
    table = long_table().assign(status=np.where(BEHIND > 2, "Default", "Active"))
    assert said(read_history(write(table)).warnings, "No arrears were found")


def test_small_account_and_customer_numbers_are_ids_and_the_age_is_kept(write):
    table = with_days().assign(mob=long_table()["mob"] + 7)
    number = table.pop("loan_id").str[1].astype(int)
    history = read_history(write(table.assign(account_no=number, customer_no=number // 2)))
    assert (history.mapping.id, history.mapping.borrower) == ("account_no", "customer_no")
    assert history.rows["age"][:2].tolist() == [8, 9]


def book_of(loans, months):
    """Loans that are never late, with each row's loan and month as numbers."""
    loan, month = np.divmod(np.arange(loans * months), months)
    dates = (np.datetime64("2023-02") + month).astype("datetime64[D]") - 1
    return pd.DataFrame({"loan_id": loan, "report_date": dates, "dpd": 0}), loan, month


@pytest.mark.parametrize("marks_payoffs", [True, False])
@pytest.mark.parametrize("stray", [4, 16])
def test_one_row_in_a_later_month_does_not_take_the_others_off_the_book(
    write, marks_payoffs, stray
):
    table, loan, month = book_of(20, 17)
    table = table.assign(status=np.where((loan == 1) & (month == 3), "Repaid", "Open"))
    table = table[(month < 4) | ((loan == 0) & (month == stray))]
    path = write(table if marks_payoffs else table.drop(columns="status"))
    history = read_history(path)
    today = HistoryToday(path, history.mapping).status([], {})
    assert today.is_open.sum() == len(open_book(history)) == 20 - marks_payoffs
    assert said(today.book.warnings, "which seems incomplete")


def test_without_dates_old_defaults_stay_on_the_books_with_a_warning(write):
    path = write(with_days().drop(columns="report_date").assign(mob=long_table()["mob"]))
    today = HistoryToday(path, read_history(path).mapping).status([], {})
    assert said(today.book.warnings, "1 loan in default at the last row")


def test_a_quarterly_loan_that_ends_between_reports_is_among_the_moves(write):
    table, loan, month = book_of(10, 7)
    defaults = (loan < 4) & (month == 4)
    table["dpd"] = 90 * defaults
    history = read_history(write(table[defaults | ((month % 3 == 0) & ((loan > 3) | (month < 4)))]))
    assert history.roll_rates().loc["current", "default"] == 4 / 20


@pytest.mark.parametrize(
    "days",
    [
        ["01-31", "02-28", "03-31", "05-02", "05-31", "07-03"],
        ["01-02", "02-01", "03-01", "03-31", "04-28", "06-01"],
        ["01-31", "02-28", "03-31", "04-30", "05-01", "06-01"],
    ],
)
def test_reports_that_stray_to_a_working_day_keep_their_month(write, days):
    history = read_history(write(with_days().assign(report_date=[f"2023-{d}" for d in days] * 4)))
    assert states(history) == TRUTH and not history.warnings
    assert history.rows["month"][:6].diff()[1:].eq(1).all()


def test_numbered_periods_beside_the_age_show_which_loans_left(write):
    table, loan, month = book_of(4, 5)
    table = table.drop(columns="report_date").assign(period=month + 1, mob=month + 3 * loan)
    history = read_history(write(table[(loan > 0) | (month < 3)]))
    assert (history.clock.kind, history.counts["prepayments"]) == ("period", 1)
    assert history.rows["age"].iloc[-1] == 13


def test_whole_amounts_in_arrears_are_not_taken_for_days(write):
    path = write(with_days().drop(columns="dpd").assign(arrears=120 * BEHIND))
    with pytest.raises(MappingError, match="'arrears' rises faster than days pass, as to '120'"):
        read_history(path)
    assert read_history(path, {"arrears_unit": "days"}).counts["defaults"] == 3


def test_a_code_for_unknown_days_gets_a_warning(write):
    table = with_days()
    table.loc[[2, 17, 21], "dpd"] = 999
    assert said(read_history(write(table)).warnings, "In 3 defaults, 'dpd' rises faster")


def test_a_term_that_counts_down_is_asked_about(write):
    with pytest.raises(MappingError, match="'term' falls from month to month"):
        read_history(write(with_days().assign(term=36 - long_table()["mob"])))


@pytest.mark.parametrize("name", ["bad", "target"])
def test_a_label_of_later_months_is_neither_the_default_nor_a_feature(write, name):
    table, loan, month = book_of(8, 9)
    table["dpd"] = 30 * np.maximum(month - 5, 0) * (loan < 4)
    history = read_history(write(table.assign(**{name: 1 * ((loan < 4) & (month > 2))})))
    assert states(history)["0"] == ["current"] * 6 + ["30-59", "60-89", "default"]
    assert name not in history.snapshots().features
