import pandas as pd
import pytest

from data_samples.generate import loan_tape
from gbst_core.errors import InputError
from gbst_core.portfolio import Mapping, MappingError, read_for_scoring, read_portfolio

TAPE = """
id,issued,term,grade,ltv,status,close_date
1,2020-01-15,36 months,A,60.5,Paid off,2020-07-15
2,2020-02-29,36 months,b,80,Default,2020-09-15
3,2020-03-01,60 months,B,,Current,
4,2020-04-15,36 months,,80.1,Current,
5,2022-05-15,60 months,C,70,Default,2023-01-15
"""


@pytest.mark.parametrize(
    ("filters", "ids"),
    [
        ({"term": {"values": [36]}}, "124"),
        ({"TERM": {"values": ["36 months"]}}, "124"),
        ({"grade": {"values": ["B", "(blank)"]}}, "234"),
        ({"ltv": {"from": 60.5, "to": 80}}, "125"),
        ({"ltv": {"values": [70, "(blank)"]}}, "35"),
        ({"issued": {"to": "2020-02-29"}}, "12"),
        ({"issued": {"from": "2020-02-29"}, "term": {"to": 36}}, "24"),
    ],
)
def test_a_filter_keeps_its_loans_with_the_outcomes_they_have_without_it(read, filters, ids):
    whole, book = read(TAPE), read(TAPE, filters=filters)
    assert "".join(book.ids) == ids
    expected = whole.outcomes[whole.ids.isin(list(ids))].reset_index(drop=True)
    pd.testing.assert_frame_equal(book.outcomes, expected)
    assert book.reading["as_of"] == "2023-01-15"
    assert book.counts["loans"] == book.statuses["loans"].sum() == len(book.term) == len(ids)
    assert any(f"is {len(ids)} of 5 loans" in note for note in book.notes)
    assert Mapping.from_dict(book.mapping.to_dict()) == book.mapping


@pytest.mark.parametrize(
    ("filters", "said"),
    [
        ({"term": {"values": [12]}}, "leave no loans"),
        ({"term": {"values": [60]}, "grade": {"values": ["A"]}}, "pass the other filters"),
        ({"branch": {"values": ["N"]}}, "no such column"),
        ({"grade": {"from": 1}}, "holds text"),
        ({"issued": {"from": 2020}}, "holds dates"),
    ],
)
def test_a_filter_that_cannot_work_is_a_question(read, filters, said):
    with pytest.raises(MappingError, match=said) as raised:
        read(TAPE, filters=filters)
    assert raised.value.setting == "filters"


@pytest.mark.parametrize(
    "rule", [36, {}, {"values": []}, {"min": 1}, {"from": 2, "to": 1}, {"to": "May"}, {"to": None}]
)
def test_a_malformed_filter_is_refused(rule):
    with pytest.raises(InputError, match="filter on 'term'"):
        Mapping(filters={"term": rule})


def test_filters_on_the_outcome_or_on_absent_values_are_warned_of(read):
    warnings = " ".join(read(TAPE, filters={"status": {"values": ["Default", "Payd"]}}).warnings)
    assert "what happened after origination" in warnings
    assert "'Payd', which no loan has" in warnings


def test_a_small_sub_portfolio_loses_the_leaks_of_the_file_and_its_own_constants(write):
    tape = loan_tape(1_500, seed=1)
    tape["x7"] = (tape["status"] == "Defaulted") * 1.0
    tape["branch"] = ["small"] * 12 + ["large"] * (len(tape) - 12)
    book = read_portfolio(write(tape), {"filters": {"branch": {"values": ["small"]}}})
    assert len(book) == 12
    assert "after origination" in book.excluded["x7"]
    assert "sub-portfolio" in book.excluded["branch"]


def test_scoring_keeps_every_loan_and_counts_those_outside(read, write):
    mapping = read(TAPE, filters={"term": {"values": [36]}}).mapping
    scored = read_for_scoring(write(TAPE), mapping, ["ltv"])
    assert len(scored) == 5
    assert any("'term' is 36): 2 of 5 loans" in text for text in scored.warnings)
    bare = read_for_scoring(write("id,ltv\n1,50\n2,70\n"), mapping, ["ltv"])
    assert any("which this file does not show" in text for text in bare.warnings)
