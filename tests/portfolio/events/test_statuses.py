"""What status words, event codes and flags are taken to mean."""

import pytest

from gbst_core.portfolio import MappingError
from gbst_core.portfolio.events.statuses import status_meaning
from tests.portfolio.tapes import pairs, said


@pytest.mark.parametrize(
    ("meaning", "statuses"),
    [
        ("default", "CHARGED_OFF|WrittenOff|Non-performing|Policy not met. Status:Charged Off"),
        ("paid", "Paid in full|PREPAID|paid-off|Repaid|Paid at maturity"),
        ("running", "Performing|In Grace Period|No default|non-default|Paid up to date"),
        (None, "Closed|Unpaid|Not paid|Partially paid|Default - repaid|Inactive|Settled|3"),
    ],
)
def test_status_words(meaning, statuses):
    assert {status_meaning(status) for status in statuses.split("|")} == {meaning}


def test_guessed_codes_warn_until_they_are_confirmed(read):
    tape = "time,event,age\n5,0,30\n7,1,40\n8,2,50\n"
    book = read(tape)
    assert pairs(book) == [(5, 0), (7, 1), (8, 2)]
    assert said(book.warnings, "is a guess")
    assert said(read(tape, **book.mapping.to_dict()).warnings, "is a guess")
    told = read(tape, statuses={"0": "running", "1": "paid", "2": "default"})
    assert (pairs(told), told.warnings) == ([(5, 0), (7, 2), (8, 1)], [])
    with pytest.raises(MappingError, match="unknown"):
        read(tape + "9,3,60\n")


def test_flags_show_what_the_codes_mean(read):
    book = read("time,label,defaulted,prepaid,age\n5,0,0,0,30\n7,1,0,1,40\n8,2,1,0,50\n")
    assert pairs(book) == [(5, 0), (7, 2), (8, 1)]
    assert list(book.features) == ["age"]


def test_a_censoring_flag_is_not_a_default_flag(read):
    assert pairs(read("time,censored\n5,1\n7,0\n")) == [(5, 0), (7, 1)]
    assert read("age,not_default\n50,1\n70,0\n").outcomes is None


@pytest.mark.parametrize(
    "status",
    [
        "Active - legal",
        "Open - in recovery",
        "Paid ahead",
        "Part paid",
        "Paid by guarantor",
        "Paid out",
        "Matured unpaid",
        "Past maturity",
        "Default notice sent",
        "Closed good",
    ],
)
def test_a_qualified_status_is_not_guessed(status):
    assert status_meaning(status) is None
