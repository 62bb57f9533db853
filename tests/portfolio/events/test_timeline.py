"""Outcomes and months on book, from dates and from durations."""

import pytest

from gbst_core.errors import InputError
from gbst_core.portfolio import MappingError
from tests.portfolio.tapes import pairs, said

TAPE = """
    loan_id,issued,term,status,default_date,last_payment
    prepaid,2020-01-31,12,Fully Paid,,2020-06-01
    matured,2020-01-15,12,Fully Paid,,2021-01-15
    paid late,2020-01-15,12,Fully Paid,,2021-04-15
    stopped paying,2020-01-15,12,Charged Off,,2020-04-15
    never paid,2020-01-15,12,Charged Off,,
    after term,2020-01-15,12,Charged Off,2021-05-02,2020-12-15
    cured,2020-01-15,12,Fully Paid,2020-08-20,2021-01-15
    running,2021-01-15,12,Current,,2021-06-15
    overrun,2020-01-15,12,Late (31-120 days),,2020-12-15
    same month,2020-01-02,12,Fully Paid,,2020-01-20
"""


def test_each_definition_is_applied_and_counted(read):
    book = read(TAPE)
    assert dict(zip(book.ids, pairs(book), strict=True)) == {
        "prepaid": (5, 2),
        "matured": (12, 0),
        "paid late": (12, 0),
        "stopped paying": (4, 1),
        "never paid": (1, 1),
        "after term": (12, 1),
        "cured": (7, 1),
        "running": (4, 0),  # the file stops halfway through June
        "overrun": (11, 0),
        "same month": (1, 2),
    }
    assert list(book.counts.values()) == [10, 4, 2, 2, 2]
    for part in (
        "2 loans matured",
        "1 loan defaulted after the term",
        "1 loan defaulted and never paid",
        "1 loan with a date in 'default_date'",
        "as-of date is 2021-06-15, inferred",
    ):
        assert said(book.notes, part), part


def test_an_earlier_as_of_date_hides_what_came_later(read):
    book = read(TAPE, as_of="2020-07-31")
    outcomes = dict(zip(book.ids, pairs(book), strict=True))
    assert outcomes["cured"] == outcomes["matured"] == (6, 0)
    assert outcomes["prepaid"] == (5, 2)
    assert book.problems["id"].tolist() == ["running"]


def test_a_mistyped_year_is_not_the_as_of_date(read):
    rows = "".join(f"{n},2010-01-15,60,Current,,2011-01-15\n" for n in range(200))
    book = read(TAPE.split("prepaid")[0] + rows + "x,2010-01-15,60,Current,,2021-01-15\n")
    assert set(pairs(book)) == {(12, 0)}
    assert said(book.warnings, "2021-01-15")


def test_a_scheduled_end_date_is_not_the_as_of_date(read):
    book = read(
        """
        start_date,term,status,default_date,end_date
        2015-01-15,60,Default,2015-06-01,2020-01-15
        2015-01-15,60,Repaid,,2016-01-15
        2015-01-15,60,Current,,2020-01-15
        """
    )
    assert book.reading["as_of"] == "2016-01-15"
    assert pairs(book) == [(5, 1), (11, 0), (11, 0)]  # January is a part month


def test_event_dates_are_found_by_which_loans_have_them(read):
    rows = "2020-01-15,W/O: Default,2020-04-01,\n2020-01-15,Repaid,,2020-09-01\n2020-02-15,Live,,\n"
    book = read("OPEN_DT,ACCT_STAT,CO_DT,SETTLEMENT_DT\n" + rows * 5)
    assert pairs(book)[:3] == [(3, 1), (8, 2), (7, 0)]
    assert said(book.warnings, "'CO_DT' was taken as the default date")


def test_duplicates_and_dates_out_of_order_are_listed(read):
    extra = "prepaid,2020-01-31,12,Fully Paid,,2020-06-01\nodd,2020-05-01,12,Paid,,2020-02-01\n"
    book = read(TAPE + extra)
    assert len(book) == 10
    assert book.problems[["row", "id"]].to_numpy().tolist() == [[12, "prepaid"], [13, "odd"]]
    assert said(book.warnings, "1 duplicate row")
    assert said(book.warnings, "out of order")


@pytest.mark.parametrize("status", ["Sold", ""])
def test_an_unknown_status_is_asked_about(read, status):
    tape = TAPE.replace("Current", status)
    with pytest.raises(MappingError, match="row 9") as asked:
        read(tape)
    error, value = asked.value, status or "(blank)"
    assert (error.setting, error.mapping.status) == ("statuses", "status")
    assert "issued" in error.columns
    assert error.statuses[error.statuses["meaning"].isna()]["value"].tolist() == [value]
    assert read(tape, statuses={value: "default"}).counts["defaults"] == 5
    assert len(read(tape, statuses={value: "ignore"})) == 9


def test_a_flag_for_each_cause_and_days(read):
    book = read("days_on_book,is_default,is_prepaid\n31,no,no\n366,yes,no\n45,no,yes\n")
    assert pairs(book) == [(1, 0), (12, 1), (2, 2)]


@pytest.mark.parametrize(
    ("duration", "message"),
    [("-2", "negative.*'-2' in row 3"), ("soon", "'soon' in row 3"), ("900", "duration_unit")],
)
def test_an_impossible_duration_is_refused(read, duration, message):
    with pytest.raises(InputError, match=message):
        read(f"duration,event\n5,0\n{duration},1\n7,1\n")


def test_a_flag_alone_is_one_period_and_a_round_duration_is_the_term(read):
    book = read("duration,default\n12,0\n24,1\n36,0\n48,1\n24,\n")
    assert pairs(book) == [(1, 0), (1, 1), (1, 0), (1, 1)]
    assert book.features["duration"].tolist() == book.term.tolist() == [12, 24, 36, 48]
    assert said(book.warnings, "'default' is blank")


def test_applications_have_no_outcomes(read):
    book = read("term_years,state,marital_status\n3,CA,single\n5,NY,married\n")
    assert book.outcomes is None
    assert book.term.tolist() == [36, 60]
    assert book.ids.tolist() == ["1", "2"]
