"""Arrears in every spelling, the questions about them, and files to score."""

import numpy as np
import pandas as pd
import pytest

from gbst_core import read_history, read_portfolio
from gbst_core.portfolio.history import read_history_as_trained
from gbst_core.portfolio.history.reader import looks_like_history
from gbst_core.portfolio.mapping import Mapping, MappingError
from tests.portfolio.history.small import TRUTH, long_table, states, with_days
from tests.portfolio.tapes import said


def spelled(column, labels):
    table = long_table()
    return table.assign(**{column: np.array(labels)[table.pop("behind")]})


@pytest.mark.parametrize(
    ("column", "labels"),
    [
        ("days_past_due", [0, 31, 62, 93, 124, 155]),
        ("months_in_arrears", [0, 1, 2, 3, 4, 5]),
        ("missed_payments", [0, 1, 2, 3, 4, 5]),
        ("arrears", [-1, 1, 2, 3, 4, 5]),
        ("delinquency_status", ["C", "1", "2", "3+", "3+", "Charged off"]),
        ("dpd_bucket", ["Current", "30-59", "60-89", "90-119", "120+", "120+"]),
        ("dpd_bucket", ["0", "31-60", "61-90", "91-120", ">120", "Default"]),
        ("status", ["Current", "30-59", "60-89", "90+", "90+", "Written off"]),
        ("status", ["Current", "30 days late", "60 days late", "90 days late", "NPL", "NPL"]),
        ("status", [0, 1, 2, 3, 4, 5]),
        ("status", ["C", "30", "60", "90", "120", "150"]),
    ],
)
def test_each_spelling_of_arrears_gives_the_same_states(write, column, labels):
    table = spelled(column, labels)
    history = read_history(write(table))
    assert states(history) == TRUTH
    # A month in which one loan is a payment behind shows neither the unit nor the other codes.
    short = table[(table["mob"] == 2) & (table["loan_id"] != "A4")]
    latest = read_history_as_trained(write(short), Mapping.from_dict(history.mapping.to_dict()))
    assert states(latest) == {"A1": ["current"], "A2": ["30-59"], "A3": ["current"]}
    sound = read_history_as_trained(write(table[table["mob"] == 1]), history.mapping)
    assert sound.latest(["arrears_days"]).features["arrears_days"].tolist() == [0] * 4


@pytest.mark.parametrize("column", ["status", "months_in_arrears"])
@pytest.mark.parametrize(("threshold", "month"), [(60, 2), (120, 4)])
def test_the_threshold_sets_the_month_of_default(write, column, threshold, month):
    history = read_history(write(spelled(column, range(6))), {"default_threshold": threshold})
    assert states(history)["A2"].index("default") == month
    assert states(history)["A2"][month - 1] != "current"


def test_a_threshold_inside_a_bucket_is_asked_about(write):
    table = spelled("status", ["Current", "30-59", "60-89", "90+", "90+", "90+"])
    with pytest.raises(MappingError, match=r"'90\+', so it cannot show which loans reached 120"):
        read_history(write(table), {"default_threshold": 120})


@pytest.mark.parametrize("column", ["status", "delinquency_status"])
def test_c_is_closed_only_where_loans_keep_it(write, column):
    table = spelled(column, list("012345"))
    table.loc[[1, 4, 5], column] = ["X", "C", "C"]
    history = read_history(write(table))
    assert states(history)["A1"] == ["current"] * 4 + ["paid"] * 2
    assert history.rows["unused"].tolist() == [row == 1 for row in range(24)]
    table.loc[5, column] = "0"
    with pytest.raises(MappingError, match="unknown: 'C'"):
        read_history(write(table))


def test_unknown_codes_are_asked_about_once_and_saved(write):
    table = with_days().astype({"dpd": str}).assign(status="Open")
    table.loc[[1, 2, 3], "dpd"] = ["RA", "XX", "Q"]
    table.loc[5, "status"] = "Z9"
    with pytest.raises(MappingError, match=r"'Z9' .*row 7.*'dpd'.*'Q' .*row 5.*'RA'") as asked:
        read_history(write(table))
    unknown = asked.value.statuses.query("meaning.isna()")
    assert sorted(unknown["value"]) == ["Q", "RA", "Z9"]
    answers = {"RA": "1-29", "Q": "running", "Z9": "paid"}
    history = read_history(write(table), {"statuses": answers})
    assert states(history)["A1"] == ["current", "1-29", "1-29", "current", "current", "paid"]
    assert answers.items() <= history.mapping.statuses.items()


def test_answering_one_code_keeps_the_guess_at_the_digits(write):
    table = spelled("status", list("01234F"))
    with pytest.raises(MappingError, match=r"unknown: 'F' \([^)]*\)\. Under"):
        read_history(write(table))
    assert states(read_history(write(table), {"statuses": {"F": "default"}})) == TRUTH


def test_event_codes_are_not_taken_for_months_behind(write):
    table = long_table().drop(columns="behind").assign(status=0)
    table.loc[[5, 11, 17], "status"] = [1, 2, 3]
    with pytest.raises(MappingError, match="unknown: '0'"):
        read_history(write(table))


def test_late_without_days_is_late_and_is_warned_of(write):
    table = spelled("status", ["Current", "In Grace Period", "Late", *["Default"] * 3])
    history = read_history(write(table))
    assert states(history)["A2"][:4] == ["current", "1-29", "30-59", "default"]
    assert said(history.warnings, "'Late' in 'status' does not say how late")
    answered = read_history(write(table), {"statuses": {"Late": "60-89"}})
    assert states(answered)["A2"][2] == "60-89"


def test_arrears_come_before_a_status_which_fills_their_blanks(write):
    table = with_days().astype({"dpd": float}).assign(status="Current")
    table.loc[[1, 2], "status"] = "30-59"
    table.loc[[1, 2], "dpd"] = [10, np.nan]
    assert states(read_history(write(table)))["A1"][:4] == ["current", "1-29", "30-59", "current"]


def test_an_amount_in_arrears_is_not_read_as_days(write):
    with pytest.raises(MappingError, match=r"'arrears' has '99.5' in row 9, which is an amount"):
        read_history(write(spelled("arrears", 99.5 * np.arange(6))))


@pytest.mark.parametrize("name", ["default_next_month", "default_12m"])
def test_a_label_for_later_months_is_neither_the_event_nor_a_feature(write, name):
    history = read_history(write(with_days().assign(**{name: np.isin(range(24), [7, 8]) * 1})))
    assert states(history) == TRUTH
    assert name in history.snapshots().excluded


def test_a_tape_to_score_needs_no_outcomes_and_takes_the_as_of_date(write):
    trained = read_history(write(with_days().assign(default_flag=0))).mapping
    path = write(with_days().query("report_date == '2023-03-28'").drop(columns="report_date"))
    with pytest.raises(MappingError, match="give an as-of date"):
        read_history_as_trained(path, trained)
    history = read_history_as_trained(path, trained, as_of="2023-03-31")
    assert history.rows["days_past_due"].tolist() == [0, 60, 30, 0]
    assert history.clock.label(history.rows["month"].max()) == "2023-03"


def test_a_history_without_defaults_or_second_rows_says_so(write):
    assert said(read_history(write(with_days().assign(dpd=0))).warnings, "has no defaults")
    with pytest.raises(MappingError, match="No loan has a second row"):
        read_history(write(with_days().drop_duplicates("loan_id")))


def test_a_history_is_told_from_a_table_of_loans(write, tmp_path):
    assert looks_like_history(write(with_days()))
    assert not looks_like_history(write(with_days().drop_duplicates("loan_id")))
    assert not looks_like_history(write(b"\x00\x01 no table"))
    assert not looks_like_history(tmp_path / "absent.csv")
    # No loan comes back in the first megabyte.
    month = pd.DataFrame({"loan_id": np.arange(6_000), "dpd": 0, "memo": "x" * 200})
    by_month = pd.concat(month.assign(report_date=day) for day in ("2023-01-31", "2023-02-28"))
    assert looks_like_history(write(by_month))


@pytest.mark.slow
def test_the_real_agency_files_are_read_unedited(shared_data):
    path = shared_data / "fannie_mae_2007q3.zip"
    for counts in (read_history(path).counts, read_portfolio(path).counts):
        assert (counts["loans"], counts["defaults"]) == (177, 31)
